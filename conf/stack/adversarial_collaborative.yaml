fit_on: {smoke: holdout, quick: holdout, paper: holdout, as_written: all_rows}
lags: [60]
settings:
  hidden: [50, 20]
  epochs: 600
  max_steps: {smoke: 20, quick: 1500, paper: null}
  batch_size: 128
  learning_rate: 0.002
  schedule: {smoke: cosine, quick: cosine, paper: constant}
members:
  independent:
    learner: mlp
  adversarial:
    learner: mlp
    settings: {adversarial: 1}
  collaborative:
    learner: mlp
    settings: {collaborative: 1}
  adversarial_collaborative:
    learner: mlp
    settings: {adversarial: 1, collaborative: 1}
