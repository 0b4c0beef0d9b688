double_exponential:
  alpha: 0.1
  beta: 0.5
