# Inputs are first differences and targets are changes. The report gives ADF and KPSS.
differencing: true
test_stationarity: true
