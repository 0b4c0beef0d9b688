trials: {smoke: 3, quick: 8, paper: 60, as_written: 0}
keep: 0.33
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
      - &features [level, time_of_day, history, extremes, on_board, routine, response]
  preprocess.differencing:
    choice: {smoke: [null], quick: [null], paper: [null, true]}
  preprocess.inputs:
    choice: [null, [carbs, bolus]]
  depth:
    choice: [0, 1, 2]
  combiner:
    choice: [mean, ridge, awd]
    when: {depth: [1, 2]}
# From experiments/portfolio.py.
portfolio:
  - learners: [independent, collaborative]
    lags: [30, 120]
    preprocess.features: *features
    depth: 2
    combiner: mean
  - learners: [collaborative, adversarial_collaborative]
    lags: [120]
    learning_rate: 0.005
    preprocess.features: *features
    depth: 1
    combiner: awd
  - learners: [independent, adversarial]
    lags: [60, 120]
    learning_rate: 0.005
    preprocess.features: *features
    depth: 0
