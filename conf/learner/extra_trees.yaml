extra_trees:
  _target_: bglp.learners.ExtraTrees
  trees: 100
  max_depth: null
  min_leaf: 5
