"""Pictures: a map of a network with a route on it, and a plot of trade-offs."""

import io
import logging
import math
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import Bbox

from qos_app.topology.draw.layout import Layout, lay_out
from qos_app.topology.errors import TopologyError, blame

log = logging.getLogger("qos_app.topology")

_SUFFIXES = (".png", ".svg", ".pdf")
_INK, _LINK, _ACCENT = "#23303d", "#a9b4bf", "#d9480f"
_MOST_LABELS = 150
_STEPS = np.linspace(0, 1, 41)[:, None]
_CORNERS = [
    ((5, 4), "left", "bottom"),
    ((-5, 4), "right", "bottom"),
    ((5, -4), "left", "top"),
    ((-5, -4), "right", "top"),
    ((0, 7), "center", "bottom"),
    ((0, -7), "center", "top"),
]


def check_file(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise TopologyError(f"{path}: the name must end in .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise TopologyError(f"{path}: there is no folder {path.parent}")


def save(figure: Figure, path: Path) -> None:
    image = io.BytesIO()
    # Publishers refuse the Type 3 fonts that matplotlib puts into a PDF by default.
    with warnings.catch_warnings(record=True) as caught, rc_context({"pdf.fonttype": 42}):
        warnings.simplefilter("always")
        figure.savefig(image, format=path.suffix[1:].lower(), dpi=150, bbox_inches="tight")
    if any("Glyph" in str(warning.message) for warning in caught):
        log.warning("%s: the font lacks some letters; set font.family in matplotlibrc", path)
    with blame(path):
        path.write_bytes(image.getvalue())


def map_figure(
    network: nx.MultiDiGraph, route: Sequence[tuple[Any, Any, Any]] = (), caption: str = ""
) -> Figure:
    """The network, with the edges of `route` marked. Hollow nodes have no known position."""
    layout = lay_out(network)
    at = layout.positions
    figure, axes = _canvas((11, 7.5), "\n".join(filter(None, [network.name, caption])))
    scale = min(1.0, max(0.15, 12 / math.sqrt(len(network))))
    distinct = {(*sorted((src, dst)), key) for src, dst, key in network.edges(keys=True)}
    for edges, colour, width in ((sorted(distinct), _LINK, 1.1 * scale), (route, _ACCENT, 3.0)):
        curves = [curve for edge in edges for curve in _curves(network, layout, edge)]
        lines = LineCollection(curves, colors=colour, linewidths=width, zorder=1)
        axes.add_collection(lines, autolim=not layout.geographic)

    stops = list(dict.fromkeys(node for edge in route for node in edge[:2]))
    for nodes, colour, size in ((list(network), _INK, 26 * scale**2), (stops, _ACCENT, 55)):
        faces = ["white" if node in layout.guessed else colour for node in nodes]
        x, y = np.array([at[node] for node in nodes]).reshape(-1, 2).T
        axes.scatter(x, y, s=size, facecolors=faces, edgecolors=colour, linewidths=scale)
    _frame(axes, layout)

    ends = [route[0][0], route[-1][1]] if route else []
    busiest = sorted(network, key=network.degree, reverse=True)[:_MOST_LABELS]
    labels = [(node, at[node], node in stops) for node in dict.fromkeys([*ends, *stops, *busiest])]
    along_route = [_along(curve) for edge in route for curve in _curves(network, layout, edge)]
    _label(axes, labels, np.concatenate([list(at.values()), *along_route]))
    return figure


def frontier_figure(routes: Sequence[Any], minimize: str) -> Figure:
    """A staircase: the least cost that can be had for each bound on delay."""
    title = f"Best trade-offs from {routes[0].nodes[0]} to {routes[0].nodes[-1]}"
    figure, axes = _canvas((8, 5), title)
    _add_grid(axes)
    points = [(route.totals["delay"], route.totals[minimize]) for route in routes]
    delays, costs = zip(*points, strict=True)
    axes.step(delays, costs, where="post", color=_LINK)
    axes.plot(delays, costs, "o", color=_ACCENT, markersize=7 if len(routes) < 30 else 3)
    axes.set(xlabel="delay (ms)", ylabel="jitter (ms)" if minimize == "jitter" else minimize)
    if all(float(cost).is_integer() for cost in costs):
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.margins(0.12)
    _label(
        axes,
        [(f"{x:.4g} ms, {y:.4g}", (x, y), False) for x, y in points[:_MOST_LABELS]],
        np.array(points),
    )
    return figure


def chart(
    inches: tuple[float, float], rows: int = 1, columns: int = 1
) -> tuple[Figure, list[Axes]]:
    """An empty figure and its panels, row by row."""
    figure = Figure(inches, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        _add_grid(axes)
    return figure, panels


def _add_grid(axes: Axes) -> None:
    axes.set_axisbelow(True)
    axes.grid(color="#eceff2")
    axes.spines[["top", "right"]].set_visible(False)


def _canvas(inches: tuple[float, float], title: str) -> tuple[Figure, Axes]:
    figure = Figure(inches)
    FigureCanvasAgg(figure)
    axes = figure.add_subplot()
    axes.set_title(title, loc="left", color=_INK, parse_math=False)
    axes.set_axisbelow(True)
    return figure, axes


def _curves(
    network: nx.MultiDiGraph, layout: Layout, edge: tuple[Any, Any, Any]
) -> list[np.ndarray]:
    """A straight line, or one of a fan of arcs where links are parallel."""
    src, dst = sorted(edge[:2])
    keys = sorted({*network.succ[src].get(dst, ()), *network.succ[dst].get(src, ())})
    start, end = np.array(layout.positions[src]), np.array(layout.positions[dst])
    # A link that goes round the back of the globe leaves the map on one side, and comes back in.
    lap = np.array([360 * round((end - start)[0] / 360) if layout.geographic else 0, 0])
    end = end - lap
    curve = np.array([start, end])
    if len(keys) > 1:
        bend = (keys.index(edge[2]) / (len(keys) - 1) - 0.5) * 0.1
        across = (end - start)[::-1] * (-1, 1)
        curve = _along(curve) + across * bend * 4 * _STEPS * (1 - _STEPS)
    return [curve, curve + lap] if lap.any() else [curve]


def _along(curve: np.ndarray) -> np.ndarray:
    return curve[0] + (curve[-1] - curve[0]) * _STEPS if len(curve) == 2 else curve


def _frame(axes: Axes, layout: Layout) -> None:
    axes.margins(0.08)
    axes.autoscale_view()
    if not layout.geographic:
        axes.set_aspect("equal")
        axes.set_axis_off()
        return
    # Away from the equator a degree of longitude is shorter than one of latitude.
    latitude = min(abs(sum(axes.get_ylim())) / 2, 75)
    axes.set_aspect(1 / math.cos(math.radians(latitude)))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: _degrees((x + 180) % 360 - 180, "WE"))
    )
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: _degrees(y, "SN")))
    axes.tick_params(colors="#7b8794", labelsize=8, length=0)
    axes.grid(color="#eceff2")
    axes.spines[:].set_visible(False)


def _degrees(value: float, sides: str) -> str:
    return f"{abs(value):g}\u00b0{sides[int(value > 0)] if value % 180 else ''}"


def _label(
    axes: Axes, labels: Iterable[tuple[Any, tuple[float, float], bool]], marks: np.ndarray
) -> None:
    """Put each label where it hides no other, and none of `marks` unless it is a strong one."""
    axes.autoscale_view()
    axes.apply_aspect()
    pixels = axes.transData.transform(marks)
    taken: list[Bbox] = []
    for name, point, strong in labels:
        text = axes.annotate(
            str(name)[:40],
            point,
            (0, 0),
            textcoords="offset points",
            size=9 if strong else 8,
            weight="bold" if strong else "normal",
            color=_INK,
            parse_math=False,
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.6, "pad": 0.5},
        )
        free = []
        for corner in _CORNERS:
            box = _move(text, corner).padded(2)
            if not box.count_overlaps(taken):
                free.append((box.count_contains(pixels), corner))
                if not free[-1][0]:
                    break
        free.sort(key=lambda option: option[0])
        if free and (strong or not free[0][0]):
            taken.append(_move(text, free[0][1]))
        else:
            text.remove()


def _move(text: Annotation, corner: tuple[tuple[int, int], str, str]) -> Bbox:
    offset, horizontal, vertical = corner
    text.set(position=offset, ha=horizontal, va=vertical)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # `save` says it once
        return text.get_window_extent()
