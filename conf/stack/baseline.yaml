# What an experiment has if it chooses no stack. Members that it lists are combined and searched
# without this ridge, which only stands beside them.
lags: [120]
members:
  ridge: baseline
