"""For whom the systems do well or badly."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bglp.report.page import Block, Plot, Section, Table
from bglp.report.style import BLUE, GREY, INK, RED, WIDTH, shorten
from bglp.stacking.outline import PERSISTENCE
from bglp.tasks.forecast.report.baselines import baseline_phrase
from bglp.tasks.forecast.report.outcome import Outcome


def patients_section(outcome: Outcome) -> Section:
    systems, left_out = outcome.drawable(outcome.ranked)
    blocks: list[Block] = [
        Plot(
            "patients",
            f"Each patient's RMSE. Boxes span the quartiles, with a line at the median.{left_out}",
            partial(_draw_boxes, outcome, systems),
            (WIDTH, 1.0 + 0.3 * len(systems)),
        )
    ]
    if outcome.leader not in outcome.baselines:
        caption = (
            f"What {outcome.leader} gains over {baseline_phrase(outcome)}, one dot per patient. "
            "It is the worse of the two for those below the line."
        )
        blocks.append(Plot("gains", caption, partial(_draw_gains, outcome), (WIDTH, 2.9)))
    blocks += [_table(outcome, horizon) for horizon in outcome.horizons]
    return Section("Patients", blocks, "for whom each system does well or badly")


def _dot_size(patients: int) -> float:
    return float(np.clip(14 / patients**0.33, 2, 4.5))


def _draw_boxes(outcome: Outcome, systems: list[str], figure: Figure) -> None:
    panels = figure.subplots(1, len(outcome.horizons), sharey=True, squeeze=False)[0]
    rows = np.arange(len(systems))
    for axes, horizon in zip(panels, outcome.horizons, strict=True):
        table = outcome.table("rmse", horizon)[systems]
        low, median, high = table.quantile([0.25, 0.5, 0.75]).to_numpy()
        axes.use_sticky_edges = False
        axes.barh(rows, high - low, 0.66, low, fill=False, edgecolor=INK, linewidth=0.7, zorder=3)
        axes.vlines(median, rows - 0.33, rows + 0.33, color=INK, linewidth=1.6, zorder=3)
        jitter = np.random.default_rng(0).uniform(-0.24, 0.24, len(table))
        dots: dict = {"alpha": 0.55, "markersize": _dot_size(len(table)), "markeredgewidth": 0}
        for row, system in enumerate(systems):
            axes.plot(
                table[system],
                row + jitter,
                "o",
                color=BLUE if system == outcome.leader else GREY,
                **dots,
            )
        axes.set(title=f"{horizon} minutes", xlabel="RMSE (mg/dL)")
        axes.grid(axis="x")
    panels[0].set_yticks(rows, map(shorten, systems))
    panels[0].set_ylim(len(rows) - 0.5, -0.5)


def _draw_gains(outcome: Outcome, figure: Figure) -> None:
    panels = figure.subplots(1, len(outcome.horizons), sharey=True, squeeze=False)[0]
    for axes, horizon in zip(panels, outcome.horizons, strict=True):
        table, baseline = outcome.table("rmse", horizon), outcome.baseline(horizon)
        naive = table[baseline]
        skill = 100 * (1 - table[outcome.leader] / naive.where(naive > 0))
        size = (_dot_size(len(table)) + 0.5) ** 2
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.scatter(naive, skill, size, np.where(skill > 0, BLUE, RED), alpha=0.75, linewidths=0)
        axes.set_title(f"{horizon} min: better for {(skill > 0).sum()} of {len(table)}")
        axes.set_xlabel(f"RMSE of {baseline} (mg/dL)")
        axes.grid(axis="y")
    panels[0].set_ylabel("Skill (%)")


def _table(outcome: Outcome, horizon: int) -> Table:
    points = outcome.table("points", horizon)[PERSISTENCE].astype(int)
    frame = pd.concat([points.rename("Test points"), outcome.table("rmse", horizon)], axis=1)
    return Table(
        f"patients_{horizon}",
        f"RMSE in mg/dL at {horizon} minutes, by patient.",
        frame.rename_axis("Patient").reset_index(),
        {"Test points": ",d"},
        folded=horizon != outcome.horizons[0],
    )
