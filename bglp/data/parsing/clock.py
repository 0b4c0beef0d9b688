"""Putting a person's files on one clock that never jumps: local time at their first reading."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bglp.data.interval import usual_interval

HOUR = 3600
_ZONE_STEP_S, _JITTER_S = 900, 90
# One zone for each common rule of summer time. Only the moments of change matter here.
_RULES = (
    "Europe/London", "Europe/Berlin", "Europe/Helsinki", "America/New_York",
    "Australia/Sydney", "Pacific/Auckland",
)  # fmt: skip
SKIPPED = "in the hour that the clock skipped"
UNTOLD = "in a repeated hour whose two passes cannot be told apart"


@dataclass(frozen=True)
class Resets:
    """The times at which a clock was set to another zone, and how far ahead it was after each."""

    starts: np.ndarray
    ahead: np.ndarray

    def undo(self, times: np.ndarray) -> np.ndarray:
        """Return times as if the clock had never been reset.

        An event in a repeated hour takes the later instant: it is never known early.
        """
        return times - np.r_[0, self.ahead][np.searchsorted(self.starts, times, side="right")]


def undo_resets(times: np.ndarray, rows: pd.DataFrame) -> tuple[np.ndarray, Resets]:
    """Return the readings' times as if the clock had never been reset, as on a journey.

    A reset shows against `sequence`, the seconds that each `sensor` counts for itself.
    """
    none = Resets(times[:0], times[:0])
    if "sequence" not in rows or len(counted := np.flatnonzero(rows["sequence"].notna())) < 2:
        return times, none
    sequence, sensor = (rows[name].to_numpy()[counted] for name in ("sequence", "sensor"))
    began = pd.Series(times[counted]).groupby(sensor).transform("min").to_numpy()
    order = np.lexsort((sequence, sensor, began))
    counted, steps = counted[order], np.diff(sequence[order])
    jumps = np.diff(times[counted]) - steps
    whole = np.rint(jumps / _ZONE_STEP_S) * _ZONE_STEP_S
    is_reset = (np.abs(jumps - whole) <= _JITTER_S) & (whole != 0) & (np.abs(whole) <= 24 * HOUR)
    is_reset &= (steps > 0) & (np.diff(sensor[order]) == 0)
    # A column that does not keep time with the clock is no count of seconds.
    if not is_reset.any() or np.mean(np.abs(jumps) <= _JITTER_S) < 0.8:
        return times, none
    ahead = np.r_[0, np.cumsum(whole * is_reset)].astype(np.int64)
    firsts = np.flatnonzero(is_reset) + 1
    resets = Resets(np.maximum.accumulate(times[counted[firsts]]), ahead[firsts])
    steady = resets.undo(times)
    steady[counted] = times[counted] - ahead
    return steady, resets


def infer_zone(files: Sequence[pd.DataFrame]) -> str | None:
    """Return a zone whose clock change explains an hour that these readings pass through twice."""
    if any(rows["offset"].notna().any() for rows in files) or not any(
        map(_has_doubled_night, files)
    ):
        return None
    for zone in _RULES:
        results = [_offsets_of_readings(rows, zone) for rows in files]
        if any(split for *_, split in results) and not any(x[SKIPPED] for _, x, _ in results):
            return zone
    return None


def place_readings(rows: pd.DataFrame, zone: str | None) -> tuple[pd.DataFrame, Counter[str]]:
    """Give the rows their zone's offsets if they state none, and drop those that have no place."""
    if zone is None or rows.empty or rows["offset"].notna().any():
        return rows, Counter()
    offsets, dropped, _ = _offsets_of_readings(rows, zone)
    return rows.assign(offset=offsets)[~np.isnan(offsets)], dropped


def place_events(rows: pd.DataFrame, zone: str | None) -> pd.DataFrame:
    """Put events on the person's clock.

    An event in a repeated or skipped hour takes the later instant: it is never known early.
    """
    if zone is None or rows.empty or rows["offset"].notna().any():
        return rows
    offsets = _offsets(rows["time"].to_numpy(), zone, summer=False)
    before_the_skip = _offsets(rows["time"].to_numpy() - 2 * HOUR, zone, summer=False)
    return rows.assign(offset=np.where(np.isnan(offsets), before_the_skip, offsets))


def first_offset(readings: pd.DataFrame, zone: str | None) -> float:
    """Return the UTC offset at the first reading, or NaN where none is known."""
    instants = (readings["time"] - readings["offset"]).to_numpy()
    if np.isnan(instants).all():
        return np.nan
    first = np.nanargmin(instants)
    if zone is None:
        return float(readings["offset"].iloc[first])
    local = pd.Timestamp(np.datetime64(int(instants[first]), "s"), tz="UTC").tz_convert(zone)
    return local.utcoffset().total_seconds()


def at_offset(rows: pd.DataFrame, offset: float) -> np.ndarray:
    shift = np.nan_to_num(offset - rows["offset"].to_numpy())
    return rows["time"].to_numpy() + shift.astype(np.int64)


def _has_doubled_night(rows: pd.DataFrame) -> bool:
    """Tell cheaply whether the readings may pass twice through an hour in which clocks go back.

    That is early on a Sunday, and 1970 began on a Thursday.
    """
    times = rows["time"].to_numpy()
    night = np.flatnonzero((times // HOUR - 73) % (7 * 24) < 3)
    return len(night) > 1 and _is_doubled(times[night], rows["glucose"].to_numpy()[night], 150)


def _is_doubled(times: np.ndarray, glucose: np.ndarray, within_s: float) -> bool:
    order = np.argsort(times, kind="stable")
    steps, changes = np.diff(times[order]), np.diff(glucose[order])
    return bool(((steps <= within_s) & ((steps > 0) | (changes != 0))).any())


def _offsets(times: np.ndarray, zone: str, summer: bool) -> np.ndarray:
    """Return the zone's UTC offset at each local time, or NaN for one that the clock skipped.

    `summer` picks the first pass of a repeated hour.
    """
    # Rules are only known, and only worth applying, within living memory.
    clock = pd.DatetimeIndex(times.clip(-(2**31), 2**32).astype("datetime64[s]"))
    local = clock.tz_localize(zone, ambiguous=np.full(len(clock), summer), nonexistent="NaT")
    return (clock - local.tz_convert(None)).total_seconds().to_numpy(copy=True)


def _offsets_of_readings(rows: pd.DataFrame, zone: str) -> tuple[np.ndarray, Counter[str], bool]:
    """Return the readings' UTC offsets in a zone, with NaN for those to drop.

    Also return the counts of the drops, and whether an hour was seen twice and told apart.
    """
    times, glucose = rows["time"].to_numpy(), rows["glucose"].to_numpy()
    offsets, winter = _offsets(times, zone, summer=True), _offsets(times, zone, summer=False)
    dropped = Counter({SKIPPED: int(np.isnan(offsets).sum())})
    repeated = np.flatnonzero(offsets > winter)
    if np.sign(np.diff(times)).sum() < 0:
        repeated = repeated[::-1]
    was_split = False
    for day in np.unique(times[repeated] // (24 * HOUR)):
        hour = repeated[times[repeated] // (24 * HOUR) == day]
        if "sequence" in rows and not np.isnan(sequence := rows["sequence"].to_numpy()[hour]).any():
            hour = hour[np.argsort(sequence, kind="stable")]
        doubled = _is_doubled(times[hour], glucose[hour], 30 * usual_interval(times))
        turns = np.flatnonzero(np.diff(times[hour]) < 0) + 1
        if len(turns) == 1 and (doubled or len(set(times[hour])) == len(hour)):
            offsets[hour[turns[0] :]] = winter[hour[turns[0] :]]
            was_split |= doubled
        elif doubled:
            offsets[hour] = np.nan
            dropped[UNTOLD] += len(hour)
        elif _joins_what_follows(times, times[hour]):
            offsets[hour] = winter[hour]
    return offsets, dropped, was_split


def _joins_what_follows(times: np.ndarray, hour: np.ndarray) -> bool:
    """Tell whether a lone pass of the repeated hour is the second: the longer gap is before it."""
    before = np.min(hour.min() - times, where=times < hour.min(), initial=24 * HOUR)
    after = np.min(times - hour.max(), where=times > hour.max(), initial=24 * HOUR)
    return bool(before > after + HOUR // 12)
