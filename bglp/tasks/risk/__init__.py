"""Mortality risk from a clinical table."""
