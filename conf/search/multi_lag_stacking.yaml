trials: {smoke: 3, quick: 16, paper: 60, as_written: 0}
space:
  learners:
    subset: [plsr, mlp, lstm_dense]
  lags:
    subset: [30, 60, 90, 120]
    most: 3
  mlp.hidden:
    choice: [50, 100, 200]
  mlp.loss:
    choice: [mae, mse]
  # null is the run's own preparation.
  preprocess.features:
    choice:
      - null
      - [level, time_of_day, history, extremes, on_board, routine, response]
  preprocess.differencing:
    choice: {smoke: [null], quick: [null], paper: [null, true]}
  preprocess.inputs:
    choice: [null, [carbs, bolus]]
  depth:
    choice: [0, 1, 2, 3]
  combiner:
    choice: [plsr, mean, ridge]
    when: {depth: [1, 2, 3]}
