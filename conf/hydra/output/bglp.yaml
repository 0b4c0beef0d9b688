# @package hydra
run:
  dir: ${output_dir}
sweep:
  dir: outputs/multirun-${now:%Y%m%d-%H%M%S}
  subdir: ${hydra.job.num}
job:
  name: tune
