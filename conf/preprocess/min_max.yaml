# From 0 to 1 on the training rows.
scaling: min_max
