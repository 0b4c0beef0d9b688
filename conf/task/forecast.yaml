# @package _global_
# docs/configuration.md explains each setting.
defaults:
  - _self_
  - /preprocess: standard
  - /split: auto
  - /learner: all
  - /stack: baseline
  - /scoring: default

task: bglp.tasks.forecast.task.Forecast

horizons: [30, 60]
interval: null  # the grid, 5 or 15 minutes; null for what most people have
per_person: false
seeds: 1
outputs: horizons  # or every_step, or path
coverage: 0.9  # null for no intervals
quantiles: []  # such as [0.1,0.5,0.9], for the columns q0.1, q0.5 and q0.9

# Where the experiment differs from its paper whatever the settings, for the report.
departures: []

# The most windows that one model uses, evenly spaced. Scored points are never thinned.
training_windows: {smoke: 500, quick: 60000, paper: null}
validation_windows: {smoke: 500, quick: 12000, paper: null}

# A table with a row for each person. Its columns are named in snake case.
people:
  path: null
  id_column: null  # null to find it
  inputs: []
  groups: []
  edges: {}  # where to cut a group's numbers, as in +people.edges.age=[40,65]
  diabetes_type: null  # the column that chooses each person's Parkes grid

leave_out: []  # signals that no system sees: carbs, insulin, bolus, basal or any other

models: {}  # each a system: +models.NAME._target_=my.Class, or +models.NAME.learner=gru
winners: {}  # by system and fold, in place of a search; `bglp export` writes them
trainer: {}  # for Lightning's Trainer: +trainer.gradient_clip_val=1

# The system whose forecasts the members with `from_start` correct: pretrained, or a run.
start_from:
  path: null
  trust: false

lows:
  classify: true  # gives p_low
  false_alarms_per_day: 1
  trees: 80
  training_windows: 15000
  bedtime_hour: null  # such as 23 or 22.5, for the chance of a low in the night: nights.csv
  night_hours: 7

search:
  metric: rmse  # a name as in metrics.csv, or {_target_: my.function}

tuned:
  ensemble: false
  fall_back: true
  refit: true

split:
  folds: null
  test_days: null
  train_days: null  # learn from only each person's last days before their test period
  retrain_days: null  # for split=rolling
  challenge: false
  validation_share: 0.2

stack:
  fit_on: holdout  # or out_of_fold; or in_sample or all_rows, as in the papers
  folds: 5
  last_reading: true

preprocess:
  cleaning:
    high_as: null
    low_as: null
    most_high_share: null
    longest_run: false
    fewest_readings: 1
  gaps: bridge  # or hold, extrapolate
  extrapolate_min: 30
  interpolate_training: false
  smooth: true
  kalman: null
  double_exponential: null
  differencing: false
  test_stationarity: false
  scaling: standard  # or min_max, none
  inputs: []  # carbs, bolus, basal, activity, or any further column of the data
  amounts: []  # the further columns that add up, such as calories; the others are levels
  announced: []  # the inputs whose coming values a model may see, such as planned meals
  hold_signs: false  # more insulin never raises a forecast, and more carbs never lower it
