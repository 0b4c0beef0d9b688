"""A scored run, in the shapes that the report's sections ask for."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bglp.evaluate.options import Scoring
from bglp.evaluate.panels import Panels
from bglp.evaluate.statistics import ALPHA, by_patient, compare_systems
from bglp.evaluate.surveillance import RiskTable
from bglp.report.style import GREY, PALETTE
from bglp.stacking.outline import PERSISTENCE
from bglp.tasks.forecast.run_info import RunInfo, SystemInfo

MOST_MEMBERS = 8


def members_of(systems: Sequence[SystemInfo]) -> list[str]:
    """Return the members, from best to worst on validation data."""

    def error(system: SystemInfo) -> float:
        return float(np.mean(list(system.validation_rmse.values()) or [np.inf]))

    return [system.name for system in sorted(systems, key=error) if system.role == "member"]


def chosen_member(systems: Sequence[SystemInfo]) -> list[str]:
    """Return the member that is best on validation data, or none if there are no such scores."""
    return members_of([system for system in systems if system.validation_rmse])[:1]


def entrants(info: RunInfo, most_members: int = MOST_MEMBERS) -> list[str]:
    """Return who enters the tests, decided without test scores.

    A crowd of members sends its best.
    """
    crowd = members_of(info.systems)
    combined = {name for node in info.graph for name in node.inputs}
    # A few members that feed no combiner are an experiment's results, not its parts.
    if len(set(crowd) - combined) <= MOST_MEMBERS:
        crowd = [name for name in crowd if name in combined]
    left_out = crowd[1:] if len(crowd) > most_members else []
    return [system.name for system in info.systems if system.name not in left_out]


@dataclass(frozen=True)
class Outcome:
    info: RunInfo
    scoring: Scoring
    risks: RiskTable | None
    panels: Panels
    scores: pd.DataFrame
    entrants: Sequence[str]
    validated: Collection[str]
    """The member that validation data chose, for each run."""

    @cached_property
    def patients(self) -> pd.DataFrame:
        """Metrics by horizon, system and patient, with the seeds averaged."""
        return by_patient(self.scores)

    @cached_property
    def means(self) -> pd.DataFrame:
        """Metrics by horizon and system: the mean over patients."""
        return self.patients.groupby(["horizon_min", "system"]).mean()

    @cached_property
    def patient_count(self) -> int:
        return len(self.scores.index.unique("patient"))

    @cached_property
    def roles(self) -> dict[str, str]:
        return {system.name: system.role for system in self.info.systems}

    @cached_property
    def seed_sd(self) -> pd.Series:
        """By horizon and system, how the headline RMSE varies with the seed."""
        by_seed = self.scores["rmse"].groupby(["horizon_min", "system", "seed"]).mean()
        return by_seed.groupby(["horizon_min", "system"]).std()

    @cached_property
    def comparison(self) -> pd.DataFrame:
        return compare_systems(self.patients, self.ranked)

    @cached_property
    def horizons(self) -> list[int]:
        return [int(horizon) for horizon in self.means.index.unique("horizon_min")]

    @cached_property
    def pictured_horizons(self) -> list[int]:
        """The shortest and the longest, for what takes one picture per horizon."""
        return sorted({self.horizons[0], self.horizons[-1]})

    @cached_property
    def ranked(self) -> list[str]:
        """The entrants by their test RMSE, averaged over the horizons."""
        rmse = self.means["rmse"].groupby("system").mean()
        return list(rmse[list(self.entrants)].sort_values(kind="stable").index)

    @cached_property
    def leader(self) -> str:
        """The best entrant other than the baseline: the system that the figures follow."""
        return next((name for name in self.ranked if name != PERSISTENCE), PERSISTENCE)

    @cached_property
    def interval_leader(self) -> str | None:
        """The best entrant that has intervals."""
        if "coverage" not in self.means:
            return None
        has_intervals = self.means["coverage"].notna().groupby("system").all()
        return next((name for name in self.ranked if has_intervals[name]), None)

    @cached_property
    def featured(self) -> dict[str, str]:
        """The few systems that a figure has room for, with their colours."""
        best = [name for name in self.ranked if name != PERSISTENCE]
        return dict(zip(best, PALETTE[:4], strict=False)) | {PERSISTENCE: GREY}

    @cached_property
    def against_best(self) -> pd.DataFrame:
        """Wilcoxon's test of the best system's RMSE against each `rival`'s, at each horizon."""
        # The comparison lists the systems as ranked, so the best is always the first of its pairs.
        tests = pd.concat([self.tests("wilcoxon", horizon) for horizon in self.horizons])
        tests = tests[tests["system_a"] == self.ranked[0]].rename(columns={"system_b": "rival"})
        return tests.assign(significant=tests["p_adjusted"] < ALPHA)

    def table(self, metric: str, horizon: int) -> pd.DataFrame:
        """Return a row for each patient, in the cohort's order, and a column for each entrant."""
        table = self.patients.loc[horizon, metric].unstack("system")[self.ranked]
        return table.loc[[person.id for person in self.info.patients if person.id in table.index]]

    def summary(
        self, headers: Mapping[str, str], means: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """Return a row for each horizon and entrant, with those of the metrics that were scored."""
        means = self.means if means is None else means
        rows = pd.MultiIndex.from_product([self.horizons, self.ranked], names=["Minutes", "System"])
        shown = means.reindex(rows).filter(list(headers)).rename(columns=headers)
        return shown.dropna(how="all").swaplevel().reset_index()

    def tests(self, test: str, horizon: int) -> pd.DataFrame:
        """Return the rows of the comparison for RMSE."""
        rows = self.comparison
        return rows[
            (rows["metric"] == "rmse") & (rows["horizon_min"] == horizon) & (rows["test"] == test)
        ]

    def skill(self, horizon: int) -> pd.Series:
        """Return by system, the percentage of persistence's RMSE that it removes."""
        rmse = self.means.loc[horizon, "rmse"]
        return 100 * (1 - rmse / (rmse[PERSISTENCE] or np.nan))
