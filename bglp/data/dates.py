"""The calendar dates of a file, with day or month first settled from all of them."""

import datetime
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from bglp.data.options import DateOrder

NO_DATE = np.iinfo(np.int64).min
_EPOCH = datetime.date(1970, 1, 1).toordinal()
# How the months begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_NUMERIC = re.compile(r"(\d{1,4})[-/. 年]+(\d{1,2})[-/. 月]+(\d{1,4})[.日]?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")


def candidates(dates: Sequence[str], order: DateOrder | None) -> dict[str, np.ndarray]:
    """Days since 1970 by each order worth trying, with NO_DATE where a date does not fit it."""
    fields = [_fields(date) for date in dates]
    stated = {found[1] for found in fields if found}
    if None not in stated:  # four-digit years in front, or months by name
        name = "ymd" if stated <= {"ymd"} else "named month"
        return {name: np.array([_day(found, "ymd") for found in fields], np.int64)}
    return {
        name: np.array([_day(found, name) for found in fields], np.int64)
        for name in ([order] if order else ["dmy", "mdy", "ymd"])
    }


def most_regular(days: dict[str, np.ndarray], seconds: np.ndarray) -> str | None:
    """The one order that makes a continuous series of the rows, if there is one.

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
    if match := _NUMERIC.fullmatch(date):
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
