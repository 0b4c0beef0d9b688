"""What a finished run on mortality risk writes, records and prints."""

from bglp.tasks.risk.report.publishing import publish

__all__ = ["publish"]
