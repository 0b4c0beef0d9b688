"""What a forecasting run writes and prints once its predictions exist."""

from bglp.report.forecast.publishing import publish

__all__ = ["publish"]
