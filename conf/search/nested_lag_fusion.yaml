trials: {smoke: 3, quick: 16, paper: 60, as_written: 0}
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
      - [level, time_of_day, history, extremes, on_board, routine, response]
  preprocess.inputs:
    choice: [null, []]
  depth:
    choice: [0, 1, 2, 3]
  combiner:
    choice: [mlp, lstm, mean, ridge]
    when: {depth: [1, 2, 3]}
