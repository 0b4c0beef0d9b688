"""Trained systems: saving them, loading them and forecasting with them."""
