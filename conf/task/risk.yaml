# @package _global_
# docs/risk.md explains each setting.
task: bglp.tasks.risk.task.RiskTask

models: [random_forest, svc]  # beside the logistic baseline
splits: 10
test_share: 0.3
validation_folds: {smoke: 2, quick: 3, paper: 5}

explain: random_forest  # or svc, logistic, tuned
waterfalls: 3  # patients in each cohort, from the highest risk to the lowest
giveaway_auc: 0.8
shuffle_outcome: false

# The voters and the forest are as publication 5 chose them for its diabetes cohort.
pipeline:
  winsorise: 0.05
  imputer: knn  # or iterative
  oversample: true
  select: true
  vote:
    keep: 0.5
    step: {smoke: 0.5, quick: 0.1, paper: 0}  # the share of columns dropped a round; at least one
    logistic: {C: 0.02, death_weight: 3}
    boosting:
      n_estimators: {smoke: 5, quick: 50, paper: 50}
      learning_rate: 0.03
      max_depth: 5
      min_samples_split: 6
      min_samples_leaf: 4
    adaboost:
      n_estimators: {smoke: 5, quick: 50, paper: 50}
      learning_rate: 0.04
  random_forest:
    n_estimators: {smoke: 20, quick: 200, paper: 200}
    max_depth: 4
    min_samples_split: 6
    min_samples_leaf: 4
    max_leaf_nodes: 6
    min_impurity_decrease: 0
    ccp_alpha: 0.06
    min_weight_fraction_leaf: 0.03
  svc: {C: 1, death_weight: 1}
  logistic: {C: 1, death_weight: 1}
