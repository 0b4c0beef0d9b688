"""How well the forecasts warn of low glucose."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bglp.evaluate.alerts import interval_rule, margin_rule, pooled, trade_off
from bglp.evaluate.lows import EARLY_MINUTES
from bglp.report.page import Block, Plot, Section, Table
from bglp.report.style import BLUE, GREY, ORANGE, WIDTH, shorten
from bglp.stacking.outline import PERSISTENCE
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.utils.wording import counted

REACHES = tuple(np.arange(13) / 8)
MARGINS = (0.0, 2, 4, 6, 8, 10, 13, 16, 20, 25, 30, 40)
FEW_LOWS = 20

HEADERS = {
    "lows_caught": "Lows caught (%)",
    "caught_early": f"Caught {EARLY_MINUTES} min ahead (%)",
    "false_alarms_per_day": "False alarms a day",
    "lead_time": "Lead time (min)",
}
_INTERVAL_HEADERS = {
    f"interval_{key}": f"Interval: {text.lower()}" for key, text in HEADERS.items()
}
FORMATS = {text: ".1f" for text in (HEADERS | _INTERVAL_HEADERS).values() if "(" in text}


def lows_section(outcome: Outcome) -> Section:
    scoring, shortest = outcome.scoring, outcome.horizons[0]
    if scoring.every_min:
        return Section("Lows", [])
    each = outcome.patients.loc[(shortest, PERSISTENCE)]
    lows = int(each["lows"].sum())
    introduction = (
        f"A low is glucose under {scoring.low_below:g} mg/dL for {scoring.low_minutes} minutes. "
        f"The points scored at {shortest} minutes hold {counted(lows, 'low')} in "
        f"{each['days'].sum():,.1f} days, in {(each['lows'] > 0).sum()} of "
        f"{counted(len(each), 'patient')}. A system alerts when its forecast is under that limit. "
        "A low is caught if an alert comes before it begins, by no more than the horizon. An alarm "
        "is false if no low is under way or follows within the horizon, and one that goes on "
        "counts again each hour."
    )
    if 0 < lows < FEW_LOWS:
        introduction += " With so few lows, the shares caught are rough."
    blocks: list[Block] = [introduction, _table(outcome)]
    if lows:
        blocks += _trade_off(outcome)
    return Section("Lows", blocks, "lows caught, false alarms and lead time")


def _table(outcome: Outcome) -> Table:
    figures = pooled(outcome.scores)
    caption = "Alerts, with the lows and days of all patients pooled."
    if outcome.interval_leader is not None:
        figures = figures.join(pooled(outcome.scores, "interval_"))
        caption += " The interval alerts when its lower end is under the limit."
    return Table("lows", caption, outcome.summary(HEADERS | _INTERVAL_HEADERS, figures), FORMATS)


def _trade_off(outcome: Outcome) -> list[Block]:
    system = outcome.interval_leader or outcome.leader
    rules: dict = {(name, "margin"): (margin_rule, MARGINS) for name in (system, PERSISTENCE)}
    caption = (
        "What catching more lows, and sooner, costs. A margin rule alerts when the forecast is "
        f"within a margin of the limit, from 0 to {MARGINS[-1]:g} mg/dL; with persistence, that is "
        "a sensor's own threshold alarm."
    )
    if outcome.interval_leader is not None:
        rules = {(system, "interval"): (interval_rule, REACHES)} | rules
        caption += (
            " The interval rule moves from the forecast to the interval's lower end (the ring) and "
            "half as far again."
        )
    curves = pd.concat(
        {
            (name, kind, horizon): trade_off(
                outcome.panels.select([name], horizon), rule, settings, outcome.scoring
            )
            for (name, kind), (rule, settings) in rules.items()
            for horizon in outcome.pictured_horizons
        },
        names=["System", "Rule", "Minutes", "Setting"],
    ).reset_index()
    caption += " These are test data: a setting picked from a curve will do less well elsewhere."
    caption += outcome.panels.remark
    points = curves.rename(columns=HEADERS | {"lows": "Lows"})
    return [
        Plot("alert_trade_off", caption, partial(_draw, curves), (WIDTH, 4.8)),
        Table(
            "alert_trade_off",
            "The points of the curves.",
            points,
            FORMATS | {"Setting": "g"},
            folded=True,
        ),
    ]


def _draw(curves: pd.DataFrame, figure: Figure) -> None:
    by_horizon = curves.groupby("Minutes")
    panels = figure.subplots(2, len(by_horizon), sharex="col", sharey="row", squeeze=False)
    for (top, bottom), (horizon, rows) in zip(panels.T, by_horizon, strict=True):
        for (system, rule), curve in rows.groupby(["System", "Rule"], sort=False):
            colour = BLUE if rule == "interval" else GREY if system == PERSISTENCE else ORANGE
            label = f"{shorten(system, 24)}, {rule} rule"
            ring = curve[(curve["Setting"] == 1) & (rule == "interval")]
            for axes, measure in ((top, "lows_caught"), (bottom, "lead_time")):
                pair = ["false_alarms_per_day", measure]
                axes.plot(*curve[pair].T.values, "o-", color=colour, markersize=2.5, label=label)
                axes.plot(*ring[pair].T.values, "o", color=colour, markersize=9, fillstyle="none")
                axes.grid(True)
        top.set(title=f"{horizon} minutes", ylim=(-4, 105))
        bottom.set_xlabel(HEADERS["false_alarms_per_day"])
    panels[0, 0].set_ylabel(HEADERS["lows_caught"])
    panels[1, 0].set_ylabel(HEADERS["lead_time"])
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="lower center", ncols=3)
