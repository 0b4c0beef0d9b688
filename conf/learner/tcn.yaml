tcn:
  _target_: bglp.learners.Tcn
  hidden: 32
  dense: 64
  epochs: 100
  max_steps: null
  batch_size: 128
  learning_rate: 0.001
  schedule: constant
  loss: mse
  patience: null
