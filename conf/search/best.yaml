# Each trial adds members to the pool from which `tuned` is selected.
trials: {smoke: 3, quick: 8, paper: 60}
keep: 0.33
space:
  learners:
    choice:
      smoke: [lstm_dense, mlp]
      quick: [mlp, tcn]  # an LSTM costs ten of these, so `first` has the only one
      paper: [lstm_dense, mlp, lightgbm, tcn, nhits]  # N-HiTS was behind the plain MLP
  lags:
    subset: [30, 120, 180]
    most: 2
  weight_decay:
    choice: [0.4, 0.8, 1.6]
    when: {learners: [lstm_dense, mlp, tcn, nhits]}
  loss:
    choice: [mse, huber]
    when: {learners: [lstm_dense, mlp, tcn, nhits]}
  leaves:
    choice: [15, 63]
    when: {learners: [lightgbm]}
  depth:
    choice: [0, 1]
# The portfolio is chosen by each trial's own score, and an ensemble also needs variety.
first:
  - {learners: lstm_dense, lags: [180], weight_decay: 0.8, loss: huber, depth: 0}
# From experiments/portfolio.py.
portfolio:
  - learners: tcn
    lags: [30, 120]
    weight_decay: 0.8
    loss: huber
    depth: 0
  - learners: tcn
    lags: [120]
    weight_decay: 0.4
    depth: 1
  - learners: tcn
    lags: [120]
    weight_decay: 1.6
    depth: 0
