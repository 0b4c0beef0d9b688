"""Metrics, error grids and statistics."""
