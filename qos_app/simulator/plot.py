"""Blocking against load, with a curve for each algorithm."""

import math
from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from matplotlib.transforms import offset_copy

from qos_app.simulator.summary import Result
from qos_app.topology.draw import chart

LOGARITHMIC_FROM = 30  # the ratio of the largest blocking to the least that is not 0
APART_POINTS = 4  # between the error bars of two algorithms at one load
_MARKERS, _LINES = "osD^v<>p", ("-", "--", "-.", ":")  # so that it also reads without colour


def blocking_figure(results: Sequence[Result], title: str) -> Figure:
    """With several classes of request, each has a panel below that of all requests."""
    names = list(results[0]["classes"]) if len(results[0]["classes"]) > 1 else []
    figure, panels = chart((7, 4.5 + 2 * len(names)), 1 + len(names))
    _draw(panels[0], results)
    panels[0].set_title(title, loc="left", parse_math=False)
    panels[0].legend(frameon=False)
    for axes, name in zip(panels[1:], names, strict=True):
        _draw(axes, [result | result["classes"][name] for result in results])
        axes.set_title(name, loc="left", parse_math=False)
    panels[-1].set_xlabel("offered load (erlangs)")
    figure.supylabel("blocking, with 95% interval", fontsize="medium")
    return figure


def _draw(axes: Axes, results: Sequence[Result]) -> None:
    names = dict.fromkeys(result["algorithm"] for result in results)
    for place, (name, marker, line) in enumerate(zip(names, cycle(_MARKERS), cycle(_LINES))):
        own = sorted((r for r in results if r["algorithm"] == name), key=lambda r: r["load"])
        loads, blocking, low, high = (
            np.array([result[field] for result in own], float)
            for field in ("load", "blocking", "blocking_low", "blocking_high")
        )
        errors = np.clip([blocking - low, high - blocking], 0, None)
        drawn = axes.errorbar(loads, blocking, errors, fmt=marker + line, capsize=2, label=name)
        points = (place - (len(names) - 1) / 2) * APART_POINTS
        aside = offset_copy(axes.transData, axes.figure, points, 0, "points")  # type: ignore[arg-type]
        for part in drawn.get_children():
            part.set_transform(aside)
    seen = [result["blocking"] for result in results if result["blocking"]]
    if seen and max(seen) / min(seen) >= LOGARITHMIC_FROM:
        # The scale is linear below the lowest decade, so that 0 has a place on it.
        axes.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(min(seen))), linscale=0.3)
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{share * 100:.6g}%"))
