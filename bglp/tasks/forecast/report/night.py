"""Whether the chance given at bedtime foretells the night's lows better than two simple rules."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bglp.evaluate.nights import AUC_LEAD, FEWEST_FOR_INTERVALS
from bglp.files import read_csv
from bglp.prepare.nights import LEAST_COVERED, RECENT_DAYS, clock
from bglp.report.blocks import MISSING
from bglp.report.page import Block, Plot, Section, Table
from bglp.report.style import BLUE, GREY, ORANGE, WIDTH
from bglp.stacking.night_risk import (
    FEWEST_TRAINING_NIGHTS,
    FEWEST_VALIDATION_NIGHTS,
    LAST_READING,
    P_LOW,
    RECENT_LOWS,
    RULES,
)
from bglp.tasks.forecast.nights_file import NIGHTS_FILE
from bglp.tasks.forecast.run_info import NightInfo
from bglp.utils.wording import counted, listed, named

TITLE = "The night"
_NAMES = {P_LOW: "p_low", LAST_READING: "the last reading", RECENT_LOWS: "the recent lows"}
_HEADERS = {
    "auc": "AUC",
    "brier": "Brier score",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
}
_FEW_LOWS = 20
_NIGHTS_A_BAND, _MOST_BANDS = 40, 10


def night_section(night: NightInfo | None, output_dir: Path) -> Section:
    """Report on the run's classifier of the night, if it has one."""
    if night is None:
        return Section(TITLE, [])
    blocks: list[Block] = [" ".join([*_definition(night), *_leads(night), *_limits(night)])]
    if night.nights:
        blocks += [_scores(night), _intervals(night)]
    if 0 < night.lows < night.nights:
        nights = read_csv(output_dir / NIGHTS_FILE, ["patient"])
        caption = (
            "Left: what p_low catches as its threshold moves, and a mark for each predictor's "
            "alert. Each fold set its own threshold on validation data, so the mark of p_low may "
            "lie off its curve. Right: how often a low came, in equal groups of nights by p_low. "
            "A calibrated chance lies on the diagonal."
        )
        blocks.append(Plot("night", caption, partial(_draw, night, nights), (WIDTH, 3.4)))
    if night.folds:
        blocks.append(_folds(night))
    return Section(TITLE, blocks)


def night_remarks(night: NightInfo | None) -> Iterator[str]:
    """Yield the result in a paragraph, for the page's opening and the terminal."""
    if night is not None:
        yield " ".join([*_result(night), *_limits(night)])


def night_methods(night: NightInfo | None) -> Iterator[str]:
    if night is not None and night.nights:
        yield from _definition(night)
        yield (
            "Boosted trees and a logistic regression gave its chance at bedtime, calibrated on "
            "validation nights. Intervals for its scores are by the jackknife over patients."
        )


def _definition(night: NightInfo) -> Iterator[str]:
    yield (
        f"A night ran from {clock(night.bedtime_hour)} for {night.hours:g} hours, and was scored "
        f"if glucose was {night.low_below:g} mg/dL or more at bedtime and {LEAST_COVERED:.0%} of "
        f"it had readings. It had a low if glucose stayed under {night.low_below:g} mg/dL for "
        f"{night.low_minutes:g} minutes."
    )


def _result(night: NightInfo) -> Iterator[str]:
    if not night.nights:
        return
    yield (
        f"Of {counted(night.nights, 'night')} from {clock(night.bedtime_hour)}, {night.lows:,} "
        "had a low."
    )
    if "auc" in (own := night.scores[P_LOW]):
        rules = listed(f"{night.scores[name]['auc']:.2f} for {_NAMES[name]}" for name in RULES)
        yield (
            f"The chance given at bedtime has an AUC of {_estimate(own, 'auc', '.2f')}, against "
            f"{rules}. Its alert catches {own['sensitivity']:.0%} of the lows, and sounds on "
            f"{1 - own['specificity']:.0%} of the other nights."
        )


def _leads(night: NightInfo) -> Iterator[str]:
    for name in RULES:
        if f"{AUC_LEAD}_low" in (own := night.scores.get(name, {})):
            is_clear = own[f"{AUC_LEAD}_low"] * own[f"{AUC_LEAD}_high"] > 0
            yield (
                f"The AUC of p_low less that of {_NAMES[name]} is "
                f"{_estimate(own, AUC_LEAD, '+.3f')}{'' if is_clear else ', which may be chance'}."
            )


def _limits(night: NightInfo) -> Iterator[str]:
    """Yield a sentence for each result that there were too few nights, lows or people to give."""
    unfitted = [fold for fold in night.folds if fold.threshold is None]
    if unfitted:
        first = unfitted[0]
        where = f" in {named([one.fold for one in unfitted])}" if len(night.folds) > 1 else ""
        yield (
            f"There is no chance of a low in the night{where}: it needs {FEWEST_TRAINING_NIGHTS} "
            f"whole nights for training and {FEWEST_VALIDATION_NIGHTS} for validation, and has "
            f"{first.training_nights} and {first.validation_nights}."
        )
    fitted = [fold.training_lows for fold in night.folds if fold.threshold is not None]
    if fitted and min(fitted) < _FEW_LOWS:
        yield (
            f"The night's classifier learned from only {counted(min(fitted), 'night')} with a low, "
            "so its chances are rough."
        )
    if not night.nights:
        if fitted or not unfitted:
            yield f"No night from {clock(night.bedtime_hour)} could be scored."
    elif night.lows in (0, night.nights):
        yield "An AUC needs nights with a low and nights without."
    else:
        if night.lows < _FEW_LOWS:
            yield "So few lows say little about how well it foretells them."
        if "auc_low" not in night.scores[P_LOW]:
            yield f"Intervals need {FEWEST_FOR_INTERVALS} people, and lows in more than one."


def _estimate(scores: Mapping[str, float], name: str, style: str) -> str:
    if name not in scores:
        return MISSING
    ends = [format(scores[end], style) for end in (f"{name}_low", f"{name}_high") if end in scores]
    return format(scores[name], style) + (f" ({' to '.join(ends)})" if ends else "")


def _scores(night: NightInfo) -> Table:
    rows = [
        {"Predictor": _NAMES[name].removeprefix("the ")}
        | {header: _estimate(own, metric, ".3f") for metric, header in _HEADERS.items()}
        for name, own in night.scores.items()
    ]
    share = night.lows / night.nights
    caption = (
        f"The {counted(night.nights, 'night')} of {counted(night.patients, 'patient')}, pooled, "
        f"with 95% intervals from leaving out each patient. {night.lows:,} had a low, so that "
        f"always saying {share:.0%} has a Brier score of {share * (1 - share):.3f}; lower is "
        f"better. The recent lows are the share of low readings in the past {RECENT_DAYS} days. "
        "Logistic regression turns each rule into a chance."
    )
    return Table("night", caption, pd.DataFrame(rows))


def _intervals(night: NightInfo) -> Table:
    rows = [
        (name, metric, own[metric], own.get(f"{metric}_low"), own.get(f"{metric}_high"))
        for name, own in night.scores.items()
        for metric in (*_HEADERS, AUC_LEAD)
        if metric in own
    ]
    frame = pd.DataFrame(rows, columns=["Predictor", "Metric", "Value", "Low", "High"])
    caption = f"The same as numbers. {AUC_LEAD} is the AUC of p_low less the rule's."
    formats = dict.fromkeys(frame.columns[2:], ".3f")
    return Table("night_scores", caption, frame, formats, folded=True)


def _folds(night: NightInfo) -> Table:
    frame = pd.DataFrame([fold.model_dump() for fold in night.folds])
    caption = (
        "What each classifier learned from. It alerts from its mean chance on validation nights, "
        "which for a calibrated chance gives the most sensitivity plus specificity."
    )
    frame = frame.rename(columns=lambda name: name.replace("_", " ").capitalize())
    return Table("night_folds", caption, frame, {"Threshold": ".3f"}, folded=True)


def _draw(night: NightInfo, nights: pd.DataFrame, figure: Figure) -> None:
    curve, calibration = figure.subplots(1, 2)
    ranked = nights.sort_values("p_low", ascending=False, ignore_index=True)
    low = ranked["had_low"].to_numpy(bool)
    shown = np.unique(np.linspace(0, len(low), 500).astype(int))
    shares = (np.append(0, np.cumsum(side))[shown] / side.sum() for side in (~low, low))
    curve.plot(*shares, color=BLUE)
    for (name, own), colour, mark in zip(
        night.scores.items(), (BLUE, GREY, ORANGE), "os^", strict=True
    ):
        point = 1 - own["specificity"], own["sensitivity"]
        label = _NAMES[name].removeprefix("the ")
        curve.plot(*point, mark, color=colour, markersize=7, label=label, clip_on=False)
    curve.set(title="Nights with a low", xlim=(0, 1), ylim=(0, 1))
    curve.set(xlabel="1 - specificity", ylabel="Sensitivity")
    curve.legend(loc="lower right")

    count = np.clip(len(low) // _NIGHTS_A_BAND, 1, _MOST_BANDS)
    bands = ranked.groupby(ranked.index * count // len(low))[["p_low", "had_low"]].mean()
    calibration.plot(bands["p_low"], bands["had_low"], "o-", color=BLUE, clip_on=False)
    most = min(1.15 * bands.max(axis=None), 1)
    calibration.set(title="Reliability", xlim=(0, most), ylim=(0, most))
    calibration.set(xlabel="Mean p_low", ylabel="Share with a low")
    for axes in (curve, calibration):
        axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, zorder=1)
