"""Splits, causal transforms and windows."""
