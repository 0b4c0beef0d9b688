# The attention networks and the forests take minutes a trial on a CPU, so only `paper` draws them.
trials: {smoke: 3, quick: 8, paper: 40, as_written: 0}
keep: 0.33
space:
  learners:
    subset:
      smoke: &lstms [bilstm, stacked_lstm, peephole_lstm]
      quick: *lstms
      paper:
        - bilstm
        - stacked_lstm
        - peephole_lstm
        - cnn_bilstm
        - cnn_bilstm_attention
        - bilstm_attention
        - bilstm_multihead
    most: 2
  lags:
    subset: [30, 45, 60, 90]
    most: 2
  learning_rate:
    choice: {smoke: [0.02], quick: [0.01, 0.02], paper: [0.001, 0.003]}
  # null is the run's own preparation.
  preprocess.features:
    choice:
      - null
      - &features [level, time_of_day, history, extremes, on_board, routine, response]
  preprocess.smooth:
    choice: [null, false]
  preprocess.inputs:
    choice: [null, [carbs, bolus]]
  depth:
    choice: [0, 1, 2]
  combiner:
    choice:
      smoke: &linear [awd, linear, mean]
      quick: *linear
      paper: [awd, linear, mean, random_forest, bagged_trees, extra_trees]
    when: {depth: [1, 2]}
first:
  - {learners: [bilstm, stacked_lstm, peephole_lstm], lags: [60], depth: 1, combiner: awd}
  - learners: [bilstm, peephole_lstm]
    lags: [60]
    preprocess.features: *features
    preprocess.smooth: false
    preprocess.differencing: true
    preprocess.scaling: standard
    depth: 1
    combiner: mean
# From experiments/portfolio.py.
portfolio:
  - learners: [stacked_lstm, peephole_lstm]
    lags: [30]
    preprocess.smooth: false
    depth: 2
    combiner: linear
  - learners: [bilstm]
    lags: [60]
    preprocess.smooth: false
    depth: 2
    combiner: mean
  - learners: [bilstm]
    lags: [45, 90]
    learning_rate: 0.01
    preprocess.smooth: false
    depth: 0
