"""The calendar dates of a file, with day or month first settled from all of them."""

import datetime
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from bglp.data.parsing.options import DateOrder

NO_DATE = np.iinfo(np.int64).min
_EPOCH = datetime.date(1970, 1, 1).toordinal()
# How the months begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_NUMERIC = re.compile(r"(\d{1,4})[-/._ 年년]+(\d{1,2})[-/._ 月월]+(\d{1,4})[.日일]?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")


def candidates(dates: Sequence[str], order: DateOrder | None) -> dict[str, np.ndarray]:
    """Return days since 1970 by each order worth trying, with NO_DATE for a misfit."""
    fields = [_fields(date) for date in dates]
    stated = {found[1] for found in fields if found}
    if None not in stated:  # four-digit years in front, or months by name
        name = "ymd" if stated <= {"ymd"} else "named month"
        return {name: np.array([_day(found, "ymd") for found in fields], np.int64)}
    return {
        name: np.array([_day(found, name) for found in fields], np.int64)
        for name in ([order] if order else ["dmy", "mdy", "ymd"])
    }


def is_date(text: str) -> bool:
    return _fields(text) is not None


def look_swapped(dates: Sequence[str]) -> bool:
    """Return whether the dates look half converted.

    A spreadsheet that expects the other order converts the dates it can, wrongly, and leaves those
    with a day over 12 as text.
    """
    fields = [found for found in map(_fields, dates) if found]
    converted = [(int(x[1]), int(x[2])) for x, order in fields if order == "ymd"]
    left = [max(int(x[0]), int(x[1])) for x, order in fields if order is None]
    could_swap = all(day <= 12 for _, day in converted) and any(m != d for m, d in converted)
    return could_swap and min(left, default=0) > 12


def most_regular(days: dict[str, np.ndarray], seconds: np.ndarray) -> str | None:
    """Return the one order that makes a continuous series of the rows, if there is one.

    Misread, consecutive days fall a month or a year apart, and no night runs into a morning.
    """
    first, *others = days
    if all(np.array_equal(days[first], days[other]) for other in others):
        return first
    nights, neighbours = {}, {}
    for order, day in days.items():
        times = np.sort(day * 86_400 + seconds)
        next_day = np.diff(times // 86_400) == 1
        nights[order] = int((next_day & (np.diff(times) <= 3 * 3600)).sum())
        neighbours[order] = int(next_day.sum())
    for evidence, margin in ((nights, 1), (neighbours, 2)):
        best, second, *_ = sorted(evidence, key=evidence.__getitem__, reverse=True)
        if evidence[best] >= 2 * evidence[second] + margin:
            return best
    return None


_Fields = tuple[Sequence[str], str | None]


def _fields(date: str) -> _Fields | None:
    """A date's three numbers, and their order if the date itself shows it."""
    if match := _NUMERIC.fullmatch(date) or _COMPACT.fullmatch(date):
        return match.groups(), "ymd" if len(match[1]) == 4 else None
    plain = unicodedata.normalize("NFKD", date).encode("ascii", "ignore").decode()
    if (dated := _WEEKDAY.sub("", plain)) != plain:
        return _fields(dated)
    words, digits = re.findall(r"[a-z]{3,}", plain), re.findall(r"\d+", plain)
    if len(words) != 1 or len(digits) != 2:
        return None
    for month, pattern in enumerate(_MONTHS, start=1):
        if re.match(pattern, words[0]):
            day, year = digits[::-1] if len(digits[0]) == 4 else digits
            return (day, str(month), year), "dmy"
    return None


def _day(found: _Fields | None, order: str) -> int:
    if found is None:
        return NO_DATE
    parts = dict(zip(found[1] or order, found[0], strict=True))
    if len(parts["y"]) not in (2, 4) or len(parts["d"]) > 2:
        return NO_DATE
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 2000 if year < 69 else 1900
    try:
        return datetime.date(year, int(parts["m"]), int(parts["d"])).toordinal() - _EPOCH
    except ValueError:
        return NO_DATE
