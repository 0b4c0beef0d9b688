mean:
  _target_: bglp.learners.Mean
