fit_on: out_of_fold
folds: {smoke: 2, quick: 3, paper: 5}
last_reading: {smoke: true, quick: true, paper: true, as_written: false}
lags: {smoke: [30, 60], quick: [30, 45, 60, 90], paper: [30, 45, 60, 90]}
settings:
  epochs: 500
  patience: {smoke: null, quick: null, paper: 10}
  max_steps: {smoke: 20, quick: 400, paper: null}
  batch_size: 32
  learning_rate: {smoke: 0.02, quick: 0.02, paper: 0.001}
  schedule: {smoke: cosine, quick: cosine, paper: constant}
members:
  bilstm:
    settings:
      hidden: {smoke: 8, quick: 32, paper: 128}
      activation: {smoke: tanh, quick: tanh, paper: relu}
  stacked_lstm:
    settings:
      hidden: {smoke: [8, 8, 8], quick: [32, 16, 16], paper: [128, 64, 32]}
      activation: {smoke: tanh, quick: tanh, paper: relu}
  peephole_lstm:
    settings:
      hidden: {smoke: 8, quick: 32, paper: 128}
      activation: {smoke: tanh, quick: tanh, paper: relu}
combiners:
  awd: {per_lag: true, window: true}
  awd_stack: {learner: mean, over: [awd*]}
