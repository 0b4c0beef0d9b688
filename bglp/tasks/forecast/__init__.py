"""Forecasting glucose from a cohort of monitor data."""
