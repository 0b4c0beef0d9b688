"""Predictions that have been scored.

Their rows may be far too many to hold, so they are read only for some systems and people.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bglp.evaluate.metrics import Measure, score
from bglp.evaluate.options import Scoring
from bglp.evaluate.panels import KEYS, Panel, Panels
from bglp.evaluate.quantiles import quantile_columns
from bglp.evaluate.surveillance import RiskTable

BEFORE_REFIT = "y_before_refit"
MOST_POINTS_DRAWN = 1_000_000
"""The most points at one horizon that a figure is drawn from."""

ReadRows = Callable[[Collection[str], Collection[str]], pd.DataFrame]
"""Gives the predictions of these systems for these patients, laid out as `Panels` needs."""


@dataclass(frozen=True)
class Scores:
    """The metrics of some predictions.

    The first two tables are laid out as `metrics.score` gives them.
    """

    final: pd.DataFrame
    before_refit: pd.DataFrame
    """The metrics of the refitted systems, as they were before the refit."""
    by_block: pd.DataFrame
    """For a rolling split, by `KEYS` and block: the points, and their summed squared errors."""

    @classmethod
    def of(
        cls,
        predictions: pd.DataFrame,
        scoring: Scoring,
        risks: RiskTable | None,
        own_metric: Measure | None = None,
    ) -> Self:
        final = score(Panels(predictions), scoring, risks, own_metric)
        before = final.iloc[:0]
        if len(rows := _before_refit(predictions)):
            before = score(Panels(rows), scoring, risks, own_metric)
        return cls(final, before, _by_block(predictions))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return the scores of several groups of people, as if all had been scored at once."""

        def join(tables: list[pd.DataFrame]) -> pd.DataFrame:
            whole = pd.concat([table for table in tables if len(table)] or tables[:1])
            keys = whole.index.to_frame(index=False)
            return whole.take(keys.sort_values(["horizon_min", "patient"], kind="stable").index)

        final, before = join([p.final for p in parts]), join([p.before_refit for p in parts])
        return cls(final, before, pd.concat([part.by_block for part in parts]))


@dataclass(frozen=True)
class Scored:
    """The scores of some predictions, and a way to read the predictions themselves."""

    scores: Scores
    read: ReadRows

    @classmethod
    def of(
        cls,
        predictions: pd.DataFrame,
        scoring: Scoring,
        risks: RiskTable | None,
        own_metric: Measure | None = None,
    ) -> Self:
        """Score a table that is in memory, laid out as `Panels` needs."""

        def read(systems: Collection[str], patients: Collection[str]) -> pd.DataFrame:
            wanted = predictions["system"].isin(systems) & predictions["patient"].isin(patients)
            return predictions[wanted]

        return cls(Scores.of(predictions, scoring, risks, own_metric), read)


class SampledPanels:
    """The panels that figures are drawn from: everyone's, or in a large cohort a sample's."""

    def __init__(self, scored: Scored) -> None:
        self._read, self._points = scored.read, scored.scores.final["points"]
        self._panels: dict[tuple[tuple[str, ...], str | None], Panels] = {}

    @cached_property
    def patients(self) -> list[str]:
        """The patients whom figures show, chosen at random without a look at their forecasts."""
        points = self._points.groupby("patient").max()
        shuffled = points.take(np.random.default_rng(0).permutation(len(points)))
        return sorted(shuffled.index[shuffled.cumsum() - shuffled < MOST_POINTS_DRAWN])

    @property
    def remark(self) -> str:
        """What a caption must add, if there is a sample."""
        drawn, everyone = len(self.patients), len(self._points.index.unique("patient"))
        sample = f" This is from a random sample of {drawn:,} of the {everyone:,} patients."
        return sample if drawn < everyone else ""

    def select(
        self, systems: Collection[str], horizon: int | None = None, patient: str | None = None
    ) -> Iterator[Panel]:
        """As `Panels.select`. `patient` may be anyone, in the sample or not."""
        outside = None if patient in self.patients else patient
        if (key := (tuple(systems), outside)) not in self._panels:
            patients = self.patients if outside is None else [outside]
            self._panels[key] = Panels(self._read(systems, patients))
        return self._panels[key].select(None, horizon, patient)


def before_refit(column: str) -> str:
    """Name the column that holds an estimate as it was before the refit."""
    return BEFORE_REFIT if column == "y_pred" else f"{column}_before_refit"


def _before_refit(predictions: pd.DataFrame) -> pd.DataFrame:
    """The rows of the refitted systems, with their forecasts from before the refit."""
    if BEFORE_REFIT not in predictions:
        return predictions.iloc[:0]
    refitted = predictions["system"][predictions[BEFORE_REFIT].notna()].unique()
    estimates = ["y_pred", *quantile_columns(predictions)]
    earlier = {name: before_refit(name) for name in estimates if before_refit(name) in predictions}
    kept = predictions.filter(
        [*KEYS, "origin", "y_true", *earlier, *earlier.values(), "after_meal"]
    )
    rows = kept[kept["system"].isin(refitted)]
    # A fold may have had no refit.
    return rows.assign(**{name: rows[then].fillna(rows[name]) for name, then in earlier.items()})


def _by_block(predictions: pd.DataFrame) -> pd.DataFrame:
    if "y_trained_once" not in predictions:
        return pd.DataFrame()
    truth = predictions["y_true"].astype(float)
    sums = predictions[[*KEYS, "block"]].assign(
        points=1,
        retrained=(predictions["y_pred"] - truth) ** 2,
        trained_once=(predictions["y_trained_once"] - truth) ** 2,
    )
    sums = sums.groupby([*KEYS, "block"], observed=True).sum().reset_index()
    return sums.astype({"patient": str, "system": str}).set_index([*KEYS, "block"])
