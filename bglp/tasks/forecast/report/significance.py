"""Whether chance explains the order of the leaderboard."""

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
from bglp.report.blocks import p_value
from bglp.report.page import Block, Plot, Section, Table
from bglp.report.style import BLUE, GREY, RED, WIDTH, shorten
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.tasks.forecast.report.ranks import critical_difference_plot
from bglp.utils.wording import counted


def significance_section(outcome: Outcome) -> Section:
    systems = len(outcome.ranked)
    if systems < 2:
        return Section("Statistics", [])
    blocks: list[Block] = [
        "The patient is the unit: seeds are averaged first, and readings are never counted as "
        f"independent. {systems} systems enter the tests, chosen without test scores, which makes "
        f"{counted(systems * (systems - 1) // 2, 'pair')} to adjust for. This section is about "
        "RMSE; comparison.csv has every pair, for other metrics too."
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
            f"{patients_needed(systems)} patients. `python -m bglp.compare --systems` tests fewer "
            "pairs, which should be chosen before the results are seen."
        )
    tested = [h for h in outcome.horizons if len(outcome.table("rmse", h)) >= FEWEST_FOR_RANKS]
    blocks += [_ranks(outcome, horizon) for horizon in tested]
    if tested:
        caption = (
            f"How much higher each system's RMSE is than that of {outcome.ranked[0]}: the mean "
            "over patients with its 95% interval, which is not adjusted for the number of pairs. "
            f"A mark is filled where Wilcoxon's adjusted p is under {ALPHA}. Where that test's "
            "ranks favour the row's system, whatever the mean says, the mark is a red diamond."
        )
        size = (WIDTH, 1.0 + 0.24 * systems)
        blocks.append(Plot("differences", caption, partial(_draw_differences, outcome), size))
    return Section("Statistics", [*blocks, _differences(outcome)])


def _ranks(outcome: Outcome, horizon: int) -> Plot:
    table = outcome.table("rmse", horizon)
    friedman = outcome.tests("friedman", horizon).iloc[0]
    if pd.isna(friedman["p_value"]):
        overall = f"No Friedman test ({friedman['note']})."
    else:
        p = p_value(friedman["p_value"]).replace("<", "< ")
        overall = f"Friedman: χ² = {friedman['statistic']:.1f}, p {p if '<' in p else '= ' + p}."
    caption = (
        f"Mean rank by RMSE at {horizon} minutes over {len(table)} patients; 1 is best. A bar "
        f"joins systems within the critical difference (CD) of Nemenyi's test at {ALPHA}. {overall}"
    )
    ranks, critical = table.rank(axis=1).mean(), critical_difference(*table.shape)
    return critical_difference_plot(f"critical_difference_{horizon}", caption, ranks, critical)


def _against_best(outcome: Outcome, horizon: int) -> pd.DataFrame:
    tests = outcome.against_best
    return tests[tests["horizon_min"] == horizon].set_index("rival").rename_axis(None)


def _draw_differences(outcome: Outcome, figure: Figure) -> None:
    others = outcome.ranked[1:]
    panels = figure.subplots(1, len(outcome.horizons), sharey=True, squeeze=False)[0]
    rows = np.arange(len(others))
    for axes, horizon in zip(panels, outcome.horizons, strict=True):
        tests = _against_best(outcome, horizon)
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.hlines(rows, -tests["difference_high"], -tests["difference_low"], color=BLUE)
        ahead = (tests["ranks_favour"] == tests.index).to_numpy()
        for shown, colour, marker in ((~ahead, BLUE, "o"), (ahead, RED, "D")):
            fill = np.where(tests["significant"][shown], colour, "white")
            extra = -tests["difference"][shown]
            axes.scatter(extra, rows[shown], 22, fill, marker=marker, edgecolors=colour, zorder=3)
        axes.set(title=f"{horizon} minutes", xlabel="Extra RMSE (mg/dL)")
        axes.grid(axis="x")
    panels[0].set_yticks(rows, map(shorten, others))
    panels[0].set_ylim(len(others) - 0.5, -0.5)


def _differences(outcome: Outcome) -> Table:
    best, *others = outcome.ranked
    parts = {}
    for horizon in outcome.horizons:
        tests, table = _against_best(outcome, horizon), outcome.table("rmse", horizon)
        parts[horizon] = pd.DataFrame(
            {
                "extra": -tests["difference"],
                "low": -tests["difference_high"],
                "high": -tests["difference_low"],
                "worse": table[others].gt(table[best], axis=0).sum(),
                "ranks": tests["ranks_favour"],
                "p": tests["p_adjusted"],
            }
        )
    headers = {
        "extra": "Extra RMSE",
        "low": "95% from",
        "high": "95% to",
        "worse": "Patients it is worse for",
        "ranks": "Ranks favour",
        "p": "Adjusted p",
    }
    frame = outcome.summary(headers, pd.concat(parts)).dropna(axis=1, how="all")
    formats: dict = {"Adjusted p": p_value, headers["worse"]: ".0f"}
    return Table(
        "differences", f"Each system against {best}, in mg/dL.", frame, formats, folded=True
    )
