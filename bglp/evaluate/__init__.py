"""Metrics, error grids and statistics."""

from bglp.evaluate.grids import clarke_zone, dts_zone, parkes_zone

__all__ = ["clarke_zone", "dts_zone", "parkes_zone"]
