"""Results by subgroup of patients."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bglp.evaluate import subgroups
from bglp.evaluate.statistics import ALPHA, holm
from bglp.evaluate.subgroups import FEWEST, NOT_GIVEN
from bglp.files import write_csv
from bglp.report.blocks import Format, p_value, stamped
from bglp.report.page import Block, Plot, Section, Table
from bglp.report.style import BLUE, GREY, WIDTH, shorten
from bglp.tasks.forecast.report.baselines import baseline_phrase
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.tasks.forecast.report.terms import announced
from bglp.tasks.forecast.run_info import RunInfo
from bglp.utils.wording import listed

TABLE_FILE, TESTS_FILE = "subgroups.csv", "subgroup_tests.csv"


def groups_of(info: RunInfo, scored: pd.Index) -> dict[str, pd.Series]:
    """Return by column the group of each patient who was scored."""
    people = [person for person in info.patients if person.id in scored]
    return {
        column: subgroups.divide({one.id: one.covariates.get(column) for one in people}, edges)
        for column, edges in info.groups.items()
    }


@dataclass(frozen=True)
class Subgroups:
    """A run's scores and tests by subgroup, and the report's section on them."""

    outcome: Outcome

    @cached_property
    def groups(self) -> dict[str, pd.Series]:
        return groups_of(self.outcome.info, self.outcome.patients.index.unique("patient"))

    @cached_property
    def table(self) -> pd.DataFrame:
        patients, horizons = self.outcome.patients, self.outcome.horizons
        metrics = list(dict.fromkeys([self.outcome.metric.name, "rmse", "mae"]))
        baselines = {h: patients.loc[(h, self.outcome.baseline(h)), "rmse"] for h in horizons}
        return subgroups.summarise(patients, self.groups, metrics, baselines)

    @cached_property
    def tests(self) -> pd.DataFrame:
        """The tests of whether groups differ in the leader's score, or its lead over a `rival`."""
        rows = pd.DataFrame(list(self._tests()))
        return rows.assign(p_adjusted=holm(rows["p_value"].to_numpy()))

    def write(self, output_dir: Path) -> None:
        """Write both tables, or remove those of an earlier page that had groups."""
        for name in (TABLE_FILE, TESTS_FILE):
            (output_dir / name).unlink(missing_ok=True)
        if self.groups:
            for name, table in ((TABLE_FILE, self.table), (TESTS_FILE, self.tests)):
                write_csv(output_dir / name, stamped(table, announced(self.outcome.info)))

    def verdict(self) -> str:
        """Say in a sentence or two what the tests found."""
        leader, label = self.outcome.leader, self.outcome.metric.label
        made = self.tests.dropna(subset="p_value")
        found = made[made["p_adjusted"] < ALPHA].fillna({"rival": ""})
        clauses = [
            f"{f'its lead over {rival}' if rival else f'its {label}'} differs by {by} at "
            f"{listed(rows['horizon_min'])} minutes"
            for (by, rival), rows in found.groupby(["by", "rival"], sort=False)
        ]
        sentences = []
        if len(made):
            result = "; ".join(clauses) or (
                f"neither its {label} nor its lead differs significantly by "
                f"{listed(made['by'].unique()).replace(' and ', ' or ')}, which does not show "
                "that the groups are alike"
            )
            method = f"Kruskal-Wallis with Holm's adjustment, at {ALPHA}"
            sentences.append(f"For {leader}, {result} ({method}).")
        if untested := [by for by in self.groups if by not in set(made["by"])]:
            sentences.append(
                f"The groups by {listed(untested)} are too small to test: a test needs two "
                f"groups of {FEWEST} patients."
            )
        return " ".join(sentences)

    def section(self) -> Section:
        blocks: list[Block] = []
        if self.groups:
            blocks = [self.verdict(), *map(self._forest, self.outcome.pictured_horizons)]
            blocks += [self._leader_table(), self._tests_table()]
        return Section("Subgroups", blocks)

    def _tests(self) -> Iterator[dict[str, object]]:
        outcome, leader = self.outcome, self.outcome.leader
        apart = (leader, *outcome.baselines, *outcome.twins[leader])
        runner_up = [name for name in outcome.ranked if name not in apart][:1]
        for by, groups in self.groups.items():
            for horizon in outcome.horizons:
                scores = outcome.table(outcome.metric.name, horizon)
                rivals = [outcome.baseline(horizon, outcome.metric), *runner_up]
                leads = {x: outcome.metric.gain(scores[leader], scores[x]) for x in rivals}
                for rival, values in [(None, scores[leader]), *leads.items()]:
                    about = {"by": by, "system": leader, "rival": rival, "horizon_min": horizon}
                    found = subgroups.compare_groups(values, groups)
                    yield {**about, "metric": outcome.metric.name, **found}

    def _of_leader(self, horizon: int, metric: str) -> pd.DataFrame:
        rows = self.table
        own = (rows["system"] == self.outcome.leader) & (rows["horizon_min"] == horizon)
        return rows[own & (rows["metric"] == metric)].reset_index(drop=True)

    def _forest(self, horizon: int) -> Plot:
        outcome = self.outcome
        caption = (
            f"{outcome.leader} at {horizon} minutes, by subgroup: the mean over its patients, with "
            "a 95% interval. The line is the figure for everyone. A group of fewer than "
            f"{FEWEST} patients is too small to judge, and has an open mark and no interval."
        )
        size = (WIDTH, 1.1 + 0.24 * len(self._of_leader(horizon, "skill")))
        return Plot(f"subgroups_{horizon}", caption, partial(self._draw, horizon), size)

    def _draw(self, horizon: int, figure: Figure) -> None:
        outcome, metric = self.outcome, self.outcome.metric
        overall = {
            metric.name: (metric.header, outcome.means.loc[(horizon, outcome.leader), metric.name]),
            "skill": (
                f"Skill over {outcome.baseline(horizon)} (%)",
                outcome.skill(horizon)[outcome.leader],
            ),
        }
        panels = figure.subplots(1, 2, sharey=True)
        for axes, (name, (label, everyone)) in zip(panels, overall.items(), strict=True):
            rows = self._of_leader(horizon, name)
            places = np.arange(len(rows)) + 0.5 * rows["by"].factorize()[0]
            axes.axvline(everyone, color=GREY, linewidth=0.8)
            axes.hlines(places, rows["low"], rows["high"], color=BLUE)
            fill = np.where(rows["low"].notna(), BLUE, "white")
            axes.scatter(rows["value"], places, 22, fill, marker="s", edgecolors=BLUE, zorder=3)
            axes.set_xlabel(label)
            axes.grid(axis="x")
        names = zip(rows["by"], rows["group"], rows["patients"], strict=True)
        panels[0].set_yticks(
            places, [f"{shorten(by, 20)}: {shorten(x, 24)} ({n})" for by, x, n in names]
        )
        panels[0].set_ylim(places.max() + 0.5, -0.5)

    def _leader_table(self) -> Table:
        metric, parts = self.outcome.metric, []
        for horizon in self.outcome.horizons:
            own, skill = (self._of_leader(horizon, name) for name in (metric.name, "skill"))
            columns = {"By": own["by"], "Group": own["group"], "Minutes": horizon}
            columns |= {"Patients": own["patients"], metric.header: own["value"]}
            columns |= {"95% from": own["low"], "95% to": own["high"], "Skill (%)": skill["value"]}
            parts.append(pd.DataFrame(columns))
        formats: dict[str, Format] = dict.fromkeys(
            [metric.header, "95% from", "95% to"], metric.style
        )
        caption = (
            f"{self.outcome.leader} by subgroup, with its skill over "
            f"{baseline_phrase(self.outcome)}. {TABLE_FILE} has every system."
        )
        frame = pd.concat(parts, ignore_index=True)
        return Table("subgroups", caption, frame, formats | {"Skill (%)": "z.1f"}, folded=True)

    def _tests_table(self) -> Table:
        tests, label = self.tests, self.outcome.metric.label
        frame = pd.DataFrame(
            {
                "By": tests["by"],
                "Of": [f"lead over {x}" if isinstance(x, str) else label for x in tests["rival"]],
                "Minutes": tests["horizon_min"],
                "Groups": tests["groups"],
                "Patients": tests["patients"],
                "p": tests["p_value"],
                "Adjusted p": tests["p_adjusted"],
            }
        )
        caption = (
            f"Whether the groups differ for {self.outcome.leader}, adjusted over the whole table. "
            f"Groups of fewer than {FEWEST} patients, and those whose group is {NOT_GIVEN}, are "
            "left out. A lead in an error is each patient's own, in percent."
        )
        formats: dict[str, Format] = {"p": p_value, "Adjusted p": p_value}
        return Table("subgroup_tests", caption, frame, formats, folded=True)
