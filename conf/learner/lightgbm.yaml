lightgbm:
  _target_: bglp.learners.LightGbm
  trees: 300
  learning_rate: 0.05
  leaves: 31
  min_leaf: 20
  feature_fraction: 0.7
  loss: mse
  patience: null
