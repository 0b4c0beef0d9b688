# Your own file or folder. Whatever is null is detected; docs/formats.md has the rules.
_target_: bglp.data.datasets.Files
path: null
patients: null
diabetes_type: null  # 1 or 2
time_column: null
glucose_column: null
person_column: null
person_from: null  # file or folder
unit: null  # mg/dL or mmol/L
date_order: null  # dmy, mdy or ymd
timezone: null  # such as Europe/London
encoding: null  # such as cp1250
columns: null  # such as {CarbSize: carbs, Rate: basal U/h}
interpolated: drop  # or keep: rows that a publisher filled in between readings
unusable: skip  # or error: a file or person that cannot be read
