"""Reading a plain table by its headers, and where they say nothing by its values."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bglp.data.checks.sensor import is_regular
from bglp.data.formats.columns import best, key, keys, matching, named, only, words
from bglp.data.formats.plain import events, long, readings, vocabulary
from bglp.data.formats.plain.layouts import TableLayout, layout_of
from bglp.data.formats.plain.people import person_column
from bglp.data.formats.plain.timing import find_time
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.options import ReadOptions, setting
from bglp.data.recording import Recording
from bglp.data.tables import limits, numbers
from bglp.data.tables.content import NotData
from bglp.errors import InputError

NAME = "plain table"
_CHOSEN, _GUESSED = -1, vocabulary.VALUE_RANK + 1
_SUMMARY = "(grand|sub)?totals?|sum|average|avg|mean|median|min|max|sd|count|summe|mittelwert"
_MOST_LISTED = 12
_ONE_STUDY_ID = f"is taken to name a person, not the study; if not, set {setting('person_column')}"


def matches(header: Sequence[str], options: ReadOptions) -> bool:
    """Tell whether a row names a column of times, and one of readings or events."""
    if any(re.search(r"\d[-/.:]\d+[-/.:]\d", name) for name in header):
        return False  # a title with a date in it
    if layout_of(header):
        return True
    chosen = [options.glucose_column, *(options.columns or {})]
    data = [name for wanted in chosen for name in matching(header, wanted)]
    data += [
        x for x in header if vocabulary.glucose_rank(x) is not None or vocabulary.amount_use(x)
    ]
    others = [name for name in header if name not in data]
    # pandas writes an index of times under no name.
    indexed = (
        bool(header) and not header[0] and any(vocabulary.glucose_rank(x) in (0, 1) for x in data)
    )
    return bool(
        data and (best(others, vocabulary.TIME) or matching(others, options.time_column) or indexed)
    )


def read(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    """Read a plain table. Raise `NotData` if it has no times, or is both unknown and faulty."""
    context = _context(table, path)
    table, summaries = _without_summaries(table)
    layout, unread = layout_of(list(table.columns)), 0
    chosen = (options.glucose_column, options.time_column, options.person_column)
    if layout and not any(matching(table.columns, x) for x in (*chosen, *(options.columns or {}))):
        table = layout.plain(table)
    if not any(matching(table.columns, x) for x in (chosen[0], *(options.columns or {}))):
        table, unread = long.with_spoken_headers(table, context)
    try:
        recordings = _read(table, context, layout, options)
    except NotData:
        raise
    except InputError:
        ranks = map(vocabulary.glucose_rank, table.columns)
        is_named = matching(table.columns, chosen[0]) or set(ranks) - {None, vocabulary.VALUE_RANK}
        if matches(list(table.columns), options) or (is_named and _has_times(table)):
            raise
        raise NotData(table.attrs["source"], _lacks(table, "glucose", options)) from None
    recordings[0].dropped["summary row"] = summaries
    recordings[0].dropped["row of a rare kind"] = unread
    return recordings


def _context(table: pd.DataFrame, path: Path) -> str:
    """Return the names of a table's file and sheet, which may say what it holds.

    Where the table's own title says so, that is returned alone.
    """
    sheet = table.attrs.get("sheet", "")
    own = table.attrs.get("title") or (sheet if "lists" in table.attrs else "")
    is_telling = vocabulary.is_other_quantity(own) or vocabulary.is_meter(own)
    if is_telling or any(map(vocabulary.is_stream_word, words(own).split())):
        return own
    return f"{path.name.partition('.')[0]} {sheet}"


def _has_times(table: pd.DataFrame) -> bool:
    return any(re.search(r"\d:\d\d", str(cell)) for cell in table.head(5).to_numpy(object).ravel())


def _read(
    table: pd.DataFrame, context: str, layout: TableLayout | None, options: ReadOptions
) -> list[Recording]:
    source, chosen = table.attrs["source"], set(options.columns or {})
    if layout:
        preset = {x: use for x, use in layout.columns.items() if not matching(chosen, x)}
        options = options.model_copy(update={"columns": preset | (options.columns or {})})
    mapped = [name for wanted in options.columns or {} for name in matching(table.columns, wanted)]
    header = [name for name in table.columns if name not in mapped]
    is_own = {"patient", "time"} <= set(header) and ("glucose" in header or "kind" not in header)
    glucose, rank = _named_glucose(table, header, options, is_own)
    header = [name for name in header if glucose is None or name != glucose.name]
    amounts, used, notes = events.find_amounts(table, header, is_own)

    is_side_table = glucose is None and not matching(header, options.time_column)
    is_read = None if glucose is None else glucose.notna()
    wanted_time = None if is_side_table else options.time_column
    try:
        time, timing, time_notes = find_time(table[header], wanted_time, is_read)
    except LookupError:
        raise NotData(source, _lacks(table, "time", options)) from None
    person = person_column(table[header], options, has_readings=glucose is not None)
    used += [*timing, *([] if person is None else [str(person.name)])]
    if person is not None and named([str(person.name)], vocabulary.STUDY) and person.nunique() == 1:
        notes.append(f"column {person.name!r} {_ONE_STUDY_ID}")
    if glucose is None and not options.glucose_column and not vocabulary.is_other_quantity(context):
        guesses = readings.guessed_glucose(table, [name for name in header if name not in used])
        glucose, rank = (table[guesses[0]], _GUESSED) if len(guesses) == 1 else (None, rank)
    if glucose is None and not (amounts or mapped) and len(table) > limits.SIGNAL_ROWS:
        raise NotData(source, f"no glucose or events, and over {limits.SIGNAL_ROWS:,} rows")
    left_out = {}
    if glucose is not None:
        used.append(str(glucose.name))
        if rank >= vocabulary.VALUE_RANK and key(str(time.name)) != "bgts":
            notes.append(f"column {glucose.name!r} is taken to be glucose")
        others = left_out["not a sensor reading"] = readings.other_rows(table, glucose)
        glucose = readings.with_unit(table, glucose.mask(others) if others.any() else glucose)

    recordings = from_columns(
        layout.name if layout else NAME,
        options,
        table,
        time,
        glucose,
        amounts=amounts,
        left_out=left_out,
        marks=_marks(table),
        person=person,
        known=used,
        keep_signals=True,
    )
    if not recordings:
        raise NotData(source, "a header, but no rows with a time")
    for recording in recordings:
        recording.notes += notes + time_notes
        recording.mapped &= chosen
        recording.is_guess = rank == _GUESSED
        if glucose is None:
            recording.lack = _lacks(table, "glucose", options)
        elif rank > vocabulary.SENSOR_RANK:
            # One of a document's several lists is as likely to be a meter's as a sensor's.
            in_doubt = vocabulary.is_meter(context) or table.attrs.get("lists", 1) > 1
            _check_sensor(recording, str(glucose.name), in_doubt)
    if not any(len(recording.readings) for recording in recordings):
        _check_dated(recordings, source)
    return recordings


def _named_glucose(
    table: pd.DataFrame, header: list[str], options: ReadOptions, is_own: bool
) -> tuple[pd.Series | None, int]:
    if options.glucose_column:
        names = matching(header, options.glucose_column)
        return only(table, names, "glucose_column") if names else None, _CHOSEN
    if is_own and "glucose" in header:
        return only(table, ["glucose"], "glucose_column"), _CHOSEN
    return readings.named_glucose(table, header) or (None, _CHOSEN)


def _marks(table: pd.DataFrame) -> dict[str, pd.Series]:
    marks = {}
    if "censored" in table and keys(table["censored"]).isin(["", "0", "1", "00", "10"]).all():
        marks["censored"] = numbers(table["censored"]).fillna(0).clip(-1, 1).astype(np.int8)
    if "is_test" in table:
        marks["is_test"] = table["is_test"].astype("str").str.fullmatch(r"(?i)true|1(\.0)?")
    return marks


def _check_sensor(recording: Recording, header: str, in_doubt: bool) -> None:
    if len(recording.readings) and not is_regular(recording.readings["time"].to_numpy(), in_doubt):
        recording.dropped["finger stick"] += len(recording.readings)
        recording.readings, recording.fault = recording.readings.iloc[:0], None
        recording.lack = (
            f"column {header!r} is as sparse as finger sticks, which are not used; if it is a "
            f"sensor's, name it with {setting('glucose_column')}"
        )


def _check_dated(recordings: Sequence[Recording], source: str) -> None:
    """Refuse events and signals that lack a date or a time of day.

    A day's total or a schedule would be placed at a time at which it was not known.
    """
    logs = [rows for x in recordings for rows in (*x.events, *x.signals.values()) if len(rows)]
    is_daily = sum(map(len, logs)) > 1 and not any((x["time"] % 86_400).any() for x in logs)
    if is_daily or (logs and recordings[0].date_order == "no date"):
        raise NotData(source, "no sensor readings, and its rows lack a date or a time of day")


def _lacks(table: pd.DataFrame, what: str, options: ReadOptions) -> str:
    # No cell is quoted: the rows of an unknown export may hold a name.
    chosen = getattr(options, f"{what}_column")
    listed = ", ".join(repr(name[:40]) for name in table.columns[:_MOST_LISTED])
    more = ", ..." if table.shape[1] > _MOST_LISTED else ""
    problem = f"no column is called {chosen!r}" if chosen else f"no column is clearly the {what}"
    return f"{problem} among {listed}{more}; name one with {setting(what + '_column')}"


def _without_summaries(table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Return the table without closing rows such as 'Average', and how many there were."""
    count = 0
    for row in table.tail(10).to_numpy(object)[::-1]:
        cells = [str(cell) for cell in row if pd.notna(cell)]
        if not named(cells[:1], _SUMMARY) or any(re.search(r"\d:\d|\d{9}", x) for x in cells):
            break
        count += 1
    count = min(count, len(table) - 1)
    return table.iloc[: len(table) - count], count
