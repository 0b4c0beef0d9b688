# Mean 0 and SD 1 on the training rows.
scaling: standard
