defaults:
  - short_training
  - _self_

scaling: {smoke: standard, quick: standard, paper: none}
