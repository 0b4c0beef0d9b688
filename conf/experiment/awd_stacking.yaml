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
departures:
  - Only real readings are scored, at both ends of the horizon; the paper also forecasts from filled ones.
  - Extrapolation across a gap stays within 40 to 400 mg/dL.
  - RMSE is measured against the sensor. The paper's appears to be what is called rmse_smoothed here.
  - The Kalman filter's Q/R of 0.001, and the reading of the paper's equation 18, are our choices.
  - The paper averages its results over four lags; awd_stack averages their forecasts.
  - Networks start from PyTorch's first weights, not from those of Keras.
