# The cohort's own split if it has one. Else patient folds for ten people or more, unless the
# experiment trains one model per person and most have two weeks of data. Else the last days.
kind: auto
