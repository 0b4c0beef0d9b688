"""A scored run, in the shapes that the report's sections ask for."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from bglp.evaluate.metrics import Measure
from bglp.evaluate.options import Scoring
from bglp.evaluate.scored import SampledPanels, Scored
from bglp.evaluate.statistics import ALPHA, LOWER_IS_BETTER, by_patient, compare_systems
from bglp.evaluate.surveillance import RiskTable
from bglp.report.style import GREY, PALETTE
from bglp.stacking.outline import PERSISTENCE
from bglp.tasks.forecast.report.metric import RMSE, Metric
from bglp.tasks.forecast.report.terms import few_of, inequalities, is_trained
from bglp.tasks.forecast.run_info import RunInfo, SystemInfo

_OFF_THE_SCALE = 3
"""Errors are off the scale above this many times persistence's RMSE for its worst patient."""
_CLAIMS = ["statistic", "p_value", "p_adjusted", "ranks_favour", "mean_favours"]


@dataclass(frozen=True)
class Outcome:
    """A run's scores and tests, as the report's sections ask for them."""

    info: RunInfo
    scoring: Scoring
    risks: RiskTable | None
    panels: SampledPanels
    scores: pd.DataFrame
    entrants: Sequence[str]
    validated: Collection[str]
    """The member that validation data chose, for each run."""
    scores_before_refit: pd.DataFrame
    """Like `scores`, for the systems that were refitted, as they were before it."""
    trials: Mapping[str, int] = field(default_factory=dict)
    """How many trials each searched system had in a fold."""
    sources: int = 1
    """How many runs and outside tables the systems come from."""
    by_block: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The errors in each block of a rolling split, as in `Scores.by_block`."""
    references: Mapping[str, str] = field(default_factory=dict)
    """If the user named a reference: for each other system, the one that it is tested against."""

    @cached_property
    def metric(self) -> Metric:
        """What the report leads with: the run's metric, if it has a value at every horizon."""
        wanted, each = Metric.of(self.info.metric), by_patient(self.scores)
        if wanted.name not in each:
            return RMSE
        has_values = wanted.comparable(each[wanted.name]).notna().groupby("horizon_min").any()
        return wanted if has_values.all() else RMSE

    @cached_property
    def patients(self) -> pd.DataFrame:
        """Metrics by horizon, system and patient, with the seeds averaged."""
        return self._by_patient(self.scores)

    @cached_property
    def means(self) -> pd.DataFrame:
        """Metrics by horizon and system: the mean over patients."""
        return self.patients.groupby(["horizon_min", "system"]).mean()

    @cached_property
    def patients_before_refit(self) -> pd.DataFrame:
        """The table of `patients` as it would be had no system been refitted."""
        before = self.scores_before_refit
        return self._by_patient(pd.concat([self.scores.drop(before.index), before]))

    @cached_property
    def patient_count(self) -> int:
        """How many patients have a value of the leading metric."""
        return len(self.patients[self.metric.name].dropna().index.unique("patient"))

    @cached_property
    def seed_count(self) -> int:
        return len(self.scores.index.unique("seed"))

    @cached_property
    def systems(self) -> dict[str, SystemInfo]:
        return {system.name: system for system in self.info.systems}

    @cached_property
    def seed_sd(self) -> pd.Series:
        """The standard deviation over seeds of the leading metric's mean, by horizon and system."""
        by_seed = self.scores[self.metric.name].groupby(["horizon_min", "system", "seed"]).mean()
        return by_seed.groupby(["horizon_min", "system"]).std()

    @cached_property
    def twins(self) -> dict[str, list[str]]:
        """For each system, the others that are the same system but perhaps for the refit."""
        trained = [x for x in self.scores.index.unique("system") if is_trained(self.systems[x])]
        pairs = []
        for each in (self.patients_before_refit, self.patients):
            rmse = each["rmse"].unstack("system")[trained].to_numpy()
            errors = dict(zip(trained, rmse.T, strict=True))
            pairs += [
                (a, b)
                for a, b in combinations(trained, 2)
                if (a in self.entrants or b in self.entrants)
                and np.allclose(errors[a], errors[b], rtol=1e-6, atol=0)
            ]
        # Earlier releases kept no forecasts from before the refit, but did record a fall-back.
        for system in trained:
            fixed = {winner.fixed for winner in self.info.winners if winner.system == system}
            pairs += [(system, name) for name in trained if fixed == {name}]
        return {a: [b for b in trained if {(a, b), (b, a)} & set(pairs)] for a in self.systems}

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """The table of comparison.csv."""
        directions = LOWER_IS_BETTER | {self.metric.name: not self.metric.maximise}
        rows = compare_systems(self.patients, self.ranked, directions, self.references)
        pairs = list(zip(rows["system_a"], rows["system_b"], strict=True))
        unequal = {
            pair: ", ".join(self.unequal(pair)) for pair in set(pairs) if pair[0] in self.systems
        }
        overall = ", ".join(self.unequal(self.ranked))
        rows["unequal"] = [unequal.get(pair, overall) or None for pair in pairs]
        is_same = [b in self.twins.get(a, ()) for a, b in pairs]
        rows.loc[is_same, _CLAIMS] = np.nan
        rows.loc[is_same, "note"] = "not tested: they are the same system, but for any refit"
        return rows

    @cached_property
    def horizons(self) -> list[int]:
        return [int(horizon) for horizon in self.means.index.unique("horizon_min")]

    @cached_property
    def pictured_horizons(self) -> list[int]:
        """The shortest and the longest, for what takes one picture per horizon."""
        return sorted({self.horizons[0], self.horizons[-1]})

    @cached_property
    def ranked(self) -> list[str]:
        """The entrants by the leading metric on test data, averaged over the horizons."""
        loss = self.metric.loss(self.means[self.metric.name]).groupby("system").mean()
        return list(loss[list(self.entrants)].sort_values(kind="stable").index)

    @cached_property
    def rivals(self) -> list[str]:
        """The entrants after the best, as ranked, except any that is the same system as it."""
        best, *others = self.ranked
        return [name for name in others if name not in self.twins[best]]

    @cached_property
    def baselines(self) -> list[str]:
        return [name for name, system in self.systems.items() if system.role == "baseline"]

    @cached_property
    def leader(self) -> str:
        """The best entrant other than a baseline: the system that the figures follow."""
        return next((name for name in self.ranked if name not in self.baselines), PERSISTENCE)

    @cached_property
    def interval_leader(self) -> str | None:
        """The best entrant that has intervals."""
        if "coverage" not in self.means:
            return None
        has_intervals = self.means["coverage"].notna().groupby("system").all()
        return next((name for name in self.ranked if has_intervals[name]), None)

    @cached_property
    def off_the_scale(self) -> set[str]:
        """The systems whose errors are so large that a figure of them would show nothing else."""
        worst = self.patients["rmse"].groupby(["horizon_min", "system"]).max().unstack("system")
        is_off = worst.gt(_OFF_THE_SCALE * worst[PERSISTENCE], axis=0).any()
        return set(is_off.index[is_off])

    def drawable(self, systems: Iterable[str]) -> tuple[list[str], str]:
        """Return the systems that a figure can show, and a caption's remark on the others."""
        shown, off = ([x for x in systems if (x in self.off_the_scale) == o] for o in (False, True))
        return shown, f" Left out, as far off the scale: {few_of(off)}." if off else ""

    @cached_property
    def featured(self) -> dict[str, str]:
        """The few systems that a figure has room for, with their colours."""
        best = [name for name in self.drawable(self.ranked)[0] if name not in self.baselines]
        baseline = self.baseline(self.horizons[-1])
        return dict(zip(best, PALETTE[:4], strict=False)) | {baseline: GREY}

    @cached_property
    def against_best(self) -> pd.DataFrame:
        """Wilcoxon's test of the best system against each of `rivals`, at each horizon."""
        # The comparison lists the systems as ranked, so the best is always the first of its pairs.
        tests = pd.concat([self.tests("wilcoxon", horizon) for horizon in self.horizons])
        tests = tests[(tests["system_a"] == self.ranked[0]) & tests["system_b"].isin(self.rivals)]
        tests = tests.rename(columns={"system_b": "rival"})
        return tests.assign(significant=tests["p_adjusted"] < ALPHA)

    def unequal(self, systems: Iterable[str]) -> dict[str, str]:
        """Return a clause for each way in which these systems were not trained alike."""
        return inequalities([self.systems[name] for name in systems], self.trials)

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

    def tests(self, test: str, horizon: int, metric: Metric | None = None) -> pd.DataFrame:
        """Return the rows of the comparison for a metric, by default the leading one."""
        rows, name = self.comparison, (metric or self.metric).name
        return rows[
            (rows["metric"] == name) & (rows["horizon_min"] == horizon) & (rows["test"] == test)
        ]

    def standing(self, metric: Metric, horizon: int) -> pd.DataFrame:
        """Return each entrant's `mean` and `sd` over patients, and how it stands against the best.

        `best` marks the best, and `worse` those that are significantly worse than it.
        """
        table = self.table(metric.name, horizon)
        mean = table.mean()
        is_best = metric.loss(mean) == metric.loss(mean).min()
        tests = self.tests("wilcoxon", horizon, metric)
        lost = tests[
            (tests["p_adjusted"] < ALPHA) & tests["ranks_favour"].isin(mean.index[is_best])
        ]
        is_worse = mean.index.isin([*lost["system_a"], *lost["system_b"]]) & ~is_best
        is_worse &= not self.references  # the tests are then not against the best
        return pd.DataFrame({"mean": mean, "sd": table.std(), "best": is_best, "worse": is_worse})

    def baseline(self, horizon: int, metric: Metric = RMSE) -> str:
        """Return the better baseline, against which every gain at this horizon is stated."""
        loss = metric.loss(self.means.loc[horizon, metric.name])
        return str(loss[self.baselines].fillna(np.inf).idxmin())

    def skill(self, horizon: int, metric: Metric = RMSE) -> pd.Series:
        """Return by system, the percentage of the better baseline's error that it removes."""
        error = self.means.loc[horizon, metric.name]
        return metric.gain(error, error[self.baseline(horizon, metric)])

    def _by_patient(self, scores: pd.DataFrame) -> pd.DataFrame:
        each, name = by_patient(scores), self.metric.name
        return each.assign(**{name: self.metric.comparable(each[name])})


def assess(
    predictions: pd.DataFrame | Scored,
    info: RunInfo,
    scoring: Scoring,
    entering: Sequence[str],
    validated: Sequence[str],
    trials: Mapping[str, int] | None = None,
    own_metric: Measure | None = None,
    sources: int = 1,
) -> Outcome:
    """Score the predictions, unless they have been. A table is laid out as `Panels` needs."""
    risks = scoring.risks()
    if isinstance(predictions, pd.DataFrame):
        predictions = Scored.of(predictions, scoring, risks, own_metric)
    panels, scores = SampledPanels(predictions), predictions.scores.final
    before = predictions.scores.before_refit
    about = entering, validated, before, trials or {}, sources, predictions.scores.by_block
    return Outcome(info, scoring, risks, panels, scores, *about)
