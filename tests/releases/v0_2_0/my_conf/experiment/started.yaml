# @package _global_
experiment: started
horizons: [30]
start_from: {path: pretrained}
lows: {classify: false}
stack:
  lags: [30]
  members:
    ridge: {from_start: true}
