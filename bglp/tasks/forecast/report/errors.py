"""Where the errors arise: over two days of one patient, by glucose range and by time of day."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bglp.evaluate.metrics import PERIODS, RANGES
from bglp.evaluate.panels import Panel
from bglp.report.page import Plot, Section, Table
from bglp.report.style import BLUE, GREEN, INK, WIDTH, shorten
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.utils.wording import counted

TRACE_MINUTES = 48 * 60


def errors_section(outcome: Outcome) -> Section:
    periods = "Night is from midnight to 06:00."
    if "rmse_after_meal" in outcome.means:
        periods += " After meals, the origin is within two hours of logged carbs."
    caption = (
        "RMSE of the leading systems by the range that the reading turned out to be in, and by "
        f"time of day: the mean over the patients who have readings there. {periods}"
        f"{outcome.drawable(outcome.ranked)[1]}"
    )
    size = (WIDTH, 1.0 + 1.6 * len(outcome.pictured_horizons))
    groups = {"rmse": "All"} | {f"rmse_{k}": x.capitalize() for k, x in (RANGES | PERIODS).items()}
    listing = "RMSE in mg/dL by the range of the reading and by time of day: means over patients."
    return Section(
        "Forecasts",
        [
            _trace(outcome),
            Plot("error_breakdown", caption, partial(_draw_breakdown, outcome, groups), size),
            Table("error_breakdown", listing, outcome.summary(groups), folded=True),
        ],
        "two days of one patient, and the error by range and by time of day",
    )


def fullest_window(times: np.ndarray, length: int) -> int:
    """Return the start of the earliest stretch of `length` that holds most of the sorted times."""
    return int(times[np.argmax(np.searchsorted(times, times + length) - np.arange(len(times)))])


def _trace(outcome: Outcome) -> Plot:
    rmse = outcome.table("rmse", outcome.horizons[0])[outcome.leader].sort_values(kind="stable")
    patient = rmse.index[len(rmse) // 2]
    panels = [
        panel
        for horizon in outcome.pictured_horizons
        for panel in outcome.panels.select([outcome.leader], horizon, patient)
    ]
    times = panels[0].origin + panels[0].horizon
    start = fullest_window(times, TRACE_MINUTES)
    hours = min(TRACE_MINUTES // 60, int(times[-1] - start) // 60 + 1)
    midnight = start - start % 1440

    def draw(figure: Figure) -> None:
        rows = figure.subplots(len(panels), sharex=True, sharey=True, squeeze=False)[:, 0]
        for axes, panel in zip(rows, panels, strict=True):
            _draw_trace(axes, panel, start, midnight, outcome.leader)
        ticks = np.arange(0, 73, 6 if hours > 12 else 1)
        rows[-1].set_xticks(ticks, [f"{hour % 24:02d}:00" for hour in ticks])
        rows[-1].set_xlim((start - midnight) / 60, (start - midnight) / 60 + hours)
        rows[-1].set_xlabel("Time of day")
        figure.legend(*rows[0].get_legend_handles_labels(), loc="lower center", ncols=3)

    caption = (
        f"{counted(hours, 'hour')} of patient {patient}, whose error is the median: the most "
        "complete stretch, first seed. Each forecast is drawn at the time that it is for. The "
        "green band is 70 to 180 mg/dL."
    )
    return Plot("trace", caption, draw, (WIDTH, 1.0 + 1.7 * len(panels)))


def _draw_trace(axes: Axes, panel: Panel, start: int, midnight: int, system: str) -> None:
    times = panel.origin + panel.horizon
    shown = (times >= start) & (times < start + TRACE_MINUTES)
    gaps = np.flatnonzero(np.diff(times[shown]) >= 2 * panel.step) + 1

    def broken(values: np.ndarray) -> np.ndarray:
        return np.insert(values[shown], gaps, np.nan)

    hours = broken((times - midnight) / 60)
    axes.axhspan(70, 180, color=GREEN, alpha=0.07, linewidth=0)
    axes.plot(hours, broken(panel.truth), ".", color=INK, markersize=2.2, label="sensor", zorder=3)
    axes.plot(hours, broken(panel.forecast[0]), color=BLUE, linewidth=1, label=shorten(system))
    if panel.low is not None and panel.high is not None and np.isfinite(panel.low[0]).any():
        band = broken(panel.low[0]), broken(panel.high[0])
        axes.fill_between(hours, *band, color=BLUE, alpha=0.18, linewidth=0, label="its interval")
    axes.set(title=f"{panel.horizon} minutes ahead", ylabel="Glucose (mg/dL)")


def _draw_breakdown(outcome: Outcome, groups: dict[str, str], figure: Figure) -> None:
    horizons, featured = outcome.pictured_horizons, outcome.featured
    means = outcome.means.filter(list(groups))
    # The whole, the ranges and the periods stand a little apart.
    places = np.arange(means.shape[1])
    places = places + 0.4 * np.digitize(places, (1, 1 + len(RANGES)))
    width = 0.8 / len(featured)
    panels = figure.subplots(len(horizons), sharex=True, squeeze=False)[:, 0]
    for axes, horizon in zip(panels, horizons, strict=True):
        rmse = means.loc[horizon].T
        bars = [
            axes.bar(places - 0.4 + width * (position + 0.5), rmse[system], width, color=colour)
            for position, (system, colour) in enumerate(featured.items())
        ]
        axes.set(title=f"{horizon} minutes", ylabel="RMSE (mg/dL)")
        axes.grid(axis="y")
    panels[-1].set_xticks(places, [groups[name] for name in means])
    panels[-1].set_xlim(-0.6, places[-1] + 0.6)
    names = [shorten(system, 28) for system in featured]
    columns = len(names) if sum(map(len, names)) < 75 else 3
    figure.legend(bars, names, loc="lower center", ncols=columns)
