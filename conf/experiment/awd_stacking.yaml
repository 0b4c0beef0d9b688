# @package _global_
# Yang et al. 2024: three LSTMs on smoothed glucose, weighted by affinity propagation.
defaults:
  - override /preprocess: awd_stacking
  - override /stack: awd_stacking
  - override /search: awd_stacking

experiment: awd_stacking
horizons: [30, 45, 60]
per_person: true
outputs: {smoke: horizons, quick: horizons, paper: every_step}
scoring:
  adverse_above: 126
  adverse_above_inclusive: true
