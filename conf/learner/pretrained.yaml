pretrained:
  _target_: bglp.learners.Pretrained
