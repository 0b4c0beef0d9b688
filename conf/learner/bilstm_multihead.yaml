bilstm_multihead:
  _target_: bglp.learners.BiLstmMultihead
  hidden: 64
  hidden_per_input: null
  heads: 4
  epochs: 100
  max_steps: null
  batch_size: 128
  learning_rate: 0.001
  schedule: constant
  loss: mse
  patience: null
