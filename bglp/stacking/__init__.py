"""The system graph, and fitting it."""
