"""What the search tried, how it progressed, and which settings mattered."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bglp.files import read_csv
from bglp.report.page import Block, Plot, Section, Table
from bglp.report.style import BLUE, GREY, RED, WIDTH, shorten
from bglp.utils.wording import counted

_PREFIX = "params."
_MOST_LEVELS = 8
_MOST_PANELS = 12
_BEST_TRIALS = 20


@dataclass(frozen=True)
class Score:
    """What the score of trials.csv is."""

    label: str
    meaning: str = ""
    """A sentence, if the label does not say it all."""
    maximise: bool = False

    def loss(self, scores: pd.Series) -> pd.Series:
        """Return the scores with the sign that makes lower better.

        Applied again, it undoes itself.
        """
        return -scores if self.maximise else scores


def search_section(trials: pd.DataFrame, score: Score, output_dir: Path) -> Section:
    """Return the section on `trials`, which is trials.csv and may be empty.

    `output_dir` may hold importances.csv.
    """
    if trials.empty:
        return Section("Search", [])
    trials = trials.reset_index(drop=True).astype({"score": float})
    trials["loss"] = score.loss(trials["score"])
    path = output_dir / "importances.csv"
    shares = read_csv(path, ["parameter", "system"]) if path.exists() else pd.DataFrame()
    direction = "higher" if score.maximise else "lower"
    opening = f"Every score in this section is from validation data, and {direction} is better."
    blocks: list[Block] = [f"{opening} {score.meaning}".strip()]
    if "system" not in trials or trials["system"].nunique() < 2:
        blocks += _one_search(trials, score, shares, "")
    else:
        for system, own in trials.groupby("system", sort=False):
            own_shares = shares[shares["system"] == system] if len(shares) else shares
            blocks += _one_search(own, score, own_shares, f" of {system}")
    return Section("Search", blocks, "the trials, which settings mattered, and what failed")


def within_scale(losses: pd.Series) -> pd.Series:
    """Mark the losses that can be drawn together.

    One that diverged would flatten all the others.
    """
    behind = losses - losses.min()
    usual = behind[behind > 0].quantile(0.25, "lower") if (behind > 0).sum() > 1 else 0
    return behind <= max(2 * abs(losses.min()), 10 * usual)


def _one_search(trials: pd.DataFrame, score: Score, shares: pd.DataFrame, of: str) -> list[Block]:
    """Return the blocks on one system's search.

    `of` is empty, or tells this search from others in captions and file names.
    """
    by_study = trials.sort_values("trial").groupby("study", dropna=False)
    trials = trials.assign(spent=by_study["seconds"].cumsum())
    done = trials[(trials["status"] == "complete") & np.isfinite(trials["score"])]
    counts = ", ".join(f"{n} {status}" for status, n in trials["status"].value_counts().items())
    studies = f", in {by_study.ngroups} separate studies" if by_study.ngroups > 1 else ""
    blocks: list[Block] = [f"Trials{of}: {counts}{studies}."]
    if not done.empty:
        drawn = done[within_scale(done["loss"])]
        off = len(done) - len(drawn)
        left_out = f" Left out, as far off the scale: {counted(off, 'trial')}." if off else ""
        if not of:  # several searches have one figure of their progress, by the task
            blocks.append(_progress_plot(drawn, score, left_out))
        blocks += [*_effects_plot(drawn, of, left_out), *_importances(shares, of)]
        blocks.append(_best_trials(done, score, of))
    if not (failed := trials[trials["status"] == "failed"]).empty:
        errors = failed["error"].fillna("").value_counts().rename_axis("Error")
        frame = errors.reset_index(name="Trials")[["Trials", "Error"]]
        blocks.append(Table(f"search_errors{of}", f"Why trials{of} failed.", frame))
    return blocks


def _parameters(trials: pd.DataFrame) -> pd.DataFrame:
    names = [name for name in trials if name.startswith(_PREFIX)]
    drawn = trials[names].replace("null", "not set")
    return drawn.rename(columns=lambda name: name.removeprefix(_PREFIX))


def _progress_plot(done: pd.DataFrame, score: Score, left_out: str) -> Plot:
    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot(done["spent"], done["score"], "o", color=GREY, alpha=0.6, markeredgewidth=0)
        for _, study in done.sort_values("trial").groupby("study", dropna=False):
            best = score.loss(study["loss"].cummin())
            axes.step(study["spent"], best, where="post", color=BLUE, alpha=0.85)
        axes.set(xlabel="Seconds spent", ylabel=score.label)
        axes.grid(axis="y")

    each = " in each study" if done["study"].nunique() > 1 else ""
    caption = (
        f"Each complete trial, and the best so far{each}, against the seconds that its study's "
        f"trials had taken by then. A fit that was already in the store takes none.{left_out}"
    )
    return Plot("search_progress", caption, draw, (WIDTH, 2.8))


def _effects_plot(done: pd.DataFrame, of: str, left_out: str) -> list[Plot]:
    settings = {
        str(name): values.dropna().map(_choices).explode().dropna().infer_objects()
        for name, values in _parameters(done).items()
        if values.dropna().astype(str).nunique() > 1
    }
    settings = dict(list(settings.items())[:_MOST_PANELS])
    if not settings:
        return []
    # Studies score different data, so only a trial's distance from its own study's best compares.
    excess = done["loss"] - done.groupby("study", dropna=False)["loss"].transform("min")
    columns = min(len(settings), 3)
    rows = math.ceil(len(settings) / columns)

    def draw(figure: Figure) -> None:
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
        for axes, (name, values) in zip(panels, settings.items(), strict=False):
            _effect(axes, values, excess[values.index].to_numpy())
            axes.set_title(shorten(name, 28))
        for axes in panels[len(settings) :]:
            axes.remove()
        for axes in panels[::columns]:
            axes.set_ylabel("Behind the best")

    caption = (
        f"The effect of each setting{of}: how far each trial's score is behind its study's best, "
        "with a bar at the median. A trial that used several values appears under each. The "
        "search favours what did well and varies everything at once, so read these as hints."
        f"{left_out}"
    )
    size = (WIDTH * (columns + 1) / 4, 0.8 + 2.2 * rows)
    return [Plot(f"search_effects{of}", caption, draw, size)]


def _importances(shares: pd.DataFrame, of: str) -> list[Table]:
    if shares.empty:
        return []
    caption = (
        f"Optuna's importances (PED-ANOVA), from the complete trials{of} in all studies: how much "
        "each setting sets the best trials apart. With few trials they are rough."
    )
    frame = shares[["parameter", "importance"]].set_axis(["Setting", "Importance"], axis=1)
    return [Table(f"search_importances{of}", caption, frame, {"Importance": ".1%"})]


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


def _best_trials(done: pd.DataFrame, score: Score, of: str) -> Table:
    ranked = done.sort_values("loss", kind="stable")
    several = done["study"].nunique() > 1
    best = ranked.drop_duplicates("study").sort_index() if several else ranked.head(_BEST_TRIALS)
    shown = best[["study", "trial", "score"]].set_axis(["Study", "Trial", score.label], axis=1)
    parameters = _parameters(best).dropna(axis=1, how="all")
    return Table(
        f"search_best{of}",
        (f"The best trial{of} in each study." if several else f"The best trials{of}.")
        + " trials.csv has all.",
        pd.concat([shown, parameters], axis=1),
        {score.label: ".3f"} | dict.fromkeys(parameters.select_dtypes(float), ".4g"),
        folded=True,
    )
