"""What the search tried, how it progressed, and which settings mattered."""

import json
import math
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bglp.files import read_csv
from bglp.report.page import Block, Plot, Section, Table
from bglp.report.style import BLUE, GREY, RED, WIDTH, shorten

_PREFIX = "params."
_MOST_LEVELS = 8
_MOST_PANELS = 12
_BEST_TRIALS = 20


def search_section(trials: pd.DataFrame, score: str, output_dir: Path) -> Section:
    """Return the section on `trials`, which is trials.csv and may be empty.

    `score` names its score, lower being better. `output_dir` may hold importances.csv.
    """
    if trials.empty:
        return Section("Search", [])
    trials = trials.reset_index(drop=True).astype({"score": float})
    trials["spent"] = trials.sort_values("trial").groupby("study", dropna=False)["seconds"].cumsum()
    done = trials[(trials["status"] == "complete") & np.isfinite(trials["score"])]
    counts = ", ".join(f"{n} {status}" for status, n in trials["status"].value_counts().items())
    studies = trials["study"].nunique()
    blocks: list[Block] = [
        f"Trials: {counts}"
        + (f", in {studies} separate studies" if studies > 1 else "")
        + ". Every score in this section is from validation data."
    ]
    if not done.empty:
        caption = (
            f"Each complete trial, and the best so far{' in each study' if studies > 1 else ''}, "
            "against the seconds that its study's trials had taken by then. A fit that was already "
            "in the store takes none."
        )
        blocks.append(
            Plot("search_progress", caption, partial(_progress, done, score), (WIDTH, 2.8))
        )
        blocks += _effects_plot(done, score)
        blocks += _importances(output_dir / "importances.csv")
        blocks.append(_best_trials(done, score))
    if not (failed := trials[trials["status"] == "failed"]).empty:
        errors = failed["error"].fillna("").value_counts().rename_axis("Error")
        blocks.append(
            Table("search_errors", "Why trials failed.", errors.reset_index(name="Trials"))
        )
    return Section("Search", blocks)


def _parameters(trials: pd.DataFrame) -> pd.DataFrame:
    names = [name for name in trials if name.startswith(_PREFIX)]
    return trials[names].rename(columns=lambda name: name.removeprefix(_PREFIX))


def _progress(done: pd.DataFrame, score: str, figure: Figure) -> None:
    axes = figure.subplots()
    axes.plot(done["spent"], done["score"], "o", color=GREY, alpha=0.6, markeredgewidth=0)
    for _, study in done.sort_values("trial").groupby("study", dropna=False):
        axes.step(study["spent"], study["score"].cummin(), where="post", color=BLUE, alpha=0.85)
    axes.set(xlabel="Seconds spent", ylabel=score)
    axes.grid(axis="y")


def _effects_plot(done: pd.DataFrame, score: str) -> list[Plot]:
    settings = {
        str(name): values.dropna().map(_choices).explode().dropna().infer_objects()
        for name, values in _parameters(done).items()
        if values.dropna().astype(str).nunique() > 1
    }
    settings = dict(list(settings.items())[:_MOST_PANELS])
    if not settings:
        return []
    # Studies score different data, so only a trial's distance from its own study's best compares.
    excess = done["score"] - done.groupby("study", dropna=False)["score"].transform("min")
    columns = min(len(settings), 3)
    rows = math.ceil(len(settings) / columns)

    def draw(figure: Figure) -> None:
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
        for axes, (name, values) in zip(panels, settings.items(), strict=False):
            _effect(axes, values, excess[values.index].to_numpy())
            axes.set_title(shorten(name, 28))
        for axes in panels[len(settings) :]:
            axes.remove()
        figure.supylabel(f"{score}, less the best", size=9)

    caption = (
        "The effect of each setting: one dot per trial, a bar at the median, lower being better. A "
        "trial that used several values appears under each. The search favours what did well and "
        "varies everything at once, so read these as hints."
    )
    return [Plot("search_effects", caption, draw, (WIDTH * (columns + 1) / 4, 0.8 + 2.2 * rows))]


def _importances(path: Path) -> list[Table]:
    if not path.exists() or (shares := read_csv(path, ["parameter"])).empty:
        return []
    caption = (
        "Optuna's importances (PED-ANOVA), from the complete trials of all studies: how much each "
        "setting sets the best trials apart. With few trials they are rough."
    )
    frame = shares.set_axis(["Setting", "Importance"], axis=1)
    return [Table("search_importances", caption, frame, {"Importance": ".1%"})]


def _choices(value: object) -> list:
    """A parameter's values. trials.csv holds a list as JSON."""
    if isinstance(value, str) and value.startswith("["):
        try:
            value = json.loads(value)
        except ValueError:
            return [value]
    values = value if isinstance(value, list | tuple) else [value]
    return [one if isinstance(one, int | float) else str(one) for one in values]


def _effect(axes: Axes, values: pd.Series, excess: np.ndarray) -> None:
    axes.grid(axis="y")
    numeric = values.dtype.kind in "iuf"
    dots: dict = {"color": BLUE, "alpha": 0.5, "markeredgewidth": 0}
    if numeric and values.nunique() > _MOST_LEVELS:
        axes.plot(values, excess, "o", **dots)
        if values.min() > 0 and values.max() >= 30 * values.min():
            axes.set_xscale("log")
            if values.max() < 200 * values.min():
                axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
        return
    position, levels = pd.factorize(values if numeric else values.astype(str), sort=True)
    axes.plot(
        position + np.random.default_rng(0).uniform(-0.15, 0.15, len(values)), excess, "o", **dots
    )
    medians = pd.Series(excess).groupby(position).median()
    axes.hlines(medians, medians.index - 0.3, medians.index + 0.3, color=RED, linewidth=2, zorder=3)
    labels = [f"{level:.3g}" if numeric else shorten(level, 18) for level in levels]
    axes.set_xticks(range(len(labels)), labels)
    if len(labels) * max(map(len, labels), default=0) > 24:
        axes.set_xticks(range(len(labels)), labels, rotation=40, ha="right", rotation_mode="anchor")


def _best_trials(done: pd.DataFrame, score: str) -> Table:
    ranked = done.sort_values("score", kind="stable")
    several = done["study"].nunique() > 1
    best = ranked.drop_duplicates("study").sort_index() if several else ranked.head(_BEST_TRIALS)
    shown = best[["study", "trial", "score"]].set_axis(["Study", "Trial", score], axis=1)
    parameters = _parameters(best).dropna(axis=1, how="all")
    return Table(
        "search_best",
        ("The best trial of each study." if several else "The best trials.")
        + " trials.csv has all.",
        pd.concat([shown, parameters], axis=1),
        {score: ".3f"} | dict.fromkeys(parameters.select_dtypes(float), ".4g"),
        folded=True,
    )
