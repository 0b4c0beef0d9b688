"""A cohort cleaned and put on its grid, with an account of what that changed."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bglp.data.checks.smoothness import smoothness_cautions
from bglp.data.cohort import EVENT_KINDS, Cohort, Person
from bglp.data.grid import (
    Rows,
    Timeline,
    common_interval,
    one_reading_a_slot,
    own_interval,
    sound_readings,
    to_grid,
)
from bglp.errors import InputError
from bglp.prepare.preprocess import Preprocess
from bglp.prepare.splits import Fold
from bglp.tasks.forecast.run_info import PatientInfo
from bglp.utils.digest import digest
from bglp.utils.wording import named


@dataclass(frozen=True)
class GriddedCohort:
    """A cohort on its grid, with an account of each person and notes for the user."""

    timeline: Timeline
    test_starts: Sequence[pd.Timestamp | None]
    """Where each person's own test period begins, if the cohort defines one."""
    notes: Sequence[str]
    everyone: Sequence[PatientInfo]
    censored: Rows
    """The slots whose reading the sensor gave only as Low or High."""
    cautions: tuple[str, ...]
    """Reasons to doubt every figure from this cohort, as sentences to put above the answer."""

    @classmethod
    def of(cls, cohort: Cohort, preprocess: Preprocess, interval: int | None) -> Self:
        intervals = {person.id: own_interval(person) for person in cohort.people}
        interval = interval or common_interval(list(intervals.values()))
        kept, everyone = [], []
        for person in cohort.people:
            cleaned, reason = preprocess.cleaning.clean(person, interval)
            everyone.append(_account(person, cleaned, reason, interval))
            if reason is None:
                kept.append(cleaned)
        if not kept:
            raise InputError(f"nobody is left: {everyone[0].id} has {everyone[0].skipped}")
        notes = [
            *cohort.notes,
            *_interval_notes(intervals, interval),
            *_event_notes(kept, preprocess.wanted_events),
            *_signal_notes(kept, preprocess),
        ]
        timeline = preprocess.to_grid(replace(cohort, people=tuple(kept)), interval)
        starts = [person.test_start for person in kept]
        censored = censored_rows(kept, timeline)
        return cls(timeline, starts, notes, everyone, censored, smoothness_cautions(kept))

    def patients(
        self, folds: Sequence[Fold], skipped: Mapping[str, str], scored: Rows
    ) -> tuple[PatientInfo, ...]:
        """Return everyone's account, given the folds and the slots that are scored."""
        owners = self.timeline.owner(np.intersect1d(self.censored, scored))
        censored = Counter(self.timeline.patients[owner] for owner in owners)
        tested_in = {self.timeline.patients[p]: fold.name for fold in folds for p in fold.test}
        return tuple(
            info.model_copy(
                update={
                    "censored_scored": censored[info.id],
                    "fold": tested_in.get(info.id),
                    "skipped": info.skipped or skipped.get(info.id),
                }
            )
            for info in self.everyone
        )


def censored_rows(people: Sequence[Person], timeline: Timeline) -> Rows:
    """Return the slots of the people's timeline whose reading is a Low or a High."""
    rows = []
    for person, own in zip(people, timeline.people(), strict=True):
        readings = sound_readings(person)
        marks = readings.assign(glucose=readings["censored"].abs())
        rows.append(timeline.origins(own)[one_reading_a_slot(marks, timeline.interval)[1] > 0])
    return np.concatenate(rows)


def _account(raw: Person, cleaned: Person, reason: str | None, interval: int) -> PatientInfo:
    minutes, _ = slots = _real_slots(cleaned, interval)
    if not cleaned.readings.equals(raw.readings):
        slots = _real_slots(raw, interval)
    length = (minutes[-1] - minutes[0]) // interval + 1 if len(minutes) else 0
    return PatientInfo(
        id=raw.id,
        fingerprint=digest(*slots),
        readings=len(cleaned.readings),
        days=length * interval / (24 * 60),
        filled=length - len(minutes),
        dropped=dict(cleaned.dropped),
        skipped=reason,
    )


def _real_slots(person: Person, interval: int) -> tuple[Sequence[int], Sequence[float]]:
    if sound_readings(person).empty:
        return [], []
    alone = to_grid(Cohort("", (replace(person, events={}),)), interval)
    real = alone.origins(alone.person(0))
    return alone.minute[real], alone.glucose[real]  # type: ignore[return-value]


def _interval_notes(intervals: Mapping[str, int], grid: int) -> Iterator[str]:
    if coarser := [person for person, own in intervals.items() if own > grid]:
        yield (
            f"the grid has {grid} minutes, but the sensor of {named(coarser)} has 15: the slots "
            "between its readings are filled as inputs and never scored (interval=15 changes this)"
        )
    if finer := [person for person, own in intervals.items() if own < grid]:
        yield (
            f"the grid has {grid} minutes, but the sensor of {named(finer)} has 5: each slot "
            "takes its nearest reading, and the others are not used (interval=5 changes this)"
        )


def _event_notes(people: Sequence[Person], wanted: Sequence[str]) -> Iterator[str]:
    absent = []
    for kind in wanted:
        lacking = [person.id for person in people if not len(person.events.get(kind, ()))]
        if len(lacking) == len(people):
            absent.append(kind)
        elif lacking:
            yield f"no {kind} logged for {named(lacking)}: taken as 0"
    if absent:
        yield f"the cohort has no {', '.join(absent)}: left out of the inputs"


def _signal_notes(people: Sequence[Person], preprocess: Preprocess) -> Iterator[str]:
    further = list(dict.fromkeys(name for person in people for name in person.signals))
    for name in preprocess.signals:
        if name not in further:
            choices = ", ".join([*EVENT_KINDS, *further])
            raise InputError(f"preprocess.inputs: the data has no {name}; choose among {choices}")
        if lacking := [person.id for person in people if name not in person.signals]:
            yield f"no {name} logged for {named(lacking)}"
    logged = [kind for kind in EVENT_KINDS if any(len(p.events.get(kind, ())) for p in people)]
    used = (*preprocess.wanted_events, *preprocess.signals)
    if unused := [name for name in (*logged, *further) if name not in used]:
        yield f"not used to forecast: {', '.join(unused)} (preprocess.inputs adds them)"
