trials: {smoke: 3, quick: 8, paper: 60, as_written: 0}
keep: 0.33
space:
  learners:
    subset: [independent, adversarial, collaborative, adversarial_collaborative]
    most: 2
  lags:
    subset: [30, 60, 120]
    most: 2
  learning_rate:
    choice: [0.002, 0.005]
  # With the features, a network learns one person's days by heart long before its own limit.
  max_steps:
    choice:
      smoke: &own ["${oc.select:stack.settings.max_steps,null}"]
      quick: ["${oc.select:stack.settings.max_steps,null}", 300]
      paper: *own
  # null is the run's own preparation.
  preprocess.features:
    choice:
      - null
      - &features [level, time_of_day, history, extremes, on_board, routine, response]
  preprocess.differencing:
    choice: {smoke: [null], quick: [null], paper: [null, true]}
  preprocess.inputs:
    choice: [null, [carbs, bolus]]
  depth:
    choice: [0, 1, 2]
  combiner:
    choice: [mean, ridge, awd]
    when: {depth: [1, 2]}
# From experiments/portfolio.py.
portfolio:
  - learners: [independent]
    lags: [60]
    learning_rate: 0.005
    max_steps: 300
    preprocess.features: *features
    depth: 0
  - learners: [independent]
    lags: [120]
    max_steps: 300
    preprocess.features: *features
    depth: 0
  - learners: [independent]
    lags: [30, 60]
    max_steps: 300
    preprocess.features: *features
    depth: 0
