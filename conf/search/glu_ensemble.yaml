# Few values per setting, so that trials share their members.
trials: {smoke: 3, quick: 8, paper: 60, as_written: 0}
keep: 0.33
space:
  learners:
    subset: [mlp, lstm_dense, rnn, lstm, stacked_lstm, bilstm, gru]
    most: 2
  lags:
    subset: {smoke: &short [30, 60, 120], quick: *short, paper: [30, 60, 120, 180]}
    most: 2
  hidden_per_input:
    choice: {smoke: [1], quick: [1], paper: [1, 2, 3]}
  learning_rate:
    choice: {smoke: [0.01], quick: [0.01, 0.02], paper: [0.001, 0.003, 0.01]}
  max_steps:
    choice:
      smoke: &own ["${oc.select:stack.settings.max_steps,null}"]
      quick: ["${oc.select:stack.settings.max_steps,null}", 1800]
      paper: *own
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
# From experiments/portfolio.py.
portfolio:
  - learners: [mlp, rnn]
    lags: [60]
    learning_rate: 0.02
    max_steps: 1800
    preprocess.features: *features
    depth: 1
    combiner: mean
  - learners: [lstm_dense, stacked_lstm]
    lags: [60]
    learning_rate: 0.02
    preprocess.features: *features
    depth: 3
    combiner: mean
  - learners: [lstm_dense, rnn]
    lags: [60]
    max_steps: 1800
    preprocess.features: *features
    depth: 2
    combiner: linear
