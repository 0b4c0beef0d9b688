random_forest:
  _target_: bglp.learners.RandomForest
  trees: 100
  max_depth: null
  min_leaf: 5
  feature_fraction: 0.33
