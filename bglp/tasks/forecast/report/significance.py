"""Whether chance explains the order of the leaderboard."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bglp.evaluate.statistics import (
    ALPHA,
    FEWEST_FOR_RANKS,
    FEWEST_FOR_WILCOXON,
    critical_difference,
    patients_needed,
)
from bglp.report.blocks import Format, p_value
from bglp.report.page import Block, Plot, Section, Table
from bglp.report.style import BLUE, GREY, RED, WIDTH, shorten
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.tasks.forecast.report.ranks import critical_difference_plot
from bglp.tasks.forecast.report.terms import is_trained
from bglp.utils.wording import counted, listed


def significance_section(outcome: Outcome) -> Section:
    systems = len(outcome.ranked)
    if outcome.references:
        return Section("Terms", _terms(outcome), "what each system saw, and how it was trained")
    if systems < 2:
        return Section("Statistics", [])
    blocks: list[Block] = [
        "The patient is the unit: seeds are averaged first, and readings are never counted as "
        f"independent. {systems} systems enter the tests, chosen without test scores, which makes "
        f"{counted(systems * (systems - 1) // 2, 'pair')} to adjust for. This section is about "
        f"{outcome.metric.label}; comparison.csv has every pair, for other metrics too."
    ]
    if outcome.patient_count < FEWEST_FOR_WILCOXON:
        blocks.append(
            f"Too few patients: there are {outcome.patient_count}, and Wilcoxon's test cannot "
            f"reach p < {ALPHA} with fewer than {FEWEST_FOR_WILCOXON}, even for one pair. "
            f"Friedman's and Nemenyi's tests and the intervals need {FEWEST_FOR_RANKS}. No p-value "
            "is given where a test cannot be made."
        )
    elif outcome.patient_count < patients_needed(systems):
        blocks.append(
            f"With {outcome.patient_count} patients and that many pairs, no adjusted p of "
            f"Wilcoxon's test can be under {ALPHA}, however large the difference: that takes "
            f"{patients_needed(systems)} patients. `bglp compare --systems` tests fewer "
            "pairs, which should be chosen before the results are seen."
        )
    blocks += [_ranks(outcome, horizon) for horizon in _tested_horizons(outcome)]
    blocks += [*_differences(outcome), *_terms(outcome)]
    return Section("Statistics", blocks, "ranks, p-values, and the terms that each system had")


def differences_plot(outcome: Outcome) -> list[Plot]:
    """Return the figure of each system's distance from the best, if there are enough patients."""
    rivals, left_out = outcome.drawable(outcome.rivals)
    if outcome.references or not (rivals and _tested_horizons(outcome)):
        return []
    caption = (
        f"How much worse each system's {outcome.metric.label} is than that of {outcome.ranked[0]}: "
        "the mean over patients with its 95% interval, which is not adjusted for the number of "
        f"pairs. A mark is filled where Wilcoxon's adjusted p is under {ALPHA}. Where that test's "
        "ranks favour the row's system, whatever the mean says, the mark is a red diamond."
        f"{left_out}{_differ_in(outcome, [outcome.ranked[0], *rivals])}"
    )
    size = (WIDTH, 1.2 + 0.22 * len(rivals))
    return [Plot("differences", caption, partial(_draw_differences, outcome, rivals), size)]


def stars_and_terms(outcome: Outcome, starred: Mapping[str, Sequence[bool]]) -> str:
    """Return the end of the caption of a table that sets the entrants against each other."""
    ending = ""
    if any(map(any, starred.values())):
        ending = (
            " A star marks what is significantly worse than the best (Wilcoxon with Holm's "
            f"adjustment, at {ALPHA})."
        )
    if unequal := outcome.unequal(outcome.ranked):
        ending += f" The terms were not equal: {'; '.join(unequal.values())}."
    return ending + _untested_twins(outcome)


def _differ_in(outcome: Outcome, systems: Sequence[str]) -> str:
    unequal = outcome.unequal(systems)
    return f" The systems differ in {listed(unequal)} too." if unequal else ""


def _untested_twins(outcome: Outcome) -> str:
    groups = dict.fromkeys(
        tuple(x for x in outcome.ranked if x == name or x in outcome.twins[name])
        for name in outcome.ranked
    )
    same = "; ".join(listed(group) for group in groups if len(group) > 1)
    return f" These are the same but for any refit, so neither leads: {same}." if same else ""


def _tested_horizons(outcome: Outcome) -> list[int]:
    tables = {horizon: outcome.table(outcome.metric.name, horizon) for horizon in outcome.horizons}
    return [horizon for horizon, each in tables.items() if len(each.dropna()) >= FEWEST_FOR_RANKS]


def _ranks(outcome: Outcome, horizon: int) -> Plot:
    metric = outcome.metric
    table = metric.loss(outcome.table(metric.name, horizon).dropna())
    friedman = outcome.tests("friedman", horizon).iloc[0]
    if pd.isna(friedman["p_value"]):
        overall = f"No Friedman test ({friedman['note']})."
    else:
        p = p_value(friedman["p_value"]).replace("<", "< ")
        overall = f"Friedman: χ² = {friedman['statistic']:.1f}, p {p if '<' in p else '= ' + p}."
    caption = (
        f"Mean rank by {metric.label} at {horizon} minutes over {len(table)} patients; 1 is best. "
        f"A bar joins systems within the critical difference (CD) of Nemenyi's test at {ALPHA}. "
        f"{overall}{_differ_in(outcome, outcome.ranked)}{_untested_twins(outcome)}"
    )
    ranks, critical = table.rank(axis=1).mean(), critical_difference(*table.shape)
    return critical_difference_plot(f"critical_difference_{horizon}", caption, ranks, critical)


def _against_best(outcome: Outcome, horizon: int) -> pd.DataFrame:
    """Return each rival's test, with how far it is `behind` the best, from `low` to `high`."""
    tests = outcome.against_best
    tests = tests[tests["horizon_min"] == horizon].set_index("rival").rename_axis(None)
    behind = -outcome.metric.loss(tests[["difference", "difference_low", "difference_high"]])
    ends = behind.iloc[:, 1:]
    return tests.assign(behind=behind["difference"], low=ends.min(axis=1), high=ends.max(axis=1))


def _behind(outcome: Outcome) -> str:
    metric = outcome.metric
    return f"Shortfall in {metric.label}" if metric.maximise else f"Extra {metric.label}"


def _draw_differences(outcome: Outcome, rivals: Sequence[str], figure: Figure) -> None:
    panels = figure.subplots(1, len(outcome.horizons), sharey=True, squeeze=False)[0]
    rows, unit = np.arange(len(rivals)), outcome.metric.unit
    for axes, horizon in zip(panels, outcome.horizons, strict=True):
        tests = _against_best(outcome, horizon).loc[list(rivals)]
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.hlines(rows, tests["low"], tests["high"], color=BLUE)
        ahead = (tests["ranks_favour"] == tests.index).to_numpy()
        for shown, colour, marker in ((~ahead, BLUE, "o"), (ahead, RED, "D")):
            fill = np.where(tests["significant"][shown], colour, "white")
            extra = tests["behind"][shown]
            axes.scatter(extra, rows[shown], 22, fill, marker=marker, edgecolors=colour, zorder=3)
        axes.set(title=f"{horizon} minutes", xlabel=_behind(outcome) + f" ({unit})" * bool(unit))
        axes.grid(axis="x")
    panels[0].set_yticks(rows, map(shorten, rivals))
    panels[0].set_ylim(len(rivals) - 0.5, -0.5)


def _differences(outcome: Outcome) -> list[Table]:
    if not outcome.rivals:
        return []
    best, metric, parts = outcome.ranked[0], outcome.metric, {}
    for horizon in outcome.horizons:
        loss = metric.loss(outcome.table(metric.name, horizon))
        worse = loss[outcome.rivals].gt(loss[best], axis=0).sum()
        parts[horizon] = _against_best(outcome, horizon).assign(worse=worse)
    headers = {
        "behind": _behind(outcome),
        "low": "95% from",
        "high": "95% to",
        "worse": "Patients it is worse for",
        "ranks_favour": "Ranks favour",
        "p_adjusted": "Adjusted p",
        "unequal": "Also differs in",
    }
    frame = outcome.summary(headers, pd.concat(parts)).dropna(axis=1, how="all")
    formats: dict[str, Format] = dict.fromkeys(list(headers.values())[:3], metric.style)
    formats |= {"Adjusted p": p_value, headers["worse"]: ".0f"}
    return [
        Table("differences", f"Each system against {best}, by {metric.with_unit}.", frame, formats)
    ]


def _terms(outcome: Outcome) -> list[Table]:
    rows = [
        {
            "System": system.name,
            "Made of": system.made_of or None,
            "Sees besides glucose": (", ".join(system.inputs) or "nothing")
            if system.made_of
            else None,
            "Announced": ", ".join(system.announced) or None,
            "Smoothed": "yes" if system.smoothed else None,
            "Refit": "yes" if system.refitted else "no",
            "Trials": outcome.trials.get(system.name, 0),
        }
        for system in map(outcome.systems.__getitem__, outcome.ranked)
        if is_trained(system)
    ]
    caption = "The terms on which each system was trained. Trials are those of one fold."
    return [Table("terms", caption, pd.DataFrame(rows).dropna(axis=1, how="all"))] if rows else []
