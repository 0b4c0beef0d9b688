"""A stack drawn as a graph, with members on the left and each level of combiners to their right."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, PathPatch
from matplotlib.path import Path

from bglp.report.page import Plot
from bglp.report.style import BLUE, GREY, PALE, WIDTH, shorten
from bglp.stacking.outline import NodeInfo

_MOST_BOXES = 12
# In inches, as are the figure's coordinates.
_BOX_WIDTH, _BOX_HEIGHT, _ROW, _COLUMN = 2.1, 0.38, 0.48, 2.9


@dataclass(frozen=True)
class Box:
    """One box in the drawing of a graph: a node, or several alike."""

    title: str
    detail: str
    level: int
    names: frozenset[str]
    inputs: frozenset[str]


def boxes_of(graph: Sequence[NodeInfo]) -> list[Box]:
    """Return a box for each node.

    Among many, like members that feed the same combiners share one.
    """
    crowded = sum(node.level == 0 for node in graph) > _MOST_BOXES
    groups = defaultdict(list)
    for node in graph:
        feeds = tuple(other.name for other in graph if node.name in other.inputs)
        groups[(node.learner, feeds) if crowded and node.level == 0 else node.name].append(node)
    return [_box(nodes) for nodes in groups.values()]


def _box(nodes: Sequence[NodeInfo]) -> Box:
    first = nodes[0]
    lags = ", ".join(map(str, sorted({node.lag_min for node in nodes if node.lag_min})))
    if len(nodes) > 1:
        title, detail = f"{len(nodes)} members: {first.learner}", f"{lags} min" if lags else ""
    elif first.inputs:
        title, detail = first.name, f"{first.learner} of {len(first.inputs)}"
    else:
        title, detail = first.name, f"{first.learner}, {lags} min" if lags else first.learner
    names = frozenset(node.name for node in nodes)
    return Box(title, detail, first.level, names, frozenset(first.inputs))


def graph_plot(name: str, caption: str, graph: Sequence[NodeInfo]) -> Plot:
    boxes = boxes_of(graph)
    levels = [
        [box for box in boxes if box.level == level]
        for level in sorted({box.level for box in boxes})
    ]
    height = _ROW * max(map(len, levels))
    column = min(_COLUMN, (WIDTH + _COLUMN - _BOX_WIDTH) / len(levels))
    box_width = column * _BOX_WIDTH / _COLUMN
    width = column * (len(levels) - 1) + box_width
    letters = int(box_width * 13.5)

    places: dict[Box, tuple[float, float]] = {}
    for position, level in enumerate(levels):
        # Ordering a level by where its inputs lie keeps the lines from crossing.
        pulls = [
            [y for other, (_, y) in places.items() if other.names & box.inputs] for box in level
        ]
        order = sorted(range(len(level)), key=lambda i: sum(pulls[i]) / max(len(pulls[i]), 1))
        for row, index in enumerate(order):
            places[level[index]] = column * position, height * (row + 0.5) / len(level)

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.set(xlim=(-0.05, width + 0.05), ylim=(height, 0))
        axes.set_axis_off()
        for box, (x, y) in places.items():
            for source, (left, top) in places.items():
                if source.names & box.inputs:
                    axes.add_artist(_line((left + box_width, top), (x, y)))
            fill, edge = ("#e5f1f8", BLUE) if box.inputs else ("#f3f6f9", PALE)
            corner, shape = (x, y - _BOX_HEIGHT / 2), "round,pad=0,rounding_size=0.05"
            axes.add_artist(
                FancyBboxPatch(corner, box_width, _BOX_HEIGHT, shape, fc=fill, ec=edge, zorder=2)
            )
            middle = x + box_width / 2
            axes.text(
                middle, y - 0.02, shorten(box.title, letters), ha="center", size=8, weight="bold"
            )
            axes.text(middle, y + 0.12, shorten(box.detail, letters), ha="center", size=7.5)

    return Plot(name, caption, draw, (width + 0.2, height + 0.35))


def _line(start: tuple[float, float], end: tuple[float, float]) -> PathPatch:
    middle = (start[0] + end[0]) / 2
    points = [start, (middle, start[1]), (middle, end[1]), end]
    curve = Path(points, [Path.MOVETO, *[Path.CURVE4] * 3])
    return PathPatch(curve, fill=False, edgecolor=GREY, linewidth=0.8)
