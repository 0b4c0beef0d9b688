"""What one file or sheet holds about one person."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bglp.data.parsing.glucose import HIGH_MG_DL, LOW_MG_DL
from bglp.data.parsing.times import Times

NO_TIMES = Times(np.empty(0, np.int64), None, "")


@dataclass
class Recording:
    """One person's readings, events and signals in one file or sheet.

    Times are seconds since 1970 on the file's clock; `offset` from UTC is NaN if unstated.
    """

    format: str
    readings: pd.DataFrame = field(default_factory=lambda: reading_rows(NO_TIMES, [], []))
    events: list[pd.DataFrame] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    unit: str = ""
    date_order: str = ""
    notes: list[str] = field(default_factory=list)
    person: str | None = None
    """The id, if the file gives one that may be shown."""
    owner: int | None = field(default=None, repr=False)
    """A hash of the name or serial number inside, to tell which exports belong together."""
    signals: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The `event_rows` of each further column."""
    source: str | None = None
    """The file, and the sheet or table in it, as messages name them."""
    sheet: str | None = None
    export: Path | None = None
    """The folder whose files are all one person's, where the format has such a folder."""
    mapped: set[str] = field(default_factory=set)
    """The entries of the `columns` setting that were found here."""
    is_guess: bool = False
    """Whether the readings were recognised by their values alone."""
    lack: str | None = None
    """Why there are no readings."""
    fault: str | None = None
    """Why this person cannot be used, though others in the same table can."""

    def absence(self) -> str:
        """Say why there are no readings, if only by the rows that were dropped."""
        counts = [f"{reason}: {count:,}" for reason, count in (+self.dropped).items()]
        return self.lack or "; ".join(["no usable glucose readings", *counts])


def reading_rows(times: Times, glucose: ArrayLike, censored: ArrayLike) -> pd.DataFrame:
    glucose, censored = np.asarray(glucose, float), np.asarray(censored, np.int8)
    glucose = np.where(censored == 0, glucose, np.where(censored < 0, LOW_MG_DL, HIGH_MG_DL))
    return pd.DataFrame({**_timed(times), "glucose": glucose, "censored": censored})


def event_rows(kind: str, times: Times, amounts: ArrayLike, minutes: ArrayLike = 0) -> pd.DataFrame:
    """Return the rows of one kind of event.

    `minutes` is how long an amount was spread over, or how long a rate holds at most. The column
    `dish` tells apart foods that share their time and their amount.
    """
    columns = {"amount": np.asarray(amounts, float), "minutes": np.asarray(minutes, float)}
    rows = pd.DataFrame({**_timed(times), "kind": kind, **columns, "dish": 0})
    return rows[rows["amount"].notna()]


def _timed(times: Times) -> dict[str, np.ndarray | float]:
    return {"time": times.clock, "offset": np.nan if times.offset is None else times.offset}
