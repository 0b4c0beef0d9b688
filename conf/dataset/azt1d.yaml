# AZT1D: people with type 1 diabetes on automated pumps, with meals and insulin.
_target_: bglp.data.datasets.Azt1d
path: null  # the folder that holds `Subject 1.csv` and the others, at any depth
patients: null
interpolated: drop  # or keep: rows that a publisher filled in between readings
unusable: skip  # or error: a file or person that cannot be read
