# Hall et al. 2018: 57 people, most without diabetes, every 5 minutes.
_target_: bglp.data.datasets.Hall2018
path: null  # null for the copy from `python -m bglp.fetch hall2018`
patients: null
interpolated: drop  # or keep: rows that a publisher filled in between readings
unusable: skip  # or error: a file or person that cannot be read
