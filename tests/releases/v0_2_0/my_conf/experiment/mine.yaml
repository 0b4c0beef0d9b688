# @package _global_
experiment: mine
horizons: [30]
preprocess: {differencing: true}
learner:
  quadratic: {_target_: released_models.quadratic}
models:
  net: {_target_: released_models.Net, version: 2, max_steps: 30}
  lit: {_target_: released_models.Gru, max_steps: 30}
  svr: {_target_: sklearn.svm.SVR, C: 3.0}
tuned: {fall_back: false}
lows: {trees: 5}
stack:
  lags: [30]
  members: {ridge: {}, quadratic: {}}
  combiners:
    together: {learner: linear}
search:
  trials: 6
  concurrent: 1
  space:
    learners: {subset: [ridge, quadratic]}
    lags: {subset: [30, 60]}
    quadratic.alpha: {low: 0.1, high: 100, log: true}
