transformer:
  _target_: bglp.learners.Transformer
  hidden: 32
  layers: 1
  heads: 4
  dropout: 0.0
  epochs: 100
  max_steps: null
  batch_size: 128
  learning_rate: 0.001
  schedule: constant
  loss: mse
  patience: null
