fit_on: {smoke: holdout, quick: holdout, paper: holdout, as_written: all_rows}
last_reading: {smoke: true, quick: true, paper: true, as_written: false}
lags: {smoke: [60], quick: [60, 120, 180], paper: [60, 120, 180]}
grid:
  hidden_per_input: {smoke: [1], quick: [1], paper: [1, 2, 3]}
  batch_size: {smoke: [128], quick: [128], paper: [128, 256]}
settings:
  epochs: 100
  max_steps: {smoke: 20, quick: 600, paper: null}
  learning_rate: {smoke: 0.01, quick: 0.01, paper: 0.001}
  schedule: {smoke: cosine, quick: cosine, paper: constant}
  loss: rmse
members:
  rnn: {}
  lstm: {}
  stacked_lstm: {}
  bilstm: {}
  gru: {}
combiners:
  soft_vote: {learner: mean}
  linear_stack: {learner: linear}
  lasso_stack: {learner: lasso}
