# @package _global_
# The entries of `models` beside persistence and a ridge, with no paper's ensembles to wait for.
experiment: rivals
preprocess:
  differencing: true
stack:
  lags: [60]
  settings:
    max_steps: {smoke: 12, quick: 1500, paper: 6000}
    trees: {smoke: 5, quick: 300, paper: 1000}
    batch_size: 256
    schedule: cosine
