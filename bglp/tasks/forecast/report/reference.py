"""Systems tested against a reference that the user chose, as in an ablation."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bglp.evaluate.statistics import ALPHA, patients_for_pairs
from bglp.report.blocks import Format, p_value, shown
from bglp.report.page import Block, Plot, Section, Table
from bglp.report.style import BLUE, GREY, WIDTH, shorten
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.utils.wording import counted, listed

_MOST_IN_THE_ANSWER = 6


def reference_answer(outcome: Outcome) -> str:
    metric, tests = outcome.metric, _tests(outcome)
    kind = "simulated patient" if outcome.info.simulated else "patient"
    references = dict.fromkeys(outcome.references.values())
    figures = (f"{x} has a test {metric.label} of {_means(outcome, x)}" for x in references)
    sentences = [
        f"On {counted(outcome.patient_count, kind)}, the reference {'; '.join(figures)} at "
        f"{listed(outcome.horizons)} minutes."
    ]
    needed = patients_for_pairs(len(outcome.references))
    for system in list(outcome.references)[:_MOST_IN_THE_ANSWER]:
        own = tests[tests["system_a"] == system]
        changes = listed(shown(value, f"+{metric.style}") for value in own["difference"])
        against = f" from {outcome.references[system]}" if len(references) > 1 else ""
        verdict = _verdict(own) if outcome.patient_count >= needed else ""
        sentences.append(f"{system} differs{against} by {changes}{verdict}.")
    if len(outcome.references) > _MOST_IN_THE_ANSWER:
        sentences.append("The table has the others.")
    method = "Wilcoxon's, with Holm's adjustment"
    if outcome.patient_count < needed:
        sentences.append(f"There are too few patients for a test: {method}, needs {needed}.")
    else:
        sentences.append(f"The test is {method}, at {ALPHA}.")
    return " ".join(sentences)


def reference_section(outcome: Outcome) -> Section:
    metric, tests = outcome.metric, _tests(outcome)
    headers = {
        "system_a": "System",
        "horizon_min": "Minutes",
        "system_b": "Reference",
        "difference": f"Change in {metric.label}",
        "difference_low": "95% from",
        "difference_high": "95% to",
        "p_adjusted": "Adjusted p",
        "unequal": "Differs in",
    }
    frame = tests[list(headers)].rename(columns=headers).dropna(axis=1, how="all")
    formats: dict[str, Format] = dict.fromkeys(list(headers.values())[3:6], f"+{metric.style}")
    meaning = (
        f"Each system's {metric.with_unit} less that of its reference, as a mean over patients; "
        f"{metric.better} is better. The p-values are adjusted for the "
        f"{counted(len(outcome.references), 'test')} at each horizon; the intervals are not."
    )
    blocks: list[Block] = [Table("reference", meaning, frame, formats | {"Adjusted p": p_value})]
    systems, left_out = outcome.drawable(outcome.references)
    if systems:
        caption = f"{meaning} A mark is filled where the adjusted p is under {ALPHA}.{left_out}"
        draw = partial(_draw, outcome, tests[tests["system_a"].isin(systems)])
        blocks.append(Plot("reference", caption, draw, (WIDTH, 1.2 + 0.24 * len(systems))))
    return Section("Against the reference", blocks)


def _tests(outcome: Outcome) -> pd.DataFrame:
    return pd.concat([outcome.tests("wilcoxon", horizon) for horizon in outcome.horizons])


def _means(outcome: Outcome, system: str) -> str:
    means = outcome.means.xs(system, level="system")[outcome.metric.name]
    figures = listed(shown(mean, outcome.metric.style) for mean in means)
    return f"{figures} {outcome.metric.unit}".rstrip()


def _verdict(tests: pd.DataFrame) -> str:
    """Say whether a system differs significantly from its reference, and which way.

    The test is of ranks, so they alone say which way a significant difference goes.
    """
    if tests["p_adjusted"].isna().all():
        return ""
    clear = tests[tests["p_adjusted"] < ALPHA]
    ways = np.where(clear["ranks_favour"] == clear["system_a"], "better", "worse")
    clauses = [
        f"significantly {way} at {listed(rows['horizon_min'])} minutes"
        for way, rows in clear.groupby(ways)
    ]
    return f", {' and '.join(clauses) or 'which is not significant'}"


def _draw(outcome: Outcome, tests: pd.DataFrame, figure: Figure) -> None:
    panels = figure.subplots(1, len(outcome.horizons), sharey=True, squeeze=False)[0]
    for axes, (horizon, rows) in zip(panels, tests.groupby("horizon_min"), strict=True):
        places = np.arange(len(rows))
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.hlines(places, rows["difference_low"], rows["difference_high"], color=BLUE)
        fill = np.where(rows["p_adjusted"] < ALPHA, BLUE, "white")
        axes.scatter(rows["difference"], places, 22, fill, edgecolors=BLUE, zorder=3)
        axes.set(title=f"{horizon} minutes", xlabel=f"Change in {outcome.metric.with_unit}")
        axes.grid(axis="x")
    panels[0].set_yticks(places, map(shorten, rows["system_a"]))
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
