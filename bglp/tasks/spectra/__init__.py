"""Glucose from absorbance spectra."""
