defaults:
  - _self_
  - task: forecast
  - dataset: demo
  - search: none
  - cluster: local
  - tracking: local
  - store: local
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

experiment: ???
seed: 0
output_dir: outputs/${experiment}-${now:%Y%m%d-%H%M%S}

# A setting written as {smoke: a, quick: b, paper: c} takes this budget's value.
# as_written takes paper's value, unless the setting also has `as_written: d`.
budget: quick

search:
  trials: 0  # for each fold
  minutes: null  # for the whole search
  prune: true
  keep: 0.75
  concurrent: auto  # 4, unless draws that wait would leave a cluster idle; null never waits

hydra:
  output_subdir: null  # Hydra's copy of the config would keep passwords; a run writes its own
