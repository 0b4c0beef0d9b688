kalman:
  noise_ratio: 0.001  # Q/R
