"""What a finished run on spectra writes, records and prints."""

from bglp.tasks.spectra.report.publishing import publish

__all__ = ["publish"]
