# One linear member: the least that a stack can be.
lags: [120]
members:
  ridge: {}
