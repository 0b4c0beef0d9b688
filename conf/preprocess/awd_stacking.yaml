# preprocess.smooth=false turns both filters off.
defaults:
  - interpolation
  - extrapolation
  - kalman
  - double_exponential
  - min_max
