"""The record in MLflow, written by a process of its own so that it never holds up a run."""
