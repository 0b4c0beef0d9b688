"""Stata's files, and SAS's transport files."""

import io
import re
import warnings
from pathlib import Path

import pandas as pd

from bglp.data.tables import limits
from bglp.data.tables.binary import refusing_damage
from bglp.errors import InputError

# Stata 13 and later; then the release, byte order and file type of earlier ones.
STATA_MARK = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\0\x01]")
SAS_MARK = b"HEADER RECORD*******LIB"
_SAS_MEMBER = b"HEADER RECORD*******MEMBER"
# SAS keeps times as numbers, counted from 1960. Their format says in what unit.
_SAS_TIMES = (
    (r"DATETIME|DATEAMPM|[BE]8601DT|IS8601DT", "s", "%Y-%m-%d %H:%M:%S"),
    (r"DATE|YYMMDD.?|DDMMYY.?|MMDDYY.?|[BE]8601DA|IS8601DA", "D", "%Y-%m-%d"),
    (r"TIME|TOD|HHMM|TIMEAMPM|[BE]8601TM", "s", "%H:%M:%S"),
)
_SAS_TIME_NAME = re.compile(r"(?i).*(DTC|DTT?M|DATETIME)")


def read_stata(path: Path, content: bytes) -> pd.DataFrame:
    """Read a Stata file.

    A number with a label, such as an id or a kind of row, becomes its label.
    """
    with refusing_damage(path, "Stata file"), warnings.catch_warnings(action="ignore"):
        frame = pd.read_stata(io.BytesIO(content))
    for name in frame.select_dtypes("float32"):  # 6.1 would widen to 6.0999999
        frame[name] = frame[name].astype("str").astype(float)
    for name in frame.select_dtypes("datetime"):
        frame[name] = frame[name].dt.round("s")
    return frame


def read_sas(path: Path, content: bytes) -> pd.DataFrame:
    if not content.startswith(SAS_MARK + b"RARY") or content.count(_SAS_MEMBER) > 1:
        raise InputError(f"{path}: only SAS transport of version 5, with one data set, is read")
    with refusing_damage(path, "SAS transport file"), warnings.catch_warnings(action="ignore"):
        if len(content) % 80:
            raise ValueError("the file is cut off")
        with pd.read_sas(
            io.BytesIO(content), format="xport", encoding="latin-1", iterator=True
        ) as x:
            limits.check_cells(path, x.nobs * len(x.fields), limits.PARQUET_CELLS)
            frame, formats = x.read(), [field["nform"].decode().upper() for field in x.fields]
        for name, format in zip(frame, formats, strict=True):
            if frame[name].dtype.kind == "f":
                format = format or ("DATETIME" if _SAS_TIME_NAME.fullmatch(name) else "")
                frame[name] = _sas_values(frame[name], format)
    return frame


def _sas_values(numbers: pd.Series, format: str) -> pd.Series:
    numbers = numbers.mask(numbers.abs() < 1e-70, 0)  # pandas reads a zero as 5e-79
    for pattern, unit, spelling in _SAS_TIMES:
        if re.fullmatch(pattern, format):
            times = pd.to_datetime(numbers.round(), unit=unit, origin="1960-01-01")
            return times if "%d %H" in spelling else times.dt.strftime(spelling)
    return numbers
