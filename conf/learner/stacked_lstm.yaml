stacked_lstm:
  _target_: bglp.learners.StackedLstm
  hidden: 64
  hidden_per_input: null
  layers: 2
  epochs: 100
  max_steps: null
  batch_size: 128
  learning_rate: 0.001
  schedule: constant
  loss: mse
  patience: null
