greedy:
  _target_: bglp.learners.Greedy
  rounds: 50
  prior_rows: 0
  evenness: 0
