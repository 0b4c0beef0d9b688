"""A user's own module or estimator as a learner: finding, building, identifying and trying it."""
