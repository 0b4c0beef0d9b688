"""A column of times, however they were written."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bglp.data.parsing import dates
from bglp.data.parsing.options import DateOrder, setting
from bglp.data.tables import bad_cell, numbers
from bglp.errors import InputError

DAY = 86_400
UNDATED_START = 10_957  # 2000-01-01, in days since 1970
_SPREADSHEET_EPOCH = 25_569
_FARTHEST_ZONE_S = 14 * 3600
_PER_SECOND = (1.0, 1e3, 1e6, 1e9)
_LAST_SECOND = 253_370_764_800  # the year 9999
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3,
    "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
_DATE_AND_HOUR = re.compile(r"(?:(.{6,40}?)(?:[ ,_]+(?:at |- )?|t|-))?(\d{1,2})")
_AFTER_HOUR = re.compile(
    r"(?P<minute>[0-5]?\d)(?::(?P<second>[0-5]?\d)(?:[.,]\d+)?)? ?(?:(?P<half>[ap])\.? ?m\.?|uhr)?"
    r" ?(?P<zone>[a-z]{1,4})? ?(?:(?P<sign>[-+])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?)?"
    r"(?: ?[(\[].*)?"
)
# Rewritings for cells with no colon: 20240304T100500, then 10.05 or 10h05, then a bare date.
_COLONLESS = (
    (r"^(\d{4})(\d\d)(\d\d)[T_ ]?(\d\d)(\d\d)(\d\d)(\D.*)?$", r"\1-\2-\3 \4:\5:\6\7"),
    (r"^(\d{4})(\d\d)(\d\d)[T_ ]?(\d\d)(\d\d)(\D.*)?$", r"\1-\2-\3 \4:\5\6"),
    (r"^([^:]{6,}[ T]\d\d?)\.(\d\d)\.(\d\d)$", r"\1:\2:\3"),
    (r"^([^:]{6,}[ T]\d\d?)[.h](\d\d)$", r"\1:\2"),
    (r"^([^:]+)$", r"\1 0:00"),
)
# Rewritings of a whole column: 2024:03:04:10:05, SAS's 04MAR24:10:05:00, the clock first, and
# the year last.
_REORDERED = (
    (r"^(\d{4}):(\d\d?):(\d\d?)[: ](.+)$", r"\1-\2-\3 \4"),
    (r"^(\d\d?[A-Za-z]{3}\d{2,4}):(.+)$", r"\1 \2"),
    (r"^(\d\d?:[\d:]+(?: ?[AaPp][Mm])?),? (\d+[-/.]\d+[-/.]\d+)$", r"\2 \1"),
    (r"^(\w{3} \w{3} +\d\d?) ([\d:]+(?: [A-Z]{3,4})?) (\d{4})$", r"\1 \3 \2"),
)


@dataclass(frozen=True)
class Times:
    """A column of times as read, with the order of day, month and year that it had."""

    clock: np.ndarray
    """The time as written, in seconds since 1970."""
    offset: np.ndarray | None
    """Seconds ahead of UTC, if the file says."""
    order: str

    @property
    def instants(self) -> np.ndarray:
        """Seconds since 1970 in UTC, which times without an offset are taken to be in."""
        return self.clock - (0 if self.offset is None else self.offset)


def read_times(column: pd.Series, order: DateOrder | None = None) -> Times:
    """Read a column that has no blanks."""
    if column.dtype.kind == "M":
        return _from_typed(column)
    if column.empty:
        return Times(np.empty(0, np.int64), None, "")
    sample = column.head(50).astype("str")
    compact = sample.str.fullmatch(r"(19|20)\d{10}(\d\d)?").all()
    if not compact and sample.str.fullmatch(r"\d+([.,]\d+)?([eE]\+?\d+)?").mean() > 0.5:
        return _from_numbers(column)
    cells = pa.array(column.astype("str"))
    try:
        pc.cast(cells[:50], pa.timestamp("s"))  # failing is slow on a long column
        clock = pc.cast(cells, pa.timestamp("s")).to_numpy().astype(np.int64)
    except pa.ArrowInvalid:
        return _from_text(column, cells, order)
    return Times(clock, None, "ymd")


def read_offsets(column: pd.Series) -> np.ndarray:
    """Return seconds ahead of UTC, or NaN, from '+01:00' or from a number in any usual unit."""
    codes, distinct = column.astype("str").factorize()
    cells = pd.Series(distinct).str.replace(r"(?i)^(utc|gmt) ?", "", regex=True)
    parts = cells.str.extract(r"^([-+]?)([01]?[0-9](?=:)|[01][0-9]):?(00|30|45)(?::00)?$")
    written = (3600 * parts[1].astype(float) + 60 * parts[2].astype(float)).to_numpy()
    counts = pd.to_numeric(cells.str.replace(",", ".").mask(parts[1].notna()), errors="coerce")
    usual = counts[(counts != 0) & np.isfinite(counts)].abs().median()
    # Hours, minutes, seconds or milliseconds: no zone is within a quarter of an hour of UTC.
    scale = next((x for x in (3600, 60, 1) if usual * x <= _FARTHEST_ZONE_S), 0.001)
    seconds = np.where(counts.notna(), counts * scale, np.where(parts[0] == "-", -written, written))
    return np.r_[np.where(np.abs(seconds) <= _FARTHEST_ZONE_S, seconds, np.nan), np.nan][codes]


def with_offsets(times: Times, offsets: np.ndarray, is_local: bool = False) -> Times:
    """Return the times on the local clock. A row without an offset takes its neighbour's."""
    ordered = pd.Series(offsets).iloc[np.argsort(times.instants, kind="stable")]
    offset = ordered.ffill().bfill().fillna(0).sort_index().to_numpy().round().astype(np.int64)
    return Times(times.clock if is_local else times.instants + offset, offset, times.order)


def _from_typed(column: pd.Series) -> Times:
    def seconds(times: pd.Series) -> np.ndarray:
        return times.to_numpy("datetime64[s]").astype(np.int64)

    if column.dt.tz is None:
        return Times(seconds(column), None, "ymd")
    clock = seconds(column.dt.tz_localize(None))
    return Times(clock, clock - seconds(column.dt.tz_convert(None)), "ymd")


def _from_numbers(column: pd.Series) -> Times:
    values = numbers(column).to_numpy()
    if column.dtype.kind not in "iuf":
        rounded = column.str.fullmatch(r"\d[.,]\d{0,7}[eE]\+?\d+").to_numpy(bool)
        if rounded.mean() > 0.5:
            raise bad_cell(column, rounded, "has lost digits, as in a spreadsheet: export it again")
    usual = np.nanmedian(values)
    is_serial = 20_000 < usual < 80_000 and (values % 1).any()
    # Seconds to nanoseconds, row by row: uploaders differ within one file.
    fits = [(values / scale > 1e8) & (values / scale < 5e9) for scale in _PER_SECOND]
    usual_scale = next((x for x in _PER_SECOND if 1e8 < usual / x < 5e9), np.nan)
    per_second = np.select(fits, _PER_SECOND, usual_scale)
    seconds = np.rint((values - _SPREADSHEET_EPOCH) * DAY) if is_serial else values // per_second
    if (faulty := ~((seconds > -100 * 365 * DAY) & (seconds < _LAST_SECOND))).any():
        problem = f"is not a date and time; if another column is, set {setting('time_column')}"
        raise bad_cell(column, faulty, problem)
    clock = seconds.astype(np.int64)
    return (
        Times(clock, None, "serial") if is_serial else Times(clock, np.zeros_like(clock), "epoch")
    )


def _from_text(column: pd.Series, cells: pa.Array, order: DateOrder | None) -> Times:
    """Parse times that are written as text.

    Cut at the first colon, each side has few distinct values, and only those are parsed.
    """
    rewritings = [x for x in _REORDERED if re.match(x[0], cells[0].as_py())]
    if not pc.all(pc.match_substring(cells, ":")).as_py():
        rewritings += _COLONLESS
    for pattern, replacement in rewritings:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    halves = pc.split_pattern(cells, ":", max_splits=1)
    head_of, heads = _distinct(pc.list_element(halves, 0))
    tail_of, tails = _distinct(pc.list_element(halves, 1))
    matches = [_DATE_AND_HOUR.fullmatch(head) for head in heads]
    hour = np.array([int(match[2]) if match else -1 for match in matches])[head_of]
    seconds, half, offset = (x[tail_of] for x in np.array([_after_hour(x) for x in tails]).T)

    faulty = (hour < 0) | (seconds < 0) | (hour * 3600 + seconds > DAY) | (half == 0) & (hour > 12)
    if faulty.any():
        raise bad_cell(column, faulty, "is not a date and time")
    seconds = seconds + 3600 * np.where(half >= 0, hour % 12 + 12 * half, hour)
    stated = offset != dates.NO_DATE
    if stated.any() and not stated.all():
        odd = stated if stated.mean() < 0.5 else ~stated
        raise bad_cell(column, odd, "differs from the other rows: give all a UTC offset, or none")

    written = [match[1] or "" for match in matches if match]
    if any(written):
        name, days = _settle_order(column, written, head_of, seconds, order)
    else:
        name, days = "no date", _count_days(column, seconds)
    return Times(days * DAY + seconds, offset if stated.all() else None, name)


def _distinct(cells: pa.Array) -> tuple[np.ndarray, list[str]]:
    codes, values = pd.Series(cells, dtype="str").factorize()
    return codes, [" ".join(value.lower().split()).lstrip("'") for value in values.tolist()]


def _after_hour(text: str) -> tuple[int, int, int]:
    """Parse what follows the hour of a time.

    Return the seconds into the hour (-1 if unreadable); 0 for AM, 1 for PM, else -1; and the UTC
    offset.
    """
    match = _AFTER_HOUR.fullmatch(text)
    if not match or (match["zone"] and match["zone"] not in _ZONE_HOURS):
        return -1, -1, dates.NO_DATE
    offset = 3600 * _ZONE_HOURS[match["zone"]] if match["zone"] else dates.NO_DATE
    if match["sign"]:
        minutes = 60 * int(match["hours"]) + int(match["minutes"] or 0)
        offset = minutes * (60 if match["sign"] == "+" else -60)
    seconds = 60 * int(match["minute"]) + int(match["second"] or 0)
    return seconds, "ap".find(match["half"] or "-"), offset


def _settle_order(
    column: pd.Series,
    written: list[str],
    date_of: np.ndarray,
    seconds: np.ndarray,
    order: DateOrder | None,
) -> tuple[str, np.ndarray]:
    if not (is_date := np.array([dates.is_date(text) for text in written])).all():
        raise bad_cell(column, ~is_date[date_of], "is not a date and time")
    if dates.look_swapped(written):
        converted = np.array([text[:4].isdecimal() for text in written])
        problem = "may have had its day and month swapped by a spreadsheet: use the original file"
        raise bad_cell(column, converted[date_of], problem)
    readings = dates.candidates(written, order)
    faults = {name: int((days == dates.NO_DATE).sum()) for name, days in readings.items()}
    closest = min(faults, key=faults.__getitem__)
    if faults[closest]:
        problem = f"is not a date in the order {closest}, " + (
            f"which {setting('date_order')} asks for" if order else "which fits the other rows best"
        )
        raise bad_cell(column, readings[closest][date_of] == dates.NO_DATE, problem)
    possible = {name: days[date_of] for name, days in readings.items() if not faults[name]}
    chosen = dates.most_regular(possible, seconds)
    if chosen is None:
        problem = f"can be read in several ways: set {setting('date_order')} to "
        raise bad_cell(column, np.array([True]), problem + " or ".join(possible))
    return chosen, possible[chosen]


def _count_days(column: pd.Series, seconds: np.ndarray) -> np.ndarray:
    """Return a day for each row of a clock without dates, going by the order of the rows."""
    steps = np.diff(seconds, prepend=seconds[0])
    forward, back = (steps > 0).sum(), (steps < 0).sum()
    if min(forward, back) > 1 + 0.15 * len(steps):
        raise InputError(
            f"{column.attrs.get('source')}: column {column.name!r} has clock times without dates, "
            "and the rows are out of order, so the days cannot be told apart"
        )
    hours = seconds // 3600
    if (past_twelve := np.abs(np.diff(hours, prepend=hours[0])) == 11).any() and (
        hours.min() == 1 and hours.max() == 12
    ):
        raise bad_cell(column, past_twelve, "is on a 12-hour clock without AM and PM")
    days = np.cumsum(steps < -3600) if forward >= back else np.cumsum(-1 * (steps > 3600))
    return UNDATED_START + days - days.min()
