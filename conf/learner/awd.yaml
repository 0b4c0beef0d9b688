awd:
  _target_: bglp.learners.Awd
  alpha: 0.5
