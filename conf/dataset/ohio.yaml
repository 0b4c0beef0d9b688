# OhioT1DM, which needs a data use agreement. Its own test period is split=given.
_target_: bglp.data.datasets.Ohio
path: null  # the folder that holds the XML files, at any depth
patients: null
interpolated: drop  # or keep: rows that a publisher filled in between readings
unusable: skip  # or error: a file or person that cannot be read
