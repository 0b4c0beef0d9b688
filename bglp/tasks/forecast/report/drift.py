"""A rolling split's blocks: whether a system ages, and whether training it again helps."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from bglp.evaluate.statistics import ALPHA, against_references
from bglp.report.blocks import Format, p_value
from bglp.report.page import Plot, Section, Table
from bglp.report.style import BLUE, GREY, RED, WIDTH
from bglp.tasks.forecast.report.baselines import baseline_phrase
from bglp.tasks.forecast.report.outcome import Outcome

_RETRAINED, _ONCE, _BASELINE = "Retrained", "Trained once", "Baseline"


def drift_section(outcome: Outcome) -> Section:
    blocks = outcome.by_block
    if blocks.empty or blocks.index.get_level_values("block").max() < 2:
        return Section("", [])
    by_block = _rmse(blocks, "block").groupby(["horizon_min", "system", "block"]).mean()
    frame = by_block.xs(outcome.leader, level="system")
    baseline = {h: by_block.loc[(h, outcome.baseline(h)), _RETRAINED] for h in outcome.horizons}
    frame = frame.assign(**{_BASELINE: pd.concat(baseline)})
    frame = frame.rename_axis(["Minutes", "Block"]).reset_index()
    caption = (
        f"The RMSE of {outcome.leader} in each block, in mg/dL, as a mean over the block's "
        "patients: trained again before each block, and trained only before the first. "
        f"How hard each block was is shown by {baseline_phrase(outcome)}."
    )
    plot = Plot("drift", caption, partial(_draw, frame), (WIDTH, 3.2))
    return Section(
        "Training again",
        [plot, _gain(outcome, blocks), Table("drift", caption, frame, folded=True)],
    )


def _rmse(blocks: pd.DataFrame, *kept: str) -> pd.DataFrame:
    """Return RMSE by horizon, system, patient and the levels `kept`, with the seeds averaged."""
    keys = ["horizon_min", "system", "patient", *kept]
    sums = blocks.groupby([*keys, "seed"]).sum()
    rmse = sums[["retrained", "trained_once"]].div(sums["points"], axis=0) ** 0.5
    return rmse.groupby(keys).mean().set_axis([_RETRAINED, _ONCE], axis=1)


def _gain(outcome: Outcome, blocks: pd.DataFrame) -> Table:
    later = _rmse(blocks[blocks.index.get_level_values("block") > 1])
    systems = [name for name in outcome.ranked if name not in outcome.baselines]
    parts = {}
    for horizon in outcome.horizons:
        table = later.loc[horizon].unstack("system")
        pairs = {(_RETRAINED, name): (_ONCE, name) for name in systems}
        tests = against_references(table, pairs).set_axis(systems)
        parts[horizon] = tests.join(later.loc[horizon].groupby("system").mean())
    headers = {
        _ONCE: _ONCE,
        _RETRAINED: _RETRAINED,
        "difference": "Change",
        "difference_low": "95% from",
        "difference_high": "95% to",
        "p_adjusted": "Adjusted p",
    }
    frame = outcome.summary(headers, pd.concat(parts)).dropna(axis=1, how="all")
    formats: dict[str, Format] = dict.fromkeys(["Change", "95% from", "95% to"], "+z.2f")
    caption = (
        "What training again changes in the RMSE after the first block, in mg/dL. A retrained "
        "system has both newer data and more of it, unless split.train_days is set. The test is "
        f"Wilcoxon's over patients, with Holm's adjustment over the systems, at {ALPHA}."
    )
    return Table("retraining", caption, frame, formats | {"Adjusted p": p_value})


def _draw(frame: pd.DataFrame, figure: Figure) -> None:
    panels = figure.subplots(1, frame["Minutes"].nunique(), squeeze=False)[0]
    for axes, (horizon, rows) in zip(panels, frame.groupby("Minutes"), strict=True):
        for name, colour in ((_BASELINE, GREY), (_ONCE, RED), (_RETRAINED, BLUE)):
            axes.plot(rows["Block"], rows[name], marker="o", color=colour, label=name)
        axes.set(title=f"{horizon} minutes", xlabel="Block")
        axes.set_xticks(rows["Block"][:: 1 + len(rows) // 12])
        axes.grid(axis="y")
    panels[0].set_ylabel("RMSE (mg/dL)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
