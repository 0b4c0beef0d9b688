differencing: true
features: [level, time_of_day, history, extremes, on_board, routine, response, signals]
