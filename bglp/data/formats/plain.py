"""Plain tables: a time and a reading on each row, perhaps with a person, meals and doses."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bglp.data.cohort import MG_DL_PER_MMOL_L
from bglp.data.formats.columns import column, joined, key, keys, named
from bglp.data.formats.signals import further_columns
from bglp.data.glucose import read_glucose, unit_in
from bglp.data.options import ReadOptions, setting
from bglp.data.recording import RATE, Recording, from_columns
from bglp.data.tables import numbers
from bglp.errors import InputError

NAME = "plain table"

# Patterns for the keys of headers, the most telling first.
_UNIT = "(in)?(mgdl|mmoll?)?"
_SUGAR = (
    "gl[uyi][ck](ose|osa|osio|oosi|oza|os|a?emi[ae])?|blutzucker|bloodsugar|blodsocker|blodsukker"
    "|bloedsuiker|verensokeri|血糖[值値]?|葡萄糖|глюкоза"
)
_NOT_A_SERIES = "(?!.*(rate|trend|unit$|time|date|mean|avg|average|fasting|target|alert|type|id$))"
_VALUE = "value|valor|valeur|wert|reading"
_GLUCOSE = (
    f"(cgm|sgv|sg|sensor({_SUGAR})|cgm({_SUGAR}))(value|reading)?{_UNIT}",
    f"(blood|historic)?({_SUGAR}|gl|bgl?)(value|wert|level|reading|concentration)?{_UNIT}",
    f"{_NOT_A_SERIES}.*(gluc|gluk|glyc[ae]|glic|cgm|血糖|глюкоз).*",
    f"({_VALUE})?(mgdl|mmoll?)",
    _VALUE,
)
_TIME = (
    "(display|local)(date)?time",
    "(date(and)?time|timestamp|time|ts|bgts|zeitstempel|zeit|uhrzeit|horodatage|heure|hora|ora"
    "|tijd|tijdstip|tid|tidpunkt|czas|aika|时间|時間|日時|时刻|時刻|время)(utc|local)?",
    "date|datum|fecha|data|day|日期|日付|дата",
    "(?!.*(birth|zone|elapsed|inrange|update)).*(time|date|zeit|fecha|hora|datum|epoch|dttm).*",
    "unnamed0",
)
_PERSON = (
    "(patient|subject|participant|person|user|pt|paciente|proband|study)(id|no|nr|number|code)",
    "patient|subject|participant|person|user|paciente|proband|u?subjid|pid|pnum",
    "id",
)
_ADDED_PERSON = (_PERSON[0], "subject|participant|proband|u?subjid")
_AMOUNTS = {
    "carbs": "(carbs?|carbohydrates?|cho)(input|intake)?(g|grams)?",
    "bolus": "bolus(insulin|dose)?(u|iu|units)?|insulin(bolus|dose)?(u|iu|units)?",
    RATE: "basal(insulin)?(rate|(rate)?(u|iu|units)(h|hr|hour))",
    "basal": "(basal|longacting)(insulin|dose)?(u|iu|units)",
    "activity": "steps|stepcount|activity",
}
_NOT_THE_SENSOR = "cal|mbg|smbg|bgm|calibration|alert|meter|fingerstick|strip|scan"
_SUMMARY = "(grand|sub)?totals?|sum|average|avg|mean|median|min|max|sd|count|summe|mittelwert"
_CLOCK_ALONE = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?[\sA-Za-z.]*([-+]\d\d(:?\d\d)?)?"
_DATE_ALONE = r".*\w[-/. 年]+\w+[-/., 月]+\d.*|(19|20)\d{6}"
_DATE_AND_CLOCK = (
    r".{6,}\d[:h]\d\d.*|.{6,} \d\d?\.\d\d.*|\d{8}T\d{4}.*|\d{9,}([.,]\d+)?|\d{5}[.,]\d+"
)


def matches(header: Sequence[str], options: ReadOptions) -> bool:
    if any(re.search(r"\d[-/.:]\d+[-/.:]\d", name) for name in header):
        return False  # a title with a date in it
    glucose = _best(header, _GLUCOSE, options.glucose_column)
    others = [name for name in header if name not in glucose]
    has_time = bool(_best(others, _TIME, options.time_column))
    # pandas writes an index of times under no name.
    indexed = bool(header) and not header[0] and bool(_best(header, _GLUCOSE[:2], None))
    return bool(glucose) and (has_time or (indexed and options.time_column is None))


def what_is_missing(options: ReadOptions) -> str:
    # No cell is quoted: the rows of an unknown export may hold a name.
    time = repr(options.time_column) if options.time_column else "times"
    glucose = repr(options.glucose_column) if options.glucose_column else "glucose"
    return (
        f"no header has a column of {time} and one of {glucose}; "
        f"add a header, or name them with {setting('time_column')} and {setting('glucose_column')}"
    )


def read(table: pd.DataFrame, options: ReadOptions) -> list[Recording]:
    names = _best(list(table.columns), _GLUCOSE, options.glucose_column)
    table, summaries = _without_summaries(table)
    glucose = _only(table, _in_one_unit(table, names), "glucose_column")
    table = table.drop(columns=glucose.name)
    time = _time(table, options.time_column)
    notes = []
    if named(names, _VALUE) and not options.glucose_column and key(str(time.name)) != "bgts":
        notes.append(f"column {glucose.name!r} is taken to be glucose")
    units = {unit_in(str(x)) for x in column(table, "(glucose)?units?").dropna().unique()}
    if len(units) == 1 and None not in units and not unit_in(str(glucose.name)):
        glucose = glucose.rename(f"{glucose.name} ({units.pop()})")

    amounts = {}
    is_own_layout = {"patient", "time"} <= set(table.columns) and glucose.name == "glucose"
    for kind, pattern in (_AMOUNTS | ({"basal": "basal"} if is_own_layout else {})).items():
        for name in named(table.columns, pattern)[:1]:
            try:
                amounts[kind] = numbers(table[name])
            except InputError as error:
                notes.append(f"column {name!r} is not used ({error})")
    if named(table.columns, "basal(insulin)?") and not is_own_layout:
        notes.append(
            "basal insulin is not used: end its header in (U/h) for a rate, (U) for a dose"
        )
    left_out = {}
    if kinds := named(table.columns, "(event|record|reading)?type"):
        left_out["not a sensor reading"] = keys(table[kinds[0]]).str.fullmatch(_NOT_THE_SENSOR)
    person = person_column(table, options)
    marks = {}
    if "censored" in table and numbers(table["censored"]).fillna(0).isin([-1, 0, 1]).all():
        marks["censored"] = numbers(table["censored"]).fillna(0).astype(np.int8)
    if "is_test" in table:
        marks["is_test"] = keys(table["is_test"]).isin(["true", "1", "10"])
    used = [x.name for x in (time, person, *amounts.values()) if x is not None]
    signals = further_columns(table.drop(columns=[*used, *marks], errors="ignore"))
    recordings = from_columns(
        NAME,
        options,
        time,
        glucose,
        amounts=amounts,
        left_out=left_out,
        person=person,
        signals=signals,
        marks=marks,
    )
    for recording in recordings:
        recording.notes += notes
    for recording in recordings[:1]:
        recording.dropped["summary row"] = summaries
    return recordings


def _without_summaries(table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Closing rows such as 'Average', which hold no time."""
    count = 0
    for row in table.tail(10).to_numpy(object)[::-1]:
        cells = [str(cell) for cell in row if pd.notna(cell)]
        if not named(cells[:1], _SUMMARY) or any(re.search(r"\d:\d|\d{9}", x) for x in cells):
            break
        count += 1
    return table.iloc[: len(table) - count], count


def _in_one_unit(table: pd.DataFrame, names: list[str]) -> list[str]:
    """Of two columns that give the same readings in both units, the one in mg/dL."""
    by_unit = {unit_in(name): name for name in names}
    if len(names) == 2 and set(by_unit) == {"mg/dL", "mmol/L"}:
        mg_dl, mmol_l = (read_glucose(table[by_unit[unit]])[0] for unit in ("mg/dL", "mmol/L"))
        if np.allclose(mg_dl, mmol_l * MG_DL_PER_MMOL_L, rtol=0, atol=2, equal_nan=True):
            return [by_unit["mg/dL"]]
    return names


def _best(header: Sequence[str], patterns: Sequence[str], chosen: str | None) -> list[str]:
    if chosen is not None:
        return [chosen] if chosen in header else [x for x in header if x and key(x) == key(chosen)]
    return next(filter(None, (named(header, pattern) for pattern in patterns)), [])


def _only(table: pd.DataFrame, names: list[str], option: str) -> pd.Series:
    # A header that appears twice has been numbered to tell the columns apart.
    names = names + [x for x in table.columns if x in {f"{name} (2)" for name in names}]
    if len(names) == 1 or (names and all(table[x].equals(table[names[0]]) for x in names)):
        return table[names[0]]
    found = f"could be {' or '.join(map(repr, names))}" if names else "was not found"
    what = option.replace("_", " ")
    raise InputError(f"{table.attrs['source']}: the {what} {found}; set {setting(option)}")


def _time(table: pd.DataFrame, chosen: str | None) -> pd.Series:
    """A column of dates with times; else a date and a clock together; else a clock alone."""

    def holds(name: str, pattern: str) -> bool:
        sample = table[name].dropna().head(50).astype("str")
        return len(sample) > 0 and sample.str.fullmatch(pattern).mean() > 0.5

    header = list(table.columns)
    timely = [name for name in header if any(named([name], pattern) for pattern in _TIME)]
    clocks = [name for name in timely if holds(name, _CLOCK_ALONE)]
    midnights = [name for name in timely if clocks and holds(name, r".*[ T]0?0:00(:00)?")]
    whole = [x for x in timely if holds(x, _DATE_AND_CLOCK) and x not in clocks + midnights]
    dates = [x for x in timely if x not in whole + clocks and holds(x, _DATE_ALONE)]
    names = _best(header if chosen else whole or clocks or timely, _TIME, chosen)
    if names and names[0] in clocks + dates and clocks and dates:
        date = _only(table, [x for x in names if x in dates] or dates, "time_column")
        clock = _only(table, [x for x in names if x in clocks] or clocks, "time_column")
        return joined(date, clock)
    days = [name for name in _best(timely, _TIME[2:3], None) if name not in clocks]
    if names and names[0] in clocks and days and not chosen:
        raise InputError(
            f"{table.attrs['source']}: column {days[0]!r} does not hold dates; to count the days "
            f"from the clock alone, set {setting('time_column')} to {names[0]!r}"
        )
    return _only(table, names, "time_column")


def person_column(
    table: pd.DataFrame, options: ReadOptions, in_export: bool = False
) -> pd.Series | None:
    """In an export a bare 'ID' is the device's own, and 'Patient' may be a name."""
    if options.person_from:
        return None
    chosen = options.person_column
    names = _best(list(table.columns), _ADDED_PERSON if in_export else _PERSON, chosen)
    if chosen is None and len(names) == 1 and key(names[0]) == "id":
        numbers_the_rows = table[names[0]].head(1000).nunique() > 0.9 * min(len(table), 1000)
        names = [] if numbers_the_rows and table[names[0]].nunique() > len(table) / 2 else names
    if names or chosen:
        return _only(table, names, "person_column")
    for name in named(table.columns, "(patient|subject|last|sur|full)?name"):
        if table[name].nunique() > 1:
            raise InputError(
                f"{table.attrs['source']}: column {name!r} tells people apart, but names are not "
                f"shown unless you ask: add a column of ids, or set {setting('person_column')}"
            )
    return None
