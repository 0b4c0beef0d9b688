trials: {smoke: 3, quick: 12, paper: 60, as_written: 0}
space:
  learners:
    subset: [independent, adversarial, collaborative, adversarial_collaborative]
    most: 2
  lags:
    subset: [30, 60, 120]
    most: 2
  learning_rate:
    choice: [0.002, 0.005]
  # null is the run's own preparation.
  preprocess.features:
    choice:
      - null
      - [level, time_of_day, history, extremes, on_board, routine, response]
  preprocess.differencing:
    choice: {smoke: [null], quick: [null], paper: [null, true]}
  preprocess.inputs:
    choice: [null, [carbs, bolus]]
  depth:
    choice: [0, 1, 2]
  combiner:
    choice: [mean, ridge, awd]
    when: {depth: [1, 2]}
