"""R's data files (.rda, .RData, .rds): the data frames in them. Nothing in them is run."""

import warnings
import zoneinfo
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bglp.data.tables import limits
from bglp.data.tables.binary import refusing_damage
from bglp.data.tables.content import NotData

R_MARKS = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0\2", b"X\n\0\0\0\3")


def read_frames(path: Path, content: bytes) -> dict[str, pd.DataFrame]:
    """Return the data frames by name, also those inside a list. Any other object comes empty."""
    from rdata import conversion, parser

    limits.check_size(path, len(content), limits.DOCUMENT_BYTES)
    cells = 0

    def bounded(expand: Any) -> Any:
        def expand_sequence(state: Any) -> Any:
            nonlocal cells
            cells += abs(int(state.value[0]))  # R stores 1:n as three numbers, whatever n is
            limits.check_cells(path, cells, max(len(content), limits.MEGABYTE))
            return expand(state)

        return expand_sequence

    compact = {
        name: bounded(expand) if name.startswith(b"compact_") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    classes = {**conversion.DEFAULT_CLASS_MAP, "POSIXct": _times, "Date": _dates}
    classes |= {"data.frame": _frame, "hms": _clocks}
    with refusing_damage(path, "R data file"), warnings.catch_warnings(action="ignore"):
        parsed = parser.parse_data(content, altrep_constructor_dict=compact)
        frames = _frames_in(conversion.convert(parsed, classes), path.stem)
    if all(frame.empty for frame in frames.values()):
        raise NotData(path, "R data, but without a data frame")
    return frames


def _frames_in(value: object, name: str, depth: int = 0) -> dict[str, pd.DataFrame]:
    if not isinstance(value, Mapping) or depth == 2:
        return {name: value if isinstance(value, pd.DataFrame) else pd.DataFrame()}
    found = [
        _frames_in(x, f"{name}.{key}" if depth else key, depth + 1) for key, x in value.items()
    ]
    return {str(name): frame for frames in found for name, frame in frames.items()}


def _frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    """Return an R data frame.

    Its rows are counted from the columns, not from what the file states.
    """
    return pd.DataFrame({str(name): pd.Series(values) for name, values in dict(columns).items()})


def _times(seconds: np.ndarray, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    zone = str(next(iter(attributes.get("tzone", ())), "") or "UTC")
    times = pd.to_datetime(_floats(seconds).round(), unit="s", utc=True)
    return times.tz_convert(zone) if zone in zoneinfo.available_timezones() else times


def _dates(days: np.ndarray, attributes: Mapping[str, Any]) -> pd.Index:
    return pd.to_datetime(_floats(days), unit="D").strftime("%Y-%m-%d")


def _clocks(seconds: np.ndarray, attributes: Mapping[str, Any]) -> pd.Index:
    return pd.to_datetime(_floats(seconds), unit="s").strftime("%H:%M:%S")


def _floats(values: np.ndarray) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
