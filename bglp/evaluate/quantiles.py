"""The columns q0.1, q0.5, ... of a table of predictions, and the names of their metrics."""

import re
from collections.abc import Iterable

import numpy as np

PINBALL = "pinball"
INTERVAL = ("y_low", "y_high")
_COLUMN = re.compile(r"q(0\.\d*[1-9])")


def quantile_column(level: float) -> str:
    """Name the column of a level, such as q0.1."""
    return f"q{np.format_float_positional(level)}"


def under(level: float) -> str:
    """Name the metric that is the percentage of readings at or under a quantile."""
    return f"under_{quantile_column(level)}"


def estimate_columns(quantiles: Iterable[float]) -> list[str]:
    """Name the estimates that `Trained.forecast` gives."""
    return ["y_pred", *INTERVAL, *map(quantile_column, quantiles)]


def quantile_columns(columns: Iterable[str]) -> dict[str, float]:
    """Return the level of each column that holds a quantile, lowest first."""
    found = {name: float(match[1]) for name in columns if (match := _COLUMN.fullmatch(name))}
    return dict(sorted(found.items(), key=lambda column: column[1]))
