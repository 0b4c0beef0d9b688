"""A run from its plan to its results: the fits, the search and the test forecasts."""
