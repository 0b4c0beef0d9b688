# Your own spectra: one sample per row, wavelengths as headers. docs/spectra.md has the rules.
_target_: bglp.tasks.spectra.datasets.File
path: null
target: glucose  # the column of reference values
unit: null  # such as mg/dL, mmol/L or g/L; null takes it from the header
bands: null  # such as {nir: [2100, 2500], mir: [2500, 8000]}; null is one band of all columns
class_edges: null  # in the reference's unit; null is 70 and 180 mg/dL for blood units, else thirds
drop: []
encoding: null  # such as cp1250
