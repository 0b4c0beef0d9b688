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
departures:
  - Only real readings are scored, at both ends of the horizon; the paper also forecasts from filled ones.
  - Extrapolation across a gap stays within 40 to 400 mg/dL.
  - Streams are not trimmed to their common span, which would change the scored points.
  - Only glucose is differenced, and each target is the change from the last reading.
  - He uniform also sets an LSTM's recurrent weights, which Keras starts orthogonal.
  - >-
    A stacker that learns from held-out forecasts has no validation rows left, so its plateau is
    that of its training loss. With budget=as_written it is that of the validation loss.
  - >-
    Training ends once plateaus have cut the learning rate four times, as the remaining epochs move
    a forecast by about 0.01 mg/dL. With budget=as_written they are all run.
  - The best single lag is picked on validation data; the paper picks it on the test set.
