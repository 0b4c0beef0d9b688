trials: {smoke: 1, quick: 12, paper: 60}
space:
  system:
    choice: [global, fragment_stack, ipls]
  fragments:
    low: 2
    high: {smoke: 3, quick: 10, paper: 20}
    when: {system: [fragment_stack, ipls]}
  preparation:
    choice: [none, smooth, scatter, smooth_scatter]
  components:
    choice: [10, 20]
  scale:
    choice: [false, true]
first:
  - {system: global, preparation: none, components: 10, scale: false}
