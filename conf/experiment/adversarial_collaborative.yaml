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
departures:
  - Only real readings are scored, at both ends of the horizon; the paper also forecasts from filled ones.
  - Extrapolation across a gap stays within 40 to 400 mg/dL.
  - The networks have the sizes that the paper's grid search found; the grid is not searched again.
  - The text and the equations disagree on which label is real. We follow the equations.
  - Inputs are standardised, and each auxiliary loss has weight 1.
  - Networks start from PyTorch's first weights, not from those of Keras.
