trials: {smoke: 3, quick: 8, paper: 60, as_written: 0}
keep: 0.33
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
      - &features [level, time_of_day, history, extremes, on_board, routine, response]
  preprocess.differencing:
    choice: {smoke: [null], quick: [null], paper: [null, true]}
  preprocess.inputs:
    choice: [null, [carbs, bolus]]
  depth:
    choice: [0, 1, 2, 3]
  combiner:
    choice: [plsr, mean, ridge]
    when: {depth: [1, 2, 3]}
# From experiments/portfolio.py.
portfolio:
  - learners: [plsr, mlp, lstm_dense]
    lags: [60]
    mlp.hidden: 200
    preprocess.features: *features
    depth: 1
    combiner: plsr
  - learners: [lstm_dense]
    lags: [60]
    preprocess.features: *features
    depth: 1
    combiner: mean
  - learners: [plsr, mlp, lstm_dense]
    lags: [30, 60]
    preprocess.features: *features
    depth: 0
