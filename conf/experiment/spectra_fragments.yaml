# @package _global_
# Khadem's thesis, publication 4: a regression for each fragment of the spectrum, and one over them.
defaults:
  - override /task: spectra
  - override /dataset: spectra_demo
  - override /search: spectra_fragments

experiment: spectra_fragments
systems: [fragment_stack, ipls]
regressions: [plsr]
fusions: [prepared_fusion, feature_fusion, decision_fusion]
folds: 5  # five 80/20 splits, so that every sample is scored once
most_fragments: {smoke: 3, quick: 10, paper: 20}
