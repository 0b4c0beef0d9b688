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
departures:
  - Only real readings are scored, at both ends of the horizon; the paper also forecasts from filled ones.
  - Extrapolation across a gap stays within 40 to 400 mg/dL.
  - The paper gives no batch size and no scaling. We take the authors' later 32, and standardise.
  - Networks start from PyTorch's first weights, not from those of Keras.
