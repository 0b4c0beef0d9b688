bagged_trees:
  _target_: bglp.learners.BaggedTrees
  trees: 100
  max_depth: null
  min_leaf: 5
