"""The tuned systems side by side, so that a reader sees whether each had a fair chance."""

import json
from collections.abc import Mapping
from functools import partial
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bglp.report.page import Plot, Section, Table
from bglp.report.search import Score, within_scale
from bglp.report.style import PALETTE, WIDTH, shorten
from bglp.tasks.forecast.report.entrants import validation_scores
from bglp.tasks.forecast.report.metric import Metric
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.tasks.forecast.report.terms import by_system
from bglp.tasks.forecast.run_info import Winner
from bglp.utils.wording import counted

_TITLE = "The tuned models"
_MOST_OPEN_ROWS = 6


def tuned_section(outcome: Outcome, trials: pd.DataFrame, score: Score) -> Section:
    """Report on the searched systems, if a model of the user's is among them."""
    searches = by_system(trials)
    searches = {name: searches[name] for name in outcome.ranked if name in searches}
    if not any(outcome.systems[name].is_model for name in searches):
        return Section(_TITLE, [])
    curves = {name: best_so_far(own, score) for name, own in searches.items()}
    caption = (
        "The best validation score so far against the trials spent, pruned and failed ones "
        "included, as a mean over the folds. A line that still moves at its end had more to gain."
    )
    plot = Plot("search_effort", caption, partial(_draw, curves, score), (WIDTH, 2.8))
    return Section(_TITLE, [_effort(outcome, searches), plot, *_winners(outcome)])


def best_so_far(trials: pd.DataFrame, score: Score) -> pd.Series:
    """Return the best score after each number of trials, as a mean over folds.

    It starts where every fold has a complete trial.
    """
    trials = trials.sort_values("trial")
    loss = score.loss(trials["score"].astype(float)).where(trials["status"] == "complete")
    spent = trials.groupby("study").cumcount() + 1
    by_fold = pd.Series(loss.array, [spent, trials["study"]]).unstack()
    return score.loss(by_fold.cummin().ffill().mean(axis=1, skipna=False).dropna())


def _winners(outcome: Outcome) -> list[Table]:
    rows = [
        {"System": winner.system, "Fold": winner.fold, "Winner": _described(winner)}
        for winner in outcome.info.winners
    ]
    caption, is_long = "The winning settings in each fold.", len(rows) > _MOST_OPEN_ROWS
    return [Table("winners", caption, pd.DataFrame(rows), folded=is_long)] if rows else []


def _effort(outcome: Outcome, searches: Mapping[str, pd.DataFrame]) -> Table:
    metric, rows = Metric.of(outcome.info.metric), []
    validation = f"Validation {metric.label}"
    for name, trials in searches.items():
        system, statuses = outcome.systems[name], trials["status"].value_counts()
        scores = list(validation_scores(system, metric).values())
        rows.append(
            {
                "System": name,
                "Sees besides glucose": ", ".join(system.inputs) or "nothing",
                "Trials": len(trials),
                **{x.capitalize(): statuses.get(x, 0) for x in ("complete", "pruned", "failed")},
                "Seconds": float(trials["seconds"].sum()),
                "Parameters": system.parameters,
                validation: np.mean(scores) if scores else np.nan,
            }
        )
    folds = max(trials["study"].nunique() for trials in searches.values())
    caption = (
        f"What each search spent{f' over its {folds} folds' if folds > 1 else ''}, and the size "
        "and score of its winner. A fit that was already in the store took no seconds."
    )
    formats = {"Seconds": ",.1f", "Parameters": ",d", validation: metric.style}
    return Table(
        "tuned_models", caption, pd.DataFrame(rows).astype({"Parameters": "Int64"}), formats
    )


def _described(winner: Winner) -> str:
    if winner.fixed:
        return f"the fixed system {winner.fixed}"
    if winner.ensemble:
        members = counted(len(winner.ensemble), "member")
        return f"{members}, selected from its trials and the fixed systems"
    settings = (f"{name}={_value(x)}" for name, x in winner.params.items() if x is not None)
    return ", ".join(settings) or "its own settings"


def _value(value: Any) -> str:
    return (
        f"{value:.3g}"
        if isinstance(value, float)
        else json.dumps(value, ensure_ascii=False).replace('"', "")
    )


def _draw(curves: Mapping[str, pd.Series], score: Score, figure: Figure) -> None:
    axes, looks = figure.subplots(), cycle(product(("-", "--", ":"), PALETTE))
    every = pd.concat(curves.values())
    in_view = every[within_scale(score.loss(every)).to_numpy()]
    lines = [
        axes.plot(
            curve.where(curve.isin(in_view)), f".{line}", color=colour, drawstyle="steps-post"
        )[0]
        for curve, (line, colour) in zip(curves.values(), looks, strict=False)
    ]
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="Trials spent in a fold", ylabel=score.label)
    axes.grid(axis="y")
    figure.legend(lines, [shorten(name, 24) for name in curves], loc="lower center", ncols=4)
