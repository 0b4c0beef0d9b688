"""Whole jobs that the commands and the Python interface share, such as validating a run."""
