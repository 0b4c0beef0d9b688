defaults:
  - interpolation
  - extrapolation
  - short_training
