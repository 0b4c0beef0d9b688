cnn_bilstm:
  _target_: bglp.learners.CnnBiLstm
  hidden: 64
  hidden_per_input: null
  filters: 32
  epochs: 100
  max_steps: null
  batch_size: 128
  learning_rate: 0.001
  schedule: constant
  loss: mse
  patience: null
