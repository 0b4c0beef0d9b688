# Small, briefly trained and heavily decayed: windows overlap so much that larger networks
# learn the training days by heart.
lags: [60]
settings:
  max_steps: {smoke: 10, quick: 2000, paper: 2000}
  trees: {smoke: 5, quick: 350, paper: 350}
  batch_size: 256
  schedule: cosine
members:
  # With few validation rows, the selection leans towards whichever member comes first.
  pretrained: {from_start: true}
  ridge:
    settings: {alpha: 300}
  lightgbm:
    settings: &trees
      learning_rate: 0.035
      leaves: 63
      min_leaf: 100
      feature_fraction: 0.2
      l2: 50
      quantize: true
  mlp:
    settings: {hidden: [128, 128], learning_rate: 0.003, weight_decay: 2.5}
  lstm_dense:
    settings: {hidden: 32, dense: 128, learning_rate: 0.005, weight_decay: 0.7}
  tcn:
    settings:
      max_steps: {smoke: 10, quick: 1000, paper: 1000}
      learning_rate: 0.005
      weight_decay: 0.5
  # These adapt the ensemble to each person. Patient folds leave them out.
  personal_ridge:
    learner: ridge
    personal: true
    settings: {alpha: 300}
  personal_lstm:
    learner: lstm_dense
    personal: true
    settings:
      max_steps: {smoke: 10, quick: 700, paper: 700}
      hidden: 32
      dense: 128
      learning_rate: 0.005
      weight_decay: 2
  personal_mlp:
    learner: mlp
    personal: true
    settings:
      max_steps: {smoke: 10, quick: 300, paper: 300}
      hidden: 64
      learning_rate: 0.005
      weight_decay: 10
  personal_trees:
    learner: extra_trees
    personal: true
    settings:
      trees: {smoke: 2, quick: 30, paper: 30}
      min_leaf: 8
      row_fraction: 0.35
      feature_fraction: 0.25
  # These correct the forecasts of the starting system. A run without one leaves them out.
  adapted_ridge:
    learner: ridge
    from_start: true
    settings: {alpha: 3000}
  adapted_lightgbm:
    learner: lightgbm
    from_start: true
    settings:
      <<: *trees
      trees: {smoke: 5, quick: 200, paper: 200}
  adapted_personal_ridge:
    learner: ridge
    from_start: true
    personal: true
    settings: {alpha: 3000}
  adapted_personal_mlp:
    learner: mlp
    from_start: true
    personal: true
    settings:
      max_steps: {smoke: 10, quick: 600, paper: 600}
      hidden: 64
      learning_rate: 0.005
      weight_decay: 6
  adapted_personal_lstm:
    learner: lstm_dense
    from_start: true
    personal: true
    settings:
      max_steps: {smoke: 10, quick: 400, paper: 400}
      hidden: 32
      dense: 128
      learning_rate: 0.005
      weight_decay: 5
combiners:
  greedy_stack: {learner: greedy}
