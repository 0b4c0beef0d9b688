lasso:
  _target_: bglp.learners.Lasso
  alpha: 0.001
  per_output: false
