fit_on: {smoke: holdout, quick: holdout, paper: holdout, as_written: in_sample}
last_reading: {smoke: true, quick: true, paper: true, as_written: false}
lags: {smoke: [30, 60], quick: [30, 60, 90, 120], paper: [30, 60, 90, 120]}
settings:
  hidden: {smoke: 8, quick: 32, paper: 100}
  init: he_uniform
  # The paper's ReLU cells diverge at its learning rate on T1D-UOM, the more often the longer the
  # lag. They do so from Keras's first weights too, and in PyTorch as in C. `patience` prevents it.
  activation: {smoke: tanh, quick: tanh, paper: relu}
  epochs: 100
  max_steps: {smoke: 20, quick: 400, paper: null}
  batch_size: {smoke: 64, quick: 64, paper: 32}
  learning_rate: 0.01
  schedule: {smoke: cosine, quick: cosine, paper: plateau}
  plateau_patience: 10
  plateau_cuts: {smoke: 4, quick: 4, paper: 4, as_written: null}
members:
  mlp: {}
  lstm: {}
combiners:
  stack_mlp: {learner: mlp, over: [mlp*]}
  stack_lstm: {learner: lstm, over: [lstm*], along_horizon: true}
  nested_mlp: {learner: mlp, over: [stack_mlp, stack_lstm]}
  nested_lstm: {learner: lstm, over: [stack_mlp, stack_lstm], along_horizon: true}
