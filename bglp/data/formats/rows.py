"""How a table's columns become recordings, once a format has said which column is which."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from bglp.data.checks import damage
from bglp.data.cohort import MG_DL_PER_MMOL_L
from bglp.data.formats import amounts as doses
from bglp.data.formats import common
from bglp.data.formats.columns import matching, named
from bglp.data.formats.signals import further_columns, signal_name, unused_note
from bglp.data.parsing.glucose import OUT_OF_RANGE, read_glucose, settle_unit, unit_in
from bglp.data.parsing.kinds import IGNORE, RATE, RATE_HOLDS_MIN, SIGNAL, family, parse_use
from bglp.data.parsing.options import ReadOptions, setting
from bglp.data.parsing.times import Times, read_times
from bglp.data.recording import Recording, event_rows, reading_rows
from bglp.data.tables import bad_cell, numbers
from bglp.errors import InputError


def from_columns(
    format: str,
    options: ReadOptions,
    table: pd.DataFrame,
    time: pd.Series | Times,
    glucose: pd.Series | None = None,
    *,
    amounts: Mapping[str, pd.Series] = {},
    minutes: Mapping[str, pd.Series] = {},
    left_out: Mapping[str, pd.Series] = {},
    marks: Mapping[str, pd.Series] = {},
    person: pd.Series | None = None,
    known: Iterable[str] = (),
    keep_signals: bool = False,
) -> list[Recording]:
    """Return one recording for each person in a table.

    `amounts` has a column for each kind of event, and `minutes` how long each lasts. `left_out`
    marks, by reason, the rows whose glucose is not the sensor's. `marks` are further facts about
    each reading: those of `device_marks`, and `censored` and `is_test` as `to_frame` writes them.
    Any other numeric column that is not `known` is kept as a signal, or else named in a note.
    """
    mapped = {name: key for key in options.columns or {} for name in matching(table.columns, key)}
    detected = {column.name for column in amounts.values()}
    amounts, signals = _as_mapped(table, amounts, mapped, options)
    known = set(known) - detected  # a column that the setting overrules is no longer used
    marks = {**({} if glucose is None else common.device_marks(table, options)), **marks}
    offsets = next((table[x] for x in named(table.columns, common.OFFSET) if x not in mapped), None)
    given = (time, offsets, glucose, person, *amounts.values(), *minutes.values(), *marks.values())
    used = [*known, *mapped, *(x.name for x in given if isinstance(x, pd.Series))]
    further, unused = further_columns(table.drop(columns=used, errors="ignore"), keep_signals)
    damage.refuse_spilled_decimals(table, glucose, amounts.values())

    logged = {kind: numbers(column).to_numpy() for kind, column in amounts.items()}
    lasting = {kind: numbers(column).to_numpy() for kind, column in minutes.items()}
    measured = {name: column.to_numpy(float) for name, column in {**further, **signals}.items()}
    reasons = {reason: rows.to_numpy(bool) for reason, rows in left_out.items()}
    excluded = np.any([np.zeros(len(table), bool), *reasons.values()], axis=0)
    values, censored = _glucose(table, glucose, excluded, reasons)
    is_reading = ~np.isnan(values) | (censored != 0)
    is_used = np.any(
        [is_reading, *map(np.isfinite, (*logged.values(), *measured.values()))], axis=0
    )
    if glucose is not None:
        reasons["no glucose value"] = ~is_used & ~np.any([excluded, *reasons.values()], axis=0)
    if isinstance(time, Times):
        times, place = time, np.arange(len(table))
    else:
        reasons["no time"] = is_used & time.isna().to_numpy()
        is_used &= ~reasons["no time"]
        times = read_times(time if is_used.all() else time[is_used], options.date_order)
        if offsets is not None:
            times = common.on_local_clock(times, str(time.name), offsets[is_used], options)
        place = np.cumsum(is_used) - 1

    def times_of(rows: np.ndarray) -> Times:
        offset = None if times.offset is None else times.offset[place[rows]]
        return Times(times.clock[place[rows]], offset, times.order)

    notes = [*_date_notes(times), *unused_note(unused)]
    notes += damage.cut_amount_notes(table, amounts.values())
    stated_unit = None if glucose is None else unit_in(str(glucose.name))
    recordings = []
    for name, rows in rows_by_person(person, is_used).items():
        recording = Recording(format, date_order=times.order, notes=list(notes), person=name)
        recording.mapped = set(mapped.values())
        recording.dropped = Counter({why: int(x[rows].sum()) for why, x in reasons.items()})
        recordings.append(recording)
        rows = rows[is_used[rows]]
        read = rows[is_reading[rows]]
        try:
            where = table.attrs["source"] + ("" if name is None else f", person {name}")
            if len(read):
                recording.unit = settle_unit(values[read], stated_unit, options.unit, where)
        except InputError as error:
            if person is None:
                raise
            recording.fault = str(error)
        mg_dl = values[read] * (MG_DL_PER_MMOL_L if recording.unit == "mmol/L" else 1)
        recording.readings = reading_rows(times_of(read), mg_dl, censored[read])
        for mark, column in marks.items():
            recording.readings[mark] = column.to_numpy()[read]
        for kind, amount in logged.items():
            usual = RATE_HOLDS_MIN if kind == RATE else 0
            span = np.nan_to_num(lasting[kind][rows], nan=usual) if kind in lasting else usual
            log = event_rows(kind, times_of(rows), amount[rows], span)
            if kind == "carbs":
                log = common.numbered_dishes(log, table.iloc[rows[log.index]])
            recording.events.append(log)
        recording.signals = {x: event_rows(x, times_of(rows), measured[x][rows]) for x in measured}
    doses.settle(recordings, {kind: str(column.name) for kind, column in amounts.items()})
    return recordings


def rows_by_person(person: pd.Series | None, is_used: np.ndarray) -> dict[str | None, np.ndarray]:
    if person is None:
        return {None: np.arange(len(is_used))}
    codes, names = person.factorize()
    if (nameless := (codes < 0) & is_used).any():
        problem = (
            f"is no id: fill it in, set {setting('person_column')} to another column, or set "
            f"{setting('person_from')} to file if the file is one person's"
        )
        raise bad_cell(person.astype("str").fillna(""), nameless, problem)
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.searchsorted(codes[order], np.arange(len(names))))[1:]
    ids = [str(int(x) if isinstance(x, float) and x.is_integer() else x) for x in names.tolist()]
    return dict(zip(ids, groups, strict=True))


def _as_mapped(
    table: pd.DataFrame,
    detected: Mapping[str, pd.Series],
    mapped: Mapping[str, str],
    options: ReadOptions,
) -> tuple[Mapping[str, pd.Series], Mapping[str, pd.Series]]:
    """Return the amounts and signals by the `columns` setting, which overrules detection."""
    amounts: dict[str, pd.Series] = {}
    signals = {}
    for name, key in mapped.items():
        use = parse_use((options.columns or {})[key])
        if use.kind == SIGNAL:
            signals[signal_name(name)] = numbers(table[name])
        elif use.kind != IGNORE:
            doses.add(amounts, use, table[name])
    taken = set(map(family, amounts))
    kept = {k: x for k, x in detected.items() if x.name not in mapped and family(k) not in taken}
    return kept | amounts, signals


def _glucose(
    table: pd.DataFrame,
    column: pd.Series | None,
    excluded: np.ndarray,
    reasons: dict[str, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    if column is None:
        return np.full(len(table), np.nan), np.zeros(len(table), np.int8)
    column = column.mask(excluded) if excluded.any() else column
    if damage.is_last_reading_cut(table, column):
        reasons[damage.CUT_OFF] = np.arange(len(table)) == len(table) - 1
        column = column.mask(reasons[damage.CUT_OFF])
    values, censored, reasons[OUT_OF_RANGE] = read_glucose(column)
    return values, censored


def _date_notes(times: Times) -> list[str]:
    if times.order != "no date":
        return []
    return ["the times have no dates: the rows are taken as consecutive days from 2000-01-01"]
