nhits:
  _target_: bglp.learners.Nhits
  hidden: 128
  layers: 2
  pools: [4, 2, 1]
  epochs: 100
  max_steps: null
  batch_size: 128
  learning_rate: 0.001
  schedule: constant
  loss: mse
  patience: null
