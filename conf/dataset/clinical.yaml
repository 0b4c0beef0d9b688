# Your own clinical table: one patient per row. docs/risk.md has the rules.
_target_: bglp.tasks.risk.datasets.File
path: null
target: null  # the column of outcomes
death: null  # the value that means death, where it is not plain
drop: []  # columns that are not known on admission
cohort_by: null  # a column: each of its values is modelled apart
categorical: []  # columns whose numbers are codes
encoding: null  # such as cp1250
