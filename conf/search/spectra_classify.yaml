trials: {smoke: 1, quick: 12, paper: 60}
space:
  system:
    choice: [global, classify_then_regress]
  preparation:
    choice: [none, smooth, scatter, smooth_scatter]
  regression:
    choice: [plsr, pcr]
  components:
    choice: [10, 20]
  scale:
    choice: [false, true]
first:
  - {system: global, preparation: none, regression: plsr, components: 10, scale: false}
