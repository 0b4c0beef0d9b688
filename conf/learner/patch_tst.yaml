patch_tst:
  _target_: bglp.learners.PatchTst
  hidden: 16
  layers: 1
  heads: 4
  dropout: 0.0
  patch: 4
  stride: 2
  epochs: 100
  max_steps: null
  batch_size: 128
  learning_rate: 0.001
  schedule: constant
  loss: mse
  patience: null
