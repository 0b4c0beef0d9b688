"""Who and when is trained on, validated on and scored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
    """Stretches of the timeline, by the index of the person they belong to."""

    name: str
    train: Mapping[int, slice]
    validation: Mapping[int, slice]
    test: Mapping[int, slice]

    def only(self, person: int) -> "Fold":
        parts = (self.train, self.validation, self.test)
        return Fold(self.name, *({person: part[person]} for part in parts))


class Split(Settings):
    kind: Literal["auto", "patient_folds", "last_days", "given"]
    folds: Annotated[int, Field(ge=2)] | None = None
    test_days: PositiveFloat | None = None
    challenge: bool = False
    """Score as the Ohio challenge of 2020 did."""
    validation_share: Annotated[float, Field(gt=0, lt=1)] = 0.2

    @model_validator(mode="after")
    def _has_no_setting_of_another_split(self) -> Self:
        if self.folds and (self.test_days or self.kind not in ("auto", "patient_folds")):
            raise ValueError("folds is for split=patient_folds, and test_days for split=last_days")
        if self.test_days and self.kind not in ("auto", "last_days"):
            raise ValueError("test_days is for split=last_days")
        return self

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
        elif self.kind == "last_days":
            days = self.test_days or USUAL_TEST_DAYS
            tested = f"the last {'day' if days == 1 else f'{days:g} days'} of each person"
        return f"{tested}, scored as in the 2020 challenge" if self.challenge else tested

    def divide(
        self,
        timeline: Timeline,
        steps: Sequence[int],
        own_starts: Sequence[pd.Timestamp | None],
        seed: int,
    ) -> tuple[list[Fold], dict[str, str]]:
        """Return the folds, and the reason for each person who is in none of them."""
        if self.challenge and max(steps) * timeline.interval > CHALLENGE_DELAY_MIN:
            raise InputError(f"split.challenge allows horizons up to {CHALLENGE_DELAY_MIN} minutes")
        train, validation, test, skipped = {}, {}, {}, {}
        by_person = self.kind == "patient_folds"
        for person, own in enumerate(timeline.people()):
            if by_person:
                learn = scored = own
            else:
                cut = self._test_start(timeline, own, own_starts[person])
                learn, scored = slice(own.start, cut), slice(cut, own.stop)
            origins = timeline.origins(learn, steps)
            points = min(len(timeline.origins(scored, [step])) for step in steps)
            if points < FEWEST_TO_SCORE or (by_person and len(origins) < FEWEST_TO_SCORE):
                reason = f"too few points to score ({FEWEST_TO_SCORE} are needed)"
            elif not by_person and len(origins) < FEWEST_TO_LEARN_FROM:
                reason = (
                    f"{len(origins)} usable readings before the test period "
                    f"({FEWEST_TO_LEARN_FROM} are needed)"
                )
            else:
                cut = int(origins[int(len(origins) * (1 - self.validation_share))])
                train[person], validation[person] = slice(own.start, cut), slice(cut, learn.stop)
                test[person] = scored
                continue
            skipped[timeline.patients[person]] = reason

        if not test:
            patient, reason = next(iter(skipped.items()))
            raise InputError(
                f"nobody has enough data for a test on {self.describe()}: {patient} has {reason}; "
                "choose another split or a smaller split.test_days"
            )
        everyone = Fold("all", train, validation, test)
        return self._patient_folds(everyone, seed) if by_person else [everyone], skipped

    def scored_origins(self, timeline: Timeline, span: slice, step: int) -> Rows:
        if not self.challenge:
            return timeline.origins(span, [step])
        delay = CHALLENGE_DELAY_MIN // timeline.interval
        return timeline.origins(slice(span.start + delay, span.stop)) - step

    def _test_start(self, timeline: Timeline, own: slice, given: pd.Timestamp | None) -> int:
        minutes = timeline.minute[own]
        if self.kind == "last_days":
            start = minutes[-1] - (self.test_days or USUAL_TEST_DAYS) * DAY_MIN
        elif given is None:
            raise InputError("split=given needs a cohort with its own test period, such as ohio")
        else:
            start = nearest_slot([given], timeline.interval)[0] * timeline.interval
        return own.start + int(np.searchsorted(minutes, start))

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
            folds.append(
                Fold(
                    name=f"fold{number + 1}",
                    train={p: everyone.train[p] for p in people if p not in unseen},
                    validation={p: everyone.validation[p] for p in people if p not in unseen},
                    test={p: everyone.test[p] for p in people if p in unseen},
                )
            )
        return folds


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
