"""Forecasts made with other code: reading them, and checking that they are what they seem."""
