# ShanghaiT2DM: 100 people with type 2 diabetes, every 15 minutes.
_target_: bglp.data.datasets.Shanghai
path: null  # null for the copy from `python -m bglp.fetch shanghai`
patients: null
interpolated: drop  # or keep: rows that a publisher filled in between readings
unusable: skip  # or error: a file or person that cannot be read
