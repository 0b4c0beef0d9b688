"""Who and when is trained on, validated on and scored."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat, model_validator

from bglp.data.grid import DAY_MIN, Rows, Timeline, nearest_slot
from bglp.errors import InputError
from bglp.utils.settings import Settings

USUAL_FOLDS = 10
USUAL_TEST_DAYS = 10
FEWEST_TO_LEARN_FROM = 200
FEWEST_TO_SCORE = 20
CHALLENGE_DELAY_MIN = 60


@dataclass(frozen=True)
class Fold:
    """The stretches of the timeline to train, validate and test on, each by its person's index."""

    name: str
    train: Mapping[int, slice]
    validation: Mapping[int, slice]
    test: Mapping[int, slice]

    def only(self, person: int) -> "Fold":
        parts = (self.train, self.validation, self.test)
        return Fold(self.name, *({person: part[person]} for part in parts))


class Split(Settings):
    """The settings that divide a cohort into folds."""

    kind: Literal["auto", "patient_folds", "last_days", "given", "rolling"]
    folds: Annotated[int, Field(ge=2)] | None = None
    test_days: PositiveFloat | None = None
    train_days: PositiveFloat | None = None
    """Learn from only so many of each person's last days before their test period."""
    retrain_days: PositiveFloat | None = None
    """The length of a rolling split's blocks."""
    challenge: bool = False
    """Score as the Ohio challenge of 2020 did."""
    validation_share: Annotated[float, Field(gt=0, lt=1)] = 0.2

    @model_validator(mode="after")
    def _has_no_setting_of_another_split(self) -> Self:
        if self.folds and (self.test_days or self.kind not in ("auto", "patient_folds")):
            raise ValueError("folds is for split=patient_folds, and test_days for split=last_days")
        if self.test_days and self.kind not in ("auto", "last_days", "rolling"):
            raise ValueError("test_days is for split=last_days and split=rolling")
        if (self.kind == "rolling") != bool(self.retrain_days):
            raise ValueError("split=rolling needs retrain_days, which no other split takes")
        if self.retrain_days and self.blocks < 2:
            raise ValueError("retrain_days must be less than test_days, to give two blocks or more")
        if self.retrain_days and self.challenge:
            raise ValueError("challenge is not for split=rolling")
        return self

    @property
    def blocks(self) -> int:
        """How many times the systems are trained as the test period goes by."""
        days = self.test_days or USUAL_TEST_DAYS
        return ceil(round(days / self.retrain_days, 6)) if self.retrain_days else 1

    def settle(self, timeline: Timeline, per_person: bool, has_own: bool) -> Self:
        """Turn `auto` into the split that suits the cohort and the experiment."""
        if self.kind != "auto":
            return self
        days = np.array([len(timeline.origins(own)) / timeline.day for own in timeline.people()])
        long_enough = np.mean(days >= 1.4 * USUAL_TEST_DAYS) >= 0.6
        by_person = len(days) >= USUAL_FOLDS and not (per_person and long_enough)
        choice: dict[str, object]
        if self.challenge or (has_own and not self.folds and not self.test_days):
            choice = {"kind": "given"}
        elif self.folds or (by_person and not self.test_days):
            choice = {"kind": "patient_folds", "folds": self.folds or USUAL_FOLDS}
        else:
            usual = USUAL_TEST_DAYS if long_enough else max(round(np.median(days)) / 4, 0.25)
            choice = {"kind": "last_days", "test_days": self.test_days or usual}
        return self.model_copy(update=choice)

    def describe(self) -> str:
        tested = "the cohort's own test period"
        if self.kind == "patient_folds":
            tested = f"{self.folds or USUAL_FOLDS} folds of unseen people"
        elif self.kind != "given":
            tested = f"the last {_days(self.test_days or USUAL_TEST_DAYS)} of each person"
        if self.retrain_days:
            tested += f", trained again every {_days(self.retrain_days)}"
        if self.train_days:
            tested += f", learning from {_days(self.train_days, '1 day')} a person"
        return f"{tested}, scored as in the 2020 challenge" if self.challenge else tested

    def divide(
        self,
        timeline: Timeline,
        steps: Sequence[int],
        own_starts: Sequence[pd.Timestamp | None],
        seed: int,
    ) -> tuple[list[Fold], dict[str, str]]:
        """Return the folds, and the reason for each person who is in none of them.

        Who is scored does not depend on `train_days`, so that runs that differ in it compare.
        """
        if self.challenge and max(steps) * timeline.interval > CHALLENGE_DELAY_MIN:
            raise InputError(f"split.challenge allows horizons up to {CHALLENGE_DELAY_MIN} minutes")
        learned, test, skipped = {}, {}, {}
        by_person = self.kind == "patient_folds"
        for person, own in enumerate(timeline.people()):
            if by_person:
                learn = scored = own
            else:
                cut = self._test_start(timeline, own, own_starts[person])
                learn, scored = slice(own.start, cut), slice(cut, own.stop)
            origins = len(timeline.origins(learn, steps))
            points = min(len(timeline.origins(scored, [step])) for step in steps)
            if points < FEWEST_TO_SCORE or (by_person and origins < FEWEST_TO_SCORE):
                reason = f"too few points to score ({FEWEST_TO_SCORE} are needed)"
            elif not by_person and origins < FEWEST_TO_LEARN_FROM:
                reason = (
                    f"{origins} usable readings before the test period "
                    f"({FEWEST_TO_LEARN_FROM} are needed)"
                )
            else:
                learned[person], test[person] = learn, scored
                continue
            skipped[timeline.patients[person]] = reason

        if not test:
            patient, reason = next(iter(skipped.items()))
            raise InputError(
                f"nobody has enough data for a test on {self.describe()}: {patient} has {reason}; "
                "choose another split or a smaller split.test_days"
            )
        if self.kind == "rolling":
            return list(self._rolling_folds(timeline, steps, test)), skipped
        everyone = self._fold("all", timeline, steps, learned, test)
        return self._patient_folds(everyone, seed) if by_person else [everyone], skipped

    def searched(self, folds: Sequence[Fold]) -> Sequence[Fold]:
        """Return the folds that have a search. A rolling split's later blocks keep the first's."""
        return folds[:1] if self.kind == "rolling" else folds

    def scored_origins(self, timeline: Timeline, span: slice, step: int) -> Rows:
        if self.kind == "rolling":  # a forecast belongs to the block that it starts in
            return timeline.origins(slice(span.start, span.stop + step), [step])
        if not self.challenge:
            return timeline.origins(span, [step])
        delay = CHALLENGE_DELAY_MIN // timeline.interval
        return timeline.origins(slice(span.start + delay, span.stop)) - step

    def _fold(
        self,
        name: str,
        timeline: Timeline,
        steps: Sequence[int],
        learned: Mapping[int, slice],
        test: Mapping[int, slice],
    ) -> Fold:
        """Divide what may be learned from into training and validation.

        Someone with next to nothing in their `train_days` is scored, but not learned from.
        """
        train, validation = {}, {}
        for person, span in learned.items():
            if self.train_days:
                end = timeline.minute[span.stop - 1] + timeline.interval
                span = slice(_slot_from(timeline, span, end - self.train_days * DAY_MIN), span.stop)
            if len(origins := timeline.origins(span, steps)) >= FEWEST_TO_SCORE:
                cut = int(origins[int(len(origins) * (1 - self.validation_share))])
                train[person], validation[person] = slice(span.start, cut), slice(cut, span.stop)
        if not train:
            raise InputError(f"split.train_days={self.train_days:g} leaves nothing to learn from")
        return Fold(name, train, validation, test)

    def _rolling_folds(
        self, timeline: Timeline, steps: Sequence[int], test: Mapping[int, slice]
    ) -> Iterator[Fold]:
        assert self.retrain_days
        days = self.retrain_days * np.arange(self.blocks) - (self.test_days or USUAL_TEST_DAYS)
        edges = {
            person: [
                *(
                    _slot_from(timeline, span, timeline.minute[span.stop - 1] + d * DAY_MIN)
                    for d in days
                ),
                span.stop,
            ]
            for person, span in test.items()
        }
        for block in range(self.blocks):
            learned = {p: slice(int(timeline.bounds[p]), own[block]) for p, own in edges.items()}
            spans = {person: slice(*own[block : block + 2]) for person, own in edges.items()}
            scored = {
                person: span
                for person, span in spans.items()
                if any(len(self.scored_origins(timeline, span, step)) for step in steps)
            }
            if not scored:
                raise InputError(
                    f"block {block + 1} has no point to score: raise split.retrain_days"
                )
            yield self._fold(f"block{block + 1}", timeline, steps, learned, scored)

    def _test_start(self, timeline: Timeline, own: slice, given: pd.Timestamp | None) -> int:
        if self.kind != "given":
            start = timeline.minute[own.stop - 1] - (self.test_days or USUAL_TEST_DAYS) * DAY_MIN
        elif given is None:
            raise InputError("split=given needs a cohort with its own test period, such as ohio")
        else:
            start = nearest_slot([given], timeline.interval)[0] * timeline.interval
        return _slot_from(timeline, own, start)

    def _patient_folds(self, everyone: Fold, seed: int) -> list[Fold]:
        count, people = self.folds or USUAL_FOLDS, list(everyone.test)
        if count > len(people):
            raise InputError(
                f"split.folds={count} is more than the {len(people)} people with enough data: "
                "lower it, or use split=last_days"
            )
        shuffled = np.random.default_rng(seed).permutation(people).tolist()
        folds = []
        for number in range(count):
            unseen = set(shuffled[number::count])
            learned = [person for person in everyone.train if person not in unseen]
            folds.append(
                Fold(
                    name=f"fold{number + 1}",
                    train={p: everyone.train[p] for p in learned},
                    validation={p: everyone.validation[p] for p in learned},
                    test={p: everyone.test[p] for p in people if p in unseen},
                )
            )
        return folds


def _slot_from(timeline: Timeline, span: slice, minute: float) -> int:
    """Return the first slot of one person's span that is not before a time."""
    return span.start + int(np.searchsorted(timeline.minute[span], minute))


def _days(days: float, one: str = "day") -> str:
    return one if days == 1 else f"{days:g} days"


def blocked_folds(
    timeline: Timeline, rows: Rows, count: int, reach: int
) -> list[tuple[Rows, Rows]]:
    """Cut each person's sorted `rows` into blocks in time. Returns rows to train on and to hold.

    Rows within `reach` of a held block are not trained on, since their targets overlap its own.
    """
    _, first, owner, size = np.unique(
        timeline.owner(rows), return_index=True, return_inverse=True, return_counts=True
    )
    block = (np.arange(len(rows)) - first[owner]) * count // size[owner]
    folds = []
    for number in range(count):
        held = rows[block == number]
        nearby = np.searchsorted(held, rows + reach, "right") > np.searchsorted(held, rows - reach)
        folds.append((rows[~nearby], held))
    return folds
