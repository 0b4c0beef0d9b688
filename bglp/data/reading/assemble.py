"""One person from all their recordings: on one clock, in order, each reading once."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bglp.data.checks.damage import CUT_OFF
from bglp.data.checks.interpolation import measured_readings
from bglp.data.checks.second_sensor import SECOND_SENSOR, doubled_rows
from bglp.data.checks.sensor import blend
from bglp.data.cohort import Person
from bglp.data.parsing import clock
from bglp.data.parsing.doses import amounts_by_kind
from bglp.data.parsing.glucose import OUT_OF_RANGE
from bglp.data.parsing.kinds import PERCENT, RATE, TEMPORARY_RATE
from bglp.data.parsing.options import ReadOptions, setting
from bglp.data.recording import Recording
from bglp.errors import InputError

DAY = 86_400
HIGHEST_MG_DL = 1000
FARTHEST_S = 3652 * DAY
LONG_GAP_S = 30 * DAY
FEWEST_BETWEEN_LONG_GAPS = 12
HIGHEST_U_PER_H = 35  # no pump can be set higher
INTERPOLATED = "interpolated"
IMPOSSIBLE_RATE = "impossible basal rate"
# Dropped rows are counted for each person. These kinds also get a note.
_NOTES = {
    INTERPOLATED: "some rows were interpolated, not measured, and are taken as gaps; to score them "
    f"anyway, set {setting('interpolated')} to keep",
    IMPOSSIBLE_RATE: f"impossible basal rates (over {HIGHEST_U_PER_H} U/h) are left out, and the "
    "rate before each is taken to hold",
    CUT_OFF: "the file ends within its last number, which is left out",
    OUT_OF_RANGE: "readings out of the sensor's range are taken as gaps, so the highest or lowest "
    "glucose is missing",
    SECOND_SENSOR: "two sensors ran at once, and the earlier one is used until it ends; if they "
    f"are two people's, set {setting('person_column')} or {setting('person_from')}",
}
_CLOCK_CHANGES = "the clock changes; all times are on the clock of the first reading"
_NO_SCHEDULE = "basal is the temporary rates in U/h only: no scheduled rate is logged"
_Placing = Callable[[pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True)
class FilePerson(Person):
    """A person, with how their files were read."""

    formats: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    date_orders: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def assemble(name: str, recordings: Sequence[Recording], options: ReadOptions) -> FilePerson | None:
    """Return the person, or None if no reading is left."""
    if fault := next((x.fault for x in recordings if x.fault), None):
        raise InputError(fault)
    zone = options.timezone
    dropped = sum((recording.dropped for recording in recordings), Counter[str]())
    notes = [note for recording in recordings for note in recording.notes]
    if zone is None and (
        zone := clock.infer_zone([x.readings for x in recordings if len(x.readings)])
    ):
        notes.append(f"an hour repeats, so the clock is taken to change as in {zone}")
    files: list[pd.DataFrame] = []
    for recording in [x for x in recordings if len(x.readings)] or recordings:
        rows, unplaced = clock.place_readings(recording.readings, zone)
        files.append(rows if "sensor" in rows else rows.assign(sensor=len(files)))
        dropped += unplaced
    rows = files[0] if len(files) == 1 else pd.concat(files)
    rows = _keep(rows, rows["glucose"].to_numpy() <= HIGHEST_MG_DL, "over 1,000 mg/dL", dropped)
    rows = _keep(rows, rows["glucose"].to_numpy() >= 0, "negative reading", dropped)
    if rows.empty:
        return None
    rows = _keep(rows, ~_strays(rows["time"].to_numpy()), "dated far from the rest", dropped)

    offset = clock.first_offset(rows, zone)
    steady, resets = clock.undo_resets(clock.at_offset(rows, offset), rows)
    notes += _clock_notes(rows["offset"].to_numpy(), offset, zone)
    notes += [_CLOCK_CHANGES] if len(resets.starts) else []
    rows = _from_one_sensor(rows.assign(time=steady), dropped)
    times, readings = _in_order(rows, dropped)
    notes += _shared_time_notes(times)
    glucose = readings["glucose"].to_numpy()
    if fault := blend(times, glucose):
        raise InputError(
            f"{name}: {fault}. If they are several people's, set {setting('person_column')} or "
            f"{setting('person_from')}; otherwise the times may lack their clock, or AM and PM"
        )
    if options.interpolated == "drop":
        readings = measured_readings(readings)
        dropped[INTERPOLATED] += len(times) - len(readings)
    tests = rows["time"][rows["is_test"].eq(True)] if "is_test" in rows else ()

    def placed(log: pd.DataFrame) -> pd.DataFrame:
        local = clock.at_offset(clock.place_events(log, zone), offset)
        return log.assign(time=resets.undo(local)).drop(columns="offset")

    events = _events(recordings, placed, times, dropped)
    kinds = {kind for x in recordings for log in x.events for kind in log["kind"].unique()}
    notes += [_NO_SCHEDULE] if kinds & {TEMPORARY_RATE, PERCENT} and RATE not in kinds else []
    notes += [note for reason, note in _NOTES.items() if dropped[reason]]
    return FilePerson(
        id=name,
        readings=readings,
        events=events,
        signals=_signals(recordings, placed),
        dropped=dict(+dropped),
        test_start=pd.Timestamp(min(tests), unit="s") if len(tests) else None,
        formats=_distinct([x.format for x in recordings]),
        units=_distinct([x.unit for x in recordings if len(x.readings)]),
        date_orders=_distinct([x.date_order for x in recordings if len(x.readings)]),
        notes=_distinct(notes),
    )


def _keep(rows: pd.DataFrame, kept: np.ndarray, reason: str, dropped: Counter[str]) -> pd.DataFrame:
    dropped[reason] += int((~kept).sum())
    return rows if kept.all() else rows[kept]


def _strays(times: np.ndarray) -> np.ndarray:
    """Mark the readings that lie far from all the others in time.

    Long gaps cut the readings into wears. A stray one is tiny, or years from the middle one.
    """
    ordered = np.sort(times)
    starts = np.flatnonzero(np.diff(ordered, prepend=ordered[0] - 2 * LONG_GAP_S) > LONG_GAP_S)
    if len(starts) == 1:
        return np.zeros(len(times), bool)
    sizes = np.diff(starts, append=len(ordered))
    first, last = ordered[starts], ordered[starts + sizes - 1]
    middle = np.searchsorted(starts, len(ordered) // 2, side="right") - 1
    stray = (sizes < FEWEST_BETWEEN_LONG_GAPS) & (sizes < sizes.max() / 4)
    stray |= np.maximum(first - last[middle], first[middle] - last) > FARTHEST_S
    stray[middle] = False
    return stray[np.searchsorted(first, times, side="right") - 1]


def _from_one_sensor(rows: pd.DataFrame, dropped: Counter[str]) -> pd.DataFrame:
    times, glucose, sensors = (rows[name].to_numpy() for name in ("time", "glucose", "sensor"))
    if (sensors == sensors[0]).all():
        return rows
    repeated, second = doubled_rows(times, glucose, sensors)
    rows = _keep(rows, ~repeated, "repeated reading", dropped)
    return _keep(rows, ~second[~repeated], SECOND_SENSOR, dropped)


def _in_order(rows: pd.DataFrame, dropped: Counter[str]) -> tuple[np.ndarray, pd.DataFrame]:
    times = rows["time"].to_numpy()
    glucose, censored = rows["glucose"].to_numpy(), rows["censored"].to_numpy()
    if not (np.diff(times) > 0).all():
        order = np.lexsort((-np.abs(censored), glucose, times))
        order = order[np.r_[True, (np.diff(times[order]) != 0) | (np.diff(glucose[order]) != 0)]]
        dropped["repeated reading"] += len(times) - len(order)
        times, glucose, censored = times[order], glucose[order], censored[order]
    columns = {"time": times.astype("datetime64[s]"), "glucose": glucose, "censored": censored}
    return times, pd.DataFrame(columns)


def _clock_notes(offsets: np.ndarray, offset: float, zone: str | None) -> list[str]:
    if np.isnan(offset):
        return []
    if np.isnan(offsets).any():
        return [f"only some files state a UTC offset; set {setting('timezone')} to align them"]
    if (offsets != offsets[0]).any():
        return [_CLOCK_CHANGES]
    if offset == 0 and zone is None:
        return [f"times are in UTC; set {setting('timezone')} for the local time of day"]
    return []


def _shared_time_notes(times: np.ndarray) -> list[str]:
    steps, notes = np.diff(times), []
    if (steps == 0).any():
        notes.append("some readings share a time but differ, and a forecast uses their mean")
    if ((steps > 0) & (steps < 30)).any():
        notes.append("some readings are under 30 s apart, and a slot takes only the nearest")
    return [f"{note}; if the clock went back, set {setting('timezone')}" for note in notes]


def _events(
    recordings: Sequence[Recording], placed: _Placing, times: np.ndarray, dropped: Counter[str]
) -> dict[str, pd.Series]:
    files = [placed(rows) for x in recordings for rows in x.events if len(rows)]
    if not files:
        return {}
    rows = pd.concat(files, ignore_index=True)
    rows = _keep(rows, rows["amount"].between(0, 1e6).to_numpy(), "impossible amount", dropped)
    rows = _keep(rows, ~rows.duplicated().to_numpy(), "repeated event", dropped)
    too_fast = rows["kind"].isin([RATE, TEMPORARY_RATE]) & (rows["amount"] > HIGHEST_U_PER_H)
    rows = _keep(rows, ~too_fast.to_numpy(), IMPOSSIBLE_RATE, dropped)
    first, last = times[0] - DAY, times[-1] + DAY
    near = (rows["time"] + 60 * rows["minutes"] >= first) & (rows["time"] <= last)
    rows = _keep(rows, near.to_numpy(), "event over a day outside the readings", dropped)
    return amounts_by_kind(rows, first, times[-1])


def _signals(recordings: Sequence[Recording], placed: _Placing) -> dict[str, pd.Series]:
    files = [placed(rows) for x in recordings for rows in x.signals.values()]
    if not files:
        return {}
    rows = pd.concat(files, ignore_index=True)
    times = rows["time"].to_numpy().astype("datetime64[s]")
    values = rows["amount"].groupby([rows["kind"], times]).mean().rename(None)
    return {name: values[name] for name in values.index.unique(0)}


def _distinct(values: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(values))
