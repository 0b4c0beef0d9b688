# @package _global_
# docs/spectra.md explains each setting.
task: bglp.tasks.spectra.task.SpectraTask

# Every combination is scored. The first preparation and regression make the headline.
systems: []  # beside global: oracle_class, classify_then_regress, fragment_stack, ipls
preparations: [none, smooth, scatter, smooth_scatter]
regressions: [plsr, pcr]
fusions: []  # beside raw_fusion: prepared_fusion, feature_fusion, decision_fusion

folds: 10
components: 10  # the most that the PRESS rule may choose
scale: false
most_fragments: 20
