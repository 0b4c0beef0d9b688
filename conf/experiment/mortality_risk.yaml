# @package _global_
# Khadem's thesis, publications 5 and 6: who is at risk, why, and which patients are alike in that.
defaults:
  - override /task: risk
  - override /dataset: clinical_demo
  - override /search: mortality_risk

experiment: mortality_risk
