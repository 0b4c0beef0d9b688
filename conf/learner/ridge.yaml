ridge:
  _target_: bglp.learners.Ridge
  alpha: 1.0
  per_output: false
