defaults:
  - short_training
  - _self_

scaling: {smoke: standard, quick: standard, paper: none}
cleaning:
  high_as: {smoke: null, quick: null, paper: null, as_written: 400}
  low_as: {smoke: null, quick: null, paper: null, as_written: 60}
  most_high_share: {smoke: null, quick: null, paper: null, as_written: 0.1}
  longest_run: {smoke: false, quick: false, paper: false, as_written: true}
  fewest_readings: {smoke: 1, quick: 1, paper: 1, as_written: 100}
