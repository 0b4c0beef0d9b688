"""Checks on a person's readings and doses, whatever file they came from."""
