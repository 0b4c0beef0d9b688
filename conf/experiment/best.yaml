# @package _global_
# The most accurate forecaster that the search can assemble. docs/best.md describes it.
defaults:
  - override /preprocess: best
  - override /stack: best
  - override /search: best

experiment: best
training_windows: {smoke: 500, quick: 150000, paper: null}
validation_windows: {smoke: 500, quick: 30000, paper: null}
tuned:
  ensemble: true
start_from:
  path: pretrained
learner:
  greedy: {prior_rows: 300, evenness: 0.1}
lows:
  trees: 150
  training_windows: 30000
