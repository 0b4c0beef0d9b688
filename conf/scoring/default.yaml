# All in mg/dL. docs/metrics.md defines each metric.

# MCC scores whether a forecast is on the same side of these limits as the reading.
adverse_below: 70
adverse_above: 180
adverse_above_inclusive: false

# A low is glucose under `low_below` for `low_minutes` on end.
low_below: 70
low_minutes: 15

# Minutes: score only the first origin in each so many, for every system alike. null scores all.
# The metrics that look at consecutive points (lows, time gain, CG-EGA) are then left out.
every_min: null

# RiskPairData.rda, the surveillance error grid. By default, what `python -m bglp.fetch seg` saved.
seg_table: null
