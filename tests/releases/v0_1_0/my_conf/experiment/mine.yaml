# @package _global_
experiment: mine
learner:
  random_features: {_target_: my_learners.RandomFeatures, units: 200}
  gated: {_target_: my_learners.Gated, hidden: 32, max_steps: 500, learning_rate: 0.01}
stack:
  members: {random_features: {}, gated: {}}
  combiners:
    together: {learner: linear}
search:
  trials: 3
  space:
    learners: {subset: [random_features, gated]}
    lags: {subset: [60, 120]}
    random_features.units: {choice: [50, 200]}
