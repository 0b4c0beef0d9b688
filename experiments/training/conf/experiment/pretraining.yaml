# @package _global_
# What experiments/pretrain.py trains. Records are cut into pieces, each a person of the run.
defaults:
  - override /split: last_days

experiment: pretrained
horizons: [30, 60, 90, 120]
outputs: path
quantiles: [0.1, 0.3, 0.5, 0.7, 0.9]
preprocess:
  differencing: true
  features: [level, time_of_day, history, extremes, on_board, routine, response, outlook, analogues]
  hold_signs: true
training_windows: null
validation_windows: 60000
split:
  test_days: 0.3
  validation_share: 0.1
lows:
  trees: 120
  bedtime_hour: 23
  training_windows: 60000
# Heavy decay: larger or longer-trained networks did worse on a cohort that they had not seen.
stack:
  lags: [60]
  settings: {batch_size: 256, schedule: cosine}
  members:
    ridge: null
    mlp:
      settings: {hidden: [192, 192], max_steps: 12000, learning_rate: 0.002, weight_decay: 0.8}
    lstm_dense:
      settings: {hidden: 48, dense: 192, max_steps: 12000, learning_rate: 0.005, weight_decay: 0.3}
  combiners:
    pretrained: {learner: mean}
