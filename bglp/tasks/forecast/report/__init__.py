"""What a forecasting run writes and prints once its predictions exist."""

from bglp.tasks.forecast.report.publishing import publish

__all__ = ["publish"]
