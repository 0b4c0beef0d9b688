defaults:
  - interpolation
  - extrapolation
  - differencing
  - _self_

inputs: [activity, carbs, bolus]
# Differences alone hide how high glucose is, and so how far it can fall.
features: {smoke: [level], quick: [level], paper: [level], as_written: []}
