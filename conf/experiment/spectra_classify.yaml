# @package _global_
# Khadem's thesis, publication 3: pick the class of glucose first, then regress within it.
defaults:
  - override /task: spectra
  - override /dataset: spectra_demo
  - override /search: spectra_classify

experiment: spectra_classify
systems: [oracle_class, classify_then_regress]
