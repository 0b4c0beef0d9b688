"""Whether `p_low` warns of lows better than the sensor does, and can be taken at its word."""

from dataclasses import dataclass
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from bglp.evaluate.low_chance import against_the_sensor, chance_curve, reliability, sensor_curve
from bglp.evaluate.lows import EARLY_MINUTES
from bglp.report.page import Block, Plot, Section, Table
from bglp.report.style import BLUE, GREY, ORANGE, WIDTH
from bglp.stacking.outline import PERSISTENCE
from bglp.tasks.forecast.report.lows import FORMATS, HEADERS
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.utils.wording import counted

TITLE = "The chance of a low"
_FEWEST_IN_A_BAND = 10


@dataclass(frozen=True)
class _Scored:
    """The scores of `p_low`, and of the sensor's own alerts, at one horizon."""

    matched: pd.DataFrame
    sensor: pd.DataFrame
    chance: pd.DataFrame
    bands: pd.DataFrame


def low_chance_section(outcome: Outcome) -> Section:
    """Report on the run's classifier of lows, if it has one."""
    if outcome.scoring.every_min or next(outcome.panels.select([PERSISTENCE])).p_low is None:
        return Section(TITLE, [])
    scored = {horizon: _score(outcome, horizon) for horizon in outcome.pictured_horizons}
    caption = (
        f"Left: the lows caught at least {EARLY_MINUTES} minutes ahead as the threshold moves, on "
        "test data; the ring is the alert whose threshold was set on validation data. Right: how "
        "often a low reading followed, by band of p_low. A calibrated chance lies on the diagonal. "
        f"Bands of under {_FEWEST_IN_A_BAND} points are not drawn."
    )
    blocks: list[Block] = [
        " ".join([_introduction(outcome), *(_verdict(h, x.matched) for h, x in scored.items())]),
        _alerts(scored),
        Plot("low_chance", caption, partial(_draw, scored), (WIDTH, 3.4)),
        _bands(scored),
    ]
    return Section(TITLE, blocks, "the alerts of p_low against those of the sensor")


def _score(outcome: Outcome, horizon: int) -> _Scored:
    # Persistence is the sensor's reading, and the same for every seed.
    panels = [panel.first_row() for panel in outcome.panels.select([PERSISTENCE], horizon)]
    scoring = outcome.scoring
    sensor = sensor_curve(panels, scoring)
    matched = against_the_sensor(panels, sensor, scoring)
    return _Scored(matched, sensor, chance_curve(panels, scoring), reliability(panels, scoring))


def _introduction(outcome: Outcome) -> str:
    rates = [warning.false_alarms_per_day for warning in outcome.info.low_warning]
    aim = f" for a rate of false alarms of {rates[0]:g} a day" if rates else ""
    return (
        f"p_low is the chance of a reading under {outcome.scoring.low_below:g} mg/dL within the "
        f"horizon. Its alert threshold was set on validation data{aim}.{outcome.panels.remark}"
    )


def _verdict(horizon: int, matched: pd.DataFrame) -> str:
    alert, sensor = (row for _, row in matched.iterrows())
    if not alert["lows"]:
        return f"At {horizon} minutes there are no lows to catch."
    return (
        f"At {horizon} minutes it catches {alert['lows_caught']:.0f}% of "
        f"{counted(int(alert['lows']), 'low')}, and {alert['caught_early']:.0f}% at least "
        f"{EARLY_MINUTES} minutes ahead, at {alert['false_alarms_per_day']:.2f} false alarms a "
        f"day; alerting when the sensor is under {sensor['threshold']:g} mg/dL catches "
        f"{sensor['lows_caught']:.0f}% and {sensor['caught_early']:.0f}%, at "
        f"{sensor['false_alarms_per_day']:.2f}."
    )


def _alerts(scored: dict[int, _Scored]) -> Table:
    rules = {h: x.matched.set_axis(["p_low", "sensor"]) for h, x in scored.items()}
    headers = {"threshold": "Under (mg/dL)", "lows": "Lows"} | HEADERS
    frame = pd.concat(rules, names=["Minutes", "Alert"]).rename(columns=headers)
    caption = (
        "Alerts from p_low and from a threshold on the sensor, with all patients pooled. The "
        "sensor's threshold is chosen on the test points, for the same rate of false alarms or the "
        "next above it, which favours the sensor."
    )
    formats = FORMATS | {headers["threshold"]: "g"}
    return Table("low_chance", caption, frame.swaplevel().reset_index(), formats)


def _bands(scored: dict[int, _Scored]) -> Table:
    headers = {"points": "Points", "chance": "Mean p_low", "observed": "Share followed by a low"}
    bands = pd.concat({h: x.bands for h, x in scored.items()}, names=["Minutes"])
    frame = bands.rename(columns=headers).reset_index("Minutes")
    caption = "The bands of p_low, over the points that have every reading up to the horizon."
    formats = dict(zip(headers.values(), (",d", ".3f", ".3f"), strict=True))
    return Table("low_reliability", caption, frame, formats, folded=True)


def _draw(scored: dict[int, _Scored], figure: Figure) -> None:
    warning, calibration = figure.subplots(1, 2, width_ratios=(3, 2))
    pair = ["false_alarms_per_day", "caught_early"]
    for (horizon, own), colour in zip(scored.items(), (BLUE, ORANGE), strict=False):
        warning.plot(*own.chance[pair].T.values, color=colour, label=f"p_low, {horizon} min")
        warning.plot(*own.sensor[pair].T.values, ":", color=colour, label=f"sensor, {horizon} min")
        warning.plot(*own.matched[pair].iloc[0], "o", color=colour, markersize=9, fillstyle="none")
        bands = own.bands[own.bands["points"] >= _FEWEST_IN_A_BAND]
        calibration.plot(bands["chance"], bands["observed"], "o-", color=colour, clip_on=False)
    most = max(3, *(2 * own.matched[pair[0]].max() for own in scored.values()))
    warning.set(title="Early warning", xlim=(-0.02 * most, most), ylim=(-3, 103))
    warning.set(xlabel=HEADERS[pair[0]], ylabel=HEADERS[pair[1]])
    warning.grid()
    calibration.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, zorder=1)
    calibration.set(title="Reliability", xlim=(0, 1), ylim=(0, 1))
    calibration.set(xlabel="Mean p_low", ylabel="Share followed by a low")
    figure.legend(loc="lower center", ncols=4)
