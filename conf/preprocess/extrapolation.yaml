# A gap continues the last slope for this long, within the sensor's range, and then stays level.
gaps: extrapolate
extrapolate_min: {smoke: 30, quick: 30, paper: 30, as_written: 1440}
