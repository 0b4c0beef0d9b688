# @package _global_
# Han et al. 2024: recurrent networks over lags and sizes, one model for all people.
defaults:
  - override /preprocess: glu_ensemble
  - override /stack: glu_ensemble
  - override /search: glu_ensemble

experiment: glu_ensemble
horizons: [30]
departures:
  - RMSE is the mean of each patient's; the paper pools the points of a fold, and averages the folds.
  - A gap inside a window is bridged by a line. The paper's cleaning leaves no gaps.
  - The lasso's penalty, which the paper does not give, is 0.001 on standardised forecasts.
