"""A figure as SVG and as PDF. This is most of a report's time, so each thing is measured once."""

import gc
import io
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import matplotlib.style
from matplotlib.axis import Axis
from matplotlib.backends.backend_pdf import FigureCanvasPdf
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.ticker import AutoLocator, FixedLocator

from bglp.report.blocks import Plot, Stamp
from bglp.report.style import RC, SOFT

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_DPI = 150
_LETTERS_AN_INCH = 15


def render(plot: Plot, stamps: Sequence[Stamp] = ()) -> tuple[str, bytes]:
    """Return the figure as SVG and as PDF."""
    svg, pdf = io.StringIO(), io.BytesIO()
    with matplotlib.style.context(["default", RC]), warnings.catch_warnings(), _without_gc():
        # In the SVG the viewer's fonts draw the text. The PDF shows a box for such a glyph.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(plot.size, dpi=_DPI, layout=_Layout(pad=0.5, w_pad=1, h_pad=1))
        canvas = FigureCanvasSVG(figure)
        plot.draw(figure)
        if stamps:
            text = ". ".join(stamp.text for stamp in stamps)
            text = textwrap.fill(text, int(_LETTERS_AN_INCH * plot.size[0]))
            figure.suptitle(text, x=0.995, y=0.995, ha="right", size=8, color=SOFT)
        for axis in _axes_of(figure):
            _limit_ticks(axis)
        # Unlike `savefig`, this lays out and draws in one pass.
        canvas.print_svg(svg, metadata={"Date": None, "Creator": None})
        figure.set_layout_engine("none")
        figure.dpi = _DPI
        FigureCanvasPdf(figure).print_pdf(pdf, metadata={"CreationDate": None})
    return _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", svg.getvalue()), pdf.getvalue()


class _Layout(TightLayoutEngine):
    """A layout with room for a legend under the axes, twice as fast as the constrained one."""

    def execute(self, fig: Figure) -> None:
        tops = [legend.get_window_extent().y1 / fig.bbox.height for legend in fig.legends]
        self.set(rect=(0, max(tops, default=0), 1, 1))
        if fig.axes:
            super().execute(fig)


def _axes_of(figure: Figure) -> list[Axis]:
    return [axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)]


def _limit_ticks(axis: Axis) -> None:
    """Keep only a few ticks, all in view: ticks take most of a figure's time, even unseen ones."""
    if isinstance(locator := axis.get_major_locator(), AutoLocator):
        locator.set_params(nbins=6, steps=[1, 2, 5, 10], min_n_ticks=3)
        low, high = sorted(axis.get_view_interval())
        slack = 1e-9 * (high - low)
        axis.set_major_locator(
            FixedLocator([x for x in locator() if low - slack <= x <= high + slack])
        )


@contextmanager
def _without_gc() -> Iterator[None]:
    """Pause garbage collection for the block, since a figure makes many objects and frees few."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
