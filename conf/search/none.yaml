# Only the experiment's fixed systems.
trials: 0
