# A gap continues the last slope for this long, within the sensor's range, and then stays level.
gaps: extrapolate
extrapolate_min: 30
