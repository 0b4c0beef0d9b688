"""The latest forecast of each person, drawn after the readings that led to it."""

import io
from collections.abc import Sequence
from math import ceil

import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure

from bglp.errors import InputError
from bglp.report.style import BLUE, GREY, INK, RC, WIDTH, shorten
from bglp.tasks.forecast.inference.predicting import Prediction
from bglp.utils.wording import listed

_MOST_PEOPLE = 24
_HISTORY = pd.Timedelta(hours=3)
_TARGET_RANGE = (70, 180)


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Return the figure as PNG. A notebook shows a plain one only once pyplot is set up."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def draw(predictions: Sequence[Prediction]) -> Figure:
    if len(predictions) > _MOST_PEOPLE:
        raise InputError(f"a figure has room for {_MOST_PEOPLE} people, not {len(predictions)}")
    columns = min(len(predictions), 2)
    rows = ceil(len(predictions) / columns)
    with matplotlib.style.context(["default", RC]):
        figure = _Figure((WIDTH, 0.8 + 2.4 * rows), dpi=120, layout="constrained")
        for place, prediction in enumerate(predictions, 1):
            _draw_person(figure.add_subplot(rows, columns, place), prediction)
        labels = {
            label: handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(labels.values(), labels, loc="outside lower center", ncols=len(labels))
        stamp = "For research only"
        if announced := predictions[0].announced:
            stamp += f". Shown the coming {listed(announced)}"
        figure.suptitle(stamp, x=0.995, ha="right", size=8, color=GREY)
    return figure


def _draw_person(axes: Axes, prediction: Prediction) -> None:
    path, readings = prediction.latest, prediction.person.readings
    origin, system = path["origin"].iloc[0], prediction.table["system"].iloc[0]
    recent = readings[readings["time"] >= origin - _HISTORY]
    path["time"] = origin + pd.to_timedelta(path["horizon_min"], unit="min")

    axes.axhspan(*_TARGET_RANGE, color=GREY, alpha=0.1, linewidth=0, label="70 to 180 mg/dL")
    axes.plot(recent["time"], recent["glucose"], "o", color=INK, markersize=2.5, label="Readings")
    times, values = [origin, *path["time"]], [recent["glucose"].iloc[-1], *path["y_pred"]]
    axes.plot(times, values, "o--", color=BLUE, markevery=slice(1, None), label=shorten(system))
    if len(ends := path.dropna(subset="y_low")):
        spans = ends["time"], ends["y_low"], ends["y_high"]
        axes.vlines(*spans, color=BLUE, alpha=0.3, linewidth=6, label="Interval")

    title = f"{shorten(prediction.person.id, 20)}, {origin:%Y-%m-%d}"
    if prediction.short_history[prediction.is_latest].iloc[0]:
        title += " (short history)"
    axes.set(title=title, ylabel="Glucose (mg/dL)")
    axes.xaxis.set_major_formatter(DateFormatter("%H:%M"))
    axes.tick_params(colors=GREY, labelcolor=INK, labelsize=8)
