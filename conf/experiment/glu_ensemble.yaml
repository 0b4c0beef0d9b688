# @package _global_
# Han et al. 2024: recurrent networks over lags and sizes, one model for all people.
defaults:
  - override /preprocess: glu_ensemble
  - override /stack: glu_ensemble
  - override /search: glu_ensemble

experiment: glu_ensemble
horizons: [30]
