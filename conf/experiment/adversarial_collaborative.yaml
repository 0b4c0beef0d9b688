# @package _global_
# Khadem's thesis: one network, trained alone, against a discriminator, with an auxiliary, or both.
defaults:
  - override /preprocess: multi_lag_stacking
  - override /stack: adversarial_collaborative
  - override /search: adversarial_collaborative

experiment: adversarial_collaborative
per_person: true
outputs: every_step
seeds: {smoke: 1, quick: 3, paper: 5}
