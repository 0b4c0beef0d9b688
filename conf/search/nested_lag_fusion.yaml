trials: {smoke: 3, quick: 8, paper: 60, as_written: 0}
keep: 0.33
space:
  learners:
    subset: [mlp, lstm]
  lags:
    subset: [30, 60, 90, 120]
  learning_rate:
    choice: [0.003, 0.01]
  # null is the run's own preparation.
  preprocess.features:
    choice:
      - null
      - &features [level, time_of_day, history, extremes, on_board, routine, response]
  preprocess.inputs:
    choice: [null, []]
  depth:
    choice: [0, 1, 2, 3]
  combiner:
    choice: [mlp, lstm, mean, ridge]
    when: {depth: [1, 2, 3]}
# From experiments/portfolio.py.
portfolio:
  - learners: [mlp, lstm]
    lags: [60]
    preprocess.features: *features
    depth: 2
    combiner: mlp
  - learners: [lstm]
    lags: [60, 90]
    preprocess.features: *features
    depth: 1
    combiner: lstm
  - learners: [mlp]
    lags: [60, 120]
    preprocess.features: *features
    depth: 2
    combiner: ridge
