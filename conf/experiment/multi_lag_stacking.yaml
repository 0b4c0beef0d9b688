# @package _global_
# Khadem et al. 2020: three learners at two lags, stacked by PLSR.
defaults:
  - override /preprocess: multi_lag_stacking
  - override /stack: multi_lag_stacking
  - override /search: multi_lag_stacking

experiment: multi_lag_stacking
per_person: true
outputs: every_step
seeds: {smoke: 1, quick: 3, paper: 5}
