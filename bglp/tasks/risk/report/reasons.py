"""The report's sections on which features drive the risk, in a cohort and in one patient."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from bglp.report.page import Block, Plot, Table
from bglp.report.style import BLUE, GREY, INK, PALE, RED, WIDTH, shorten
from bglp.tasks.risk.results import Explanation, RiskResults
from bglp.tasks.risk.scores import auc

_MOST_FEATURES = 15
_SWARM_BINS = 50
_LOW_TO_HIGH = LinearSegmentedColormap.from_list("value", [BLUE, PALE, RED]).with_extremes(bad=INK)


def shap_blocks(explained: Explanation, waterfalls: int) -> list[Block]:
    rows = min(len(explained.patients.features), _MOST_FEATURES + 1)
    overview = Plot(
        f"shap {explained.cohort}",
        f"SHAP values of the {len(explained.risk)} test patients, a dot each. Black is a missing "
        "value; categories run in alphabetical order. They describe the model, not causes.",
        partial(_overview, explained),
        (WIDTH, 1.2 + 0.32 * rows),
    )
    by_risk = np.argsort(-explained.risk, kind="stable")
    places = np.linspace(0, len(by_risk) - 1, min(waterfalls, len(by_risk))).round().astype(int)
    split = (
        f"What follows explains {explained.system} in the first split, where its test AUC is "
        f"{auc(explained.patients.died, explained.risk):.2f}. Another split gives another model."
    )
    plots = [
        Plot(
            f"waterfall row {explained.patients.rows[patient]}",
            f"From the average risk to that of the patient in row "
            f"{explained.patients.rows[patient]}, who "
            f"{'died' if explained.patients.died[patient] else 'survived'}.",
            partial(_waterfall, explained, patient),
            (WIDTH * 0.8, 1.0 + 0.24 * rows),
        )
        for patient in by_risk[places]
    ]
    return [split, overview, *plots]


def features_table(results: RiskResults, explained: Explanation) -> Table:
    cohort = results.design.clinical.cohorts[explained.cohort]
    frame = pd.DataFrame(
        {
            "Feature": [feature.name for feature in cohort.features],
            "Read as": [" / ".join(feature.levels) or "number" for feature in cohort.features],
            "Missing": np.isnan(cohort.values).sum(axis=0),
            "Splits that kept it": results.times_kept(explained.system, explained.cohort),
        }
    )
    caption = f"How each feature was read, and how often {explained.system} used it."
    ranked = frame.sort_values("Splits that kept it", ascending=False, kind="stable")
    return Table(f"features {explained.cohort}", caption, ranked)


def _overview(explained: Explanation, figure: Figure) -> None:
    bars, swarm = figure.subplots(1, 2, sharey=True, width_ratios=(1, 2))
    sizes = np.abs(explained.shap).mean(axis=0)
    order = np.argsort(-sizes, kind="stable")[:_MOST_FEATURES]
    names = [shorten(explained.patients.features[at].name) for at in order]
    bars.barh(range(len(order)), sizes[order], 0.6, color=BLUE, tick_label=names)
    edges = np.linspace(explained.shap.min(), explained.shap.max(), _SWARM_BINS)
    ranks = pd.DataFrame(explained.patients.values).rank(method="dense") - 1
    shades = (ranks / ranks.max().clip(lower=1)).to_numpy()
    for height, at in enumerate(order):
        values = explained.shap[:, at]
        dots = swarm.scatter(
            values,
            height + _spread(np.digitize(values, edges)),
            14,
            shades[:, at],
            cmap=_LOW_TO_HIGH,
            vmin=0,
            vmax=1,
            plotnonfinite=True,
            linewidths=0,
        )
    swarm.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    bars.set(xlabel="Mean |SHAP|", ylim=(len(order) - 0.5, -0.5))
    bars.locator_params("x", nbins=3)
    swarm.set_xlabel("SHAP: change in risk")
    scale = figure.colorbar(dots, label="Feature value", aspect=30)
    scale.set_ticks([0, 1], labels=["low", "high"])


def _spread(bins: np.ndarray) -> np.ndarray:
    """Offsets that pile the dots of one bin above and below their line in turn."""
    place = pd.Series(bins).groupby(bins).cumcount().to_numpy()
    offsets = (place + 1) // 2 * np.where(place % 2, 1, -1)
    return offsets * min(0.1, 0.4 / max(offsets.max(), 1))


def _waterfall(explained: Explanation, patient: int, figure: Figure) -> None:
    values, features = explained.shap[patient], explained.patients.features
    shown, rest = np.split(np.argsort(-np.abs(values), kind="stable"), [_MOST_FEATURES])
    own = explained.patients.values[patient]
    steps = [
        (f"{shorten(features[at].name)} = {shorten(features[at].show(own[at]), 18)}", values[at])
        for at in shown
    ]
    if len(rest):
        steps.append(("the other features", values[rest].sum()))
    labels, sizes = zip(*reversed(steps), strict=True)
    starts = explained.base + np.cumsum(sizes) - sizes
    axes = figure.subplots()
    colours = [RED if size > 0 else BLUE for size in sizes]
    bars = axes.barh(range(len(sizes)), sizes, 0.6, starts, color=colours, tick_label=labels)
    axes.bar_label(bars, [f"{size:+z.3f}" for size in sizes], padding=3, size=8)
    risk = explained.risk[patient]
    axes.axvline(explained.base, color=GREY, ls=":", lw=1, label=f"average {explained.base:.2f}")
    axes.axvline(risk, color=INK, lw=0.8, label=f"this patient {risk:.2f}")
    axes.use_sticky_edges = False
    axes.margins(x=0.15)
    axes.set_xlabel("Risk")
    figure.legend(loc="lower right", ncols=2)
