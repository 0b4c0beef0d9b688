# @package hydra
run:
  dir: ${output_dir}
sweep:
  dir: outputs/multirun-${now:%Y%m%d-%H%M%S}
  subdir: ${hydra.job.num}
output_subdir: null  # Hydra's copy of the config would keep passwords; a run writes its own
job:
  name: tune
