trials: {smoke: 3, quick: 10, paper: 40}
space:
  learners:
    subset:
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
  depth:
    choice: [0, 1, 2]
  combiner:
    choice: [awd, linear, random_forest, bagged_trees, extra_trees]
    when: {depth: [1, 2]}
