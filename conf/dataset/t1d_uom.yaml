# T1D-UOM: people with type 1 diabetes, with meals, insulin and steps.
_target_: bglp.data.datasets.T1dUom
path: null  # null for the copy from `python -m bglp.fetch t1d_uom`
patients: null
interpolated: drop  # or keep: rows that a publisher filled in between readings
unusable: skip  # or error: a file or person that cannot be read
