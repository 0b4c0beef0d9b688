linear:
  _target_: bglp.learners.Linear
  per_output: false
