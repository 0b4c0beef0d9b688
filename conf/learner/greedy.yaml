greedy:
  _target_: bglp.learners.Greedy
  rounds: 50
