plsr:
  _target_: bglp.learners.Plsr
  max_components: 30
  per_output: false
