# Few values per setting, so that trials share their members.
trials: {smoke: 3, quick: 4, paper: 60, as_written: 0}
space:
  learners:
    subset: [mlp, rnn, lstm, stacked_lstm, bilstm, gru]
    most: 2
  lags:
    subset: [30, 60, 120, 180]
    most: 2
  hidden_per_input:
    choice: {smoke: [1], quick: [1, 2], paper: [1, 2, 3]}
  learning_rate:
    choice: {smoke: [0.01], quick: [0.01, 0.02], paper: [0.001, 0.003, 0.01]}
  # null is the run's own preparation.
  preprocess.features:
    choice:
      - null
      - &features [level, time_of_day, history, extremes, on_board, routine, response]
  preprocess.differencing:
    choice: {smoke: [null], quick: [null], paper: [null, true]}
  preprocess.scaling:
    choice: {smoke: [null], quick: [null], paper: [null, standard]}
  preprocess.inputs:
    choice: [null, [carbs, bolus]]
  depth:
    choice: [0, 1, 2, 3]
  combiner:
    choice: [mean, linear, lasso]
    when: {depth: [1, 2, 3]}
# From experiments/portfolio.py, which ran at the default budget.
first:
  smoke: []
  paper: []
  quick:
    - learners: [mlp, bilstm]
      lags: [60, 180]
      hidden_per_input: 1
      learning_rate: 0.02
      preprocess.features: *features
      depth: 0
    - learners: [mlp, stacked_lstm]
      lags: [120]
      hidden_per_input: 1
      learning_rate: 0.02
      preprocess.features: *features
      depth: 2
      combiner: mean
