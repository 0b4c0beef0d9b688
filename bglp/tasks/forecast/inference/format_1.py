"""Whom a system of format 1 learned from, as far as its run's files tell."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bglp.data.cohort import Person
from bglp.data.recognition import Known
from bglp.stacking.outline import PERSISTENCE
from bglp.tasks.forecast.report.stored import read_run

_ONE_FOLD = "all"


@dataclass(frozen=True)
class Tested:
    """What the files of a run of format 1 tell about one of its people."""

    known: Known
    """The person, known by the readings that were scored and by their record's fingerprint."""
    unseen: pd.Interval | None
    """The period that was learned from, if the run's files have none of its readings."""


def tested_people(folder: Path) -> Iterator[Tested]:
    run = read_run(folder)
    if run.info.format_version > 1:
        return
    rows = run.predictions([PERSISTENCE])
    rows["time"] = rows["origin"] + pd.to_timedelta(rows["horizon_min"], unit="min")
    people = {person.id: person for person in run.info.patients}
    for patient, own in rows.groupby(rows["patient"].astype(str)):
        info = people[str(patient)]
        readings = own.groupby("time")["y_true"].first().reset_index(name="glucose")
        learned_until = end = own["time"].max()
        unseen = None
        if info.fold == _ONE_FOLD:
            learned_until = own["origin"].min() - pd.Timedelta(minutes=run.info.interval_min)
            unseen = pd.Interval(end - pd.Timedelta(days=info.days), learned_until)
        known = Known.of(Person(info.id, readings), learned_until)
        yield Tested(known.model_copy(update={"fingerprint": info.fingerprint}), unseen)
