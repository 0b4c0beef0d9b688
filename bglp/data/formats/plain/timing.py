"""Which columns of a plain table give the time."""

import pandas as pd

from bglp.data.formats.columns import best, joined, matching, named, only
from bglp.data.formats.plain.vocabulary import DAY_COUNT, TIME
from bglp.data.parsing.options import setting
from bglp.data.tables import bad_cell, numbers
from bglp.errors import InputError

DAY_ZERO = "2000-01-01"
_MOST_DAYS = 10_000
_CLOCK_ALONE = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?[\sA-Za-z.]*([-+]\d\d(:?\d\d)?)?"
_DATE_ALONE = r".*\w[-/. 年]+\w+[-/., 月]+\d.*|(19|20)\d{6}"
_WRITTEN = r".{6,}\d[:h]\d\d.*"
_DATE_AND_CLOCK = (
    rf"{_WRITTEN}|.{{6,}} \d\d?\.\d\d.*|\d{{8}}T\d{{4}}.*|\d{{9,}}([.,]\d+)?|\d{{5}}[.,]\d+"
)
_EPOCH = r"1\d{9}(\d{3})?(\.\d+)?"


def find_time(
    table: pd.DataFrame, chosen: str | None, is_read: pd.Series | None
) -> tuple[pd.Series, list[str], list[str]]:
    """Return the times, the headers that they come from, and notes. Raises `LookupError` if none.

    A column of dates with times is preferred; then a date and a clock; then a clock alone. Among
    several, the values decide on the rows that hold readings, which `is_read` marks.
    """

    def holds(name: str, pattern: str) -> bool:
        column = table[name]
        sample = column.loc[column.first_valid_index() :].head(1000).dropna().head(50)
        if sample.dtype.kind == "M":  # as text, midnights would lose their clock
            sample = sample.dt.strftime("%Y-%m-%d %H:%M:%S")
        return len(sample) > 0 and sample.astype("str").str.fullmatch(pattern).mean() > 0.5

    header = list(table.columns)
    timely = [name for name in header if any(named([name], pattern) for pattern in TIME)]
    timely += [name for name in matching(header, chosen) if name not in timely]
    if not any(holds(name, f"{_CLOCK_ALONE}|{_DATE_AND_CLOCK}") for name in timely):
        unnamed = [name for name in header if name not in timely]
        timely += [x for x in unnamed if holds(x, f"{_CLOCK_ALONE}|{_WRITTEN}|{_DATE_ALONE}")] or [
            x for x in unnamed if holds(x, _EPOCH)
        ]
    clocks = [name for name in timely if holds(name, _CLOCK_ALONE)]
    midnights = [name for name in timely if clocks and holds(name, r".*[ T]0?0:00(:00)?")]
    whole = [x for x in timely if holds(x, _DATE_AND_CLOCK) and x not in clocks + midnights]
    dates = [x for x in timely if x not in whole + clocks and holds(x, _DATE_ALONE)]
    rows = table[whole] if is_read is None or len(whole) < 2 else table.loc[is_read, whole]
    if len(whole) > 1 and not chosen:
        # A calendar's or an export's date hardly changes, and a meter's time is seldom there.
        distinct = rows.nunique()
        whole = [name for name in whole if 2 * distinct[name] >= distinct.max()]
    names = matching(header, chosen) if chosen else best(whole or clocks or timely, TIME)
    names = names or ([] if chosen else whole or clocks)
    if not names:
        raise LookupError
    if names[0] in clocks + dates and clocks and dates:
        date = only(table, [x for x in names if x in dates] or dates, "time_column")
        clock = only(table, [x for x in names if x in clocks] or clocks, "time_column")
        return joined(date, clock), [str(date.name), str(clock.name)], []
    if len(names) == 2 and set(names) <= set(whole) and rows[names[0]].equals(rows[names[1]]):
        # A start and an end, which differ only for what lasts. That is known at its end.
        return table[names[1]].fillna(table[names[0]]), names, []
    time = only(table, names, "time_column")
    if names[0] not in clocks:
        is_choice = not chosen and best(list(rows.columns), TIME) not in (names, [])
        return time, names, [f"column {time.name!r} is taken to be the time"] if is_choice else []
    if counts := [x for x in named(header, DAY_COUNT) if _counts_days(table, x)]:
        note = f"the dates are not real: column {counts[0]!r} counts days, here from {DAY_ZERO}"
        return joined(_dates(table[counts[0]]), time), [counts[0], *names], [note]
    if not chosen and (days := [x for x in named(timely, TIME[2]) if x not in clocks]):
        raise InputError(
            f"{table.attrs['source']}: column {days[0]!r} does not hold dates; to count the days "
            f"from the clock alone, set {setting('time_column')} to {names[0]!r}"
        )
    return time, names, []


def _counts_days(table: pd.DataFrame, name: str) -> bool:
    cells = table[name].dropna().head(1000).astype("str")
    if cells.empty or cells.str.fullmatch(r"-?[0-9]{1,4}(\.0+)?").mean() <= 0.5:
        return False
    # A bare 'day' may be that of the week or the month, which starts again.
    return not named([name], "day") or numbers(table[name]).dropna().is_monotonic_increasing


def _dates(counts: pd.Series) -> pd.Series:
    days = numbers(counts)
    if (faulty := (days.abs() > _MOST_DAYS) | (days % 1 > 0)).any():
        raise bad_cell(counts, faulty, "is not a count of days")
    distinct = days.dropna().unique()
    dates = pd.Timestamp(DAY_ZERO) + pd.to_timedelta(distinct, unit="D")
    written = days.map(dict(zip(distinct, dates.strftime("%Y-%m-%d"), strict=True)))
    written.attrs = counts.attrs
    return written
