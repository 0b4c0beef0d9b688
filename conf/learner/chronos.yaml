chronos:
  _target_: bglp.learners.Chronos
  model: amazon/chronos-2  # a name on Hugging Face, or a folder
  history_days: 7
