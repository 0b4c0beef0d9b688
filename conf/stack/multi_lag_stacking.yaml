fit_on: {smoke: holdout, quick: holdout, paper: holdout, as_written: all_rows}
last_reading: {smoke: true, quick: true, paper: true, as_written: false}
lags: [30, 60]
settings:
  epochs: 100
  max_steps: {smoke: 20, quick: 600, paper: null}
  batch_size: {smoke: 64, quick: 64, paper: 32}
  learning_rate: {smoke: 0.005, quick: 0.005, paper: 0.01}
  schedule: {smoke: cosine, quick: cosine, paper: constant}
members:
  plsr: {}
  mlp:
    settings: {hidden: 100, loss: mae}
  lstm_dense:
    settings:
      hidden: {smoke: 8, quick: 48, paper: 200}
      dense: 100
      activation: {smoke: tanh, quick: tanh, paper: relu}
combiners:
  stack: {learner: plsr, per_lag: true}
  multi_lag_stack: {learner: plsr}
