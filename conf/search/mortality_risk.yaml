# The ranges of the thesis's two Tables A1. A name is a path under `pipeline`, joined by __.
trials: {smoke: 1, quick: 4, paper: 20}
space:
  model:
    choice: [random_forest, svc]

  random_forest__n_estimators:
    low: {smoke: 10, quick: 50, paper: 50}
    high: {smoke: 20, quick: 150, paper: 500}
    when: &forest {model: [random_forest]}
  random_forest__max_depth: {low: 1, high: 10, when: *forest}
  random_forest__min_samples_split: {low: 2, high: 10, when: *forest}
  random_forest__min_samples_leaf: {low: 1, high: 10, when: *forest}
  random_forest__max_leaf_nodes: {low: 2, high: 10, when: *forest}
  random_forest__min_impurity_decrease: {low: 0.0, high: 0.01, when: *forest}
  random_forest__ccp_alpha: {low: 0.01, high: 0.1, when: *forest}
  random_forest__min_weight_fraction_leaf: {low: 0.01, high: 0.1, when: *forest}

  svc__C: {low: 0.1, high: 10.0, log: true, when: &svc {model: [svc]}}
  svc__death_weight: {low: 1, high: 10, when: *svc}

  # Trials with fixed voters share their vote, which is the slow step.
  voters:
    choice: {smoke: [fixed], quick: [fixed], paper: [searched]}
  vote__logistic__C: {low: 0.01, high: 1.0, when: &voters {voters: [searched]}}
  vote__logistic__death_weight: {low: 1, high: 10, when: *voters}
  vote__boosting__n_estimators: {low: 20, high: 200, when: *voters}
  vote__boosting__learning_rate: {low: 0.01, high: 1.0, when: *voters}
  vote__boosting__max_depth: {low: 1, high: 10, when: *voters}
  vote__boosting__min_samples_split: {low: 2, high: 10, when: *voters}
  vote__boosting__min_samples_leaf: {low: 1, high: 10, when: *voters}
  vote__adaboost__n_estimators: {low: 10, high: 100, when: *voters}
  vote__adaboost__learning_rate: {low: 0.01, high: 1.0, when: *voters}
