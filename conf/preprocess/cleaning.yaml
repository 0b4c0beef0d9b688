# Han et al. 2024. These steps change who and what is scored.
cleaning:
  high_as: 400
  low_as: 60
  most_high_share: 0.1
  longest_run: true
  fewest_readings: 100
