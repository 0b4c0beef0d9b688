mlp:
  _target_: bglp.learners.Mlp
  hidden: 100
  layers: 1
  epochs: 100
  max_steps: null
  batch_size: 128
  learning_rate: 0.001
  schedule: constant
  loss: mse
  patience: null
