# @package _global_
# Khadem et al. 2023: two networks at four lags, stacked by networks on two levels.
defaults:
  - override /preprocess: nested_lag_fusion
  - override /stack: nested_lag_fusion
  - override /search: nested_lag_fusion

experiment: nested_lag_fusion
per_person: true
outputs: every_step
seeds: {smoke: 1, quick: 2, paper: 5}
