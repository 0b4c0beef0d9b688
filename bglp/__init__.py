"""A distributed experimentation platform for blood glucose forecasting."""

__version__ = "0.1.0"
