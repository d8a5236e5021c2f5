"""An experiment's two pictures, drawn from the rows of its two tables.

With repetitions they show means, and 95% intervals as error bars or bands.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from qos_app.experiment.design import LinkEvent
from qos_app.experiment.report import Row
from qos_app.experiment.summary import grouped
from qos_app.flows.model.metrics import MEASURED
from qos_app.simulator.intervals import estimate
from qos_app.topology.draw import chart

MOST_FLOWS_IN_TIME = 8
# The end of a column's name: the axis's label, and the factor to its unit.
_PANELS = {
    **{metric.field: (f"{metric.name} ({metric.unit})", 1) for metric in MEASURED},
    "delay_ms": ("median delay (ms)", 1),
    "loss": ("loss (%)", 100),
    "rate_mbps": ("rate (Mbit/s)", 1),
}


def flows_figure(rows: Sequence[Row], title: str) -> Figure:
    """For each flow, a bar for each algorithm, with the prediction and the bound marked on it."""
    by_algorithm, by_flow = grouped(rows, "algorithm"), grouped(rows, "flow")
    shown, bars = _worth_a_panel(rows, _PANELS), len(by_algorithm) * len(by_flow)
    figure, panels = chart((min(max(7, 0.3 * bars), 40), 1 + 2 * len(shown)), len(shown), 1)
    places, width = np.arange(len(by_flow)), 0.8 / len(by_algorithm)
    for axes, value in zip(panels, shown, strict=True):
        for number, ((algorithm,), own) in enumerate(by_algorithm.items()):
            at, flows = places - 0.4 + width * (number + 0.5), grouped(own, "flow").values()
            mean, _, high = _estimates(flows, "measured", value)
            axes.bar(at, mean, width, yerr=high - mean, label=algorithm)
            predicted = _estimates(flows, "predicted", value)[0]
            axes.plot(at, predicted, "kD", markersize=4, label="predicted")
            for x in at[[all(row["state"] == "refused" for row in flow) for flow in flows]]:
                axes.text(x, 0, " refused", rotation=90, ha="center", va="bottom", fontsize=8)
        bounds = _estimates(by_flow.values(), "max", value)[0]
        if not np.isnan(bounds).all():
            axes.hlines(bounds, places - 0.45, places + 0.45, "k", "dashed", label="bound")
        axes.set(ylabel=_PANELS[value][0], ylim=(0, None), xlim=(-0.6, len(by_flow) - 0.4))
        names = [name for (name,) in by_flow]
        axes.set_xticks(places, names, rotation=90 * (len(names) > 12), parse_math=False)
    return _finished(figure, title)


def timeline_figure(rows: Sequence[Row], events: Sequence[LinkEvent], title: str) -> Figure:
    """For each of the first flows that sent, its delay over time, and its loss if any had some."""
    by_flow = grouped(rows, "flow")
    flows = [own for own in by_flow.values() if any(row["measured_rate_mbps"] for row in own)]
    flows = (flows or list(by_flow.values()))[:MOST_FLOWS_IN_TIME]
    shown = _worth_a_panel([row for own in flows for row in own], ("delay_ms", "loss"))
    figure, panels = chart((3 + 4 * len(shown), 1 + 2.2 * len(flows)), len(flows), len(shown))
    cells = [(own, value) for own in flows for value in shown]
    for axes, (own, value) in zip(panels, cells, strict=True):
        for number, ((algorithm,), run) in enumerate(grouped(own, "algorithm").items()):
            steps, colour = grouped(run, "start_s", "end_s"), f"C{number}"
            spans = np.array(list(steps))
            mean, low, high = _estimates(steps.values(), "measured", value)
            axes.plot(spans.mean(1), mean, ".-", color=colour, label=algorithm)
            axes.fill_between(spans.mean(1), low, high, color=colour, alpha=0.2, linewidth=0)
            predicted = _estimates(steps.values(), "predicted", value)[0]
            axes.plot(spans[:, 1], predicted, ":", color=colour)
        axes.plot([], [], "k:", label="predicted")
        if (bound := own[0][f"max_{value}"]) is not None:
            axes.axhline(bound * _PANELS[value][1], color="k", linestyle="--", label="bound")
        axes.set(ylabel=_PANELS[value][0], ylim=(0, max(1, axes.get_ylim()[1] * 1.1)))
        axes.set_title(own[0]["flow"], loc="left", parse_math=False)
        for event in events:
            axes.axvline(event.at_s, color="grey", linewidth=0.8)
            place = axes.get_xaxis_transform()
            axes.text(event.at_s, 1, event.action, transform=place, ha="center", va="bottom")
    for axes in panels[-len(shown) :]:
        axes.set_xlabel("time (s)")
    return _finished(figure, title)


def _worth_a_panel(rows: Sequence[Row], values: Iterable[str]) -> list[str]:
    """Delay always has a panel. Another value has one if it was ever above 0."""
    return [x for x in values if x == "delay_ms" or any(row[f"measured_{x}"] for row in rows)]


def _estimates(groups: Iterable[Sequence[Row]], prefix: str, value: str) -> np.ndarray:
    """The means, the lower ends and the upper ends, in the axis's unit. NaN where there is none."""
    found = (estimate(row.get(f"{prefix}_{value}") for row in group) for group in groups)
    return np.array([list(each.values()) for each in found], float).T * _PANELS[value][1]


def _finished(figure: Figure, title: str) -> Figure:
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)
    if title:
        figure.suptitle(title, parse_math=False)
    return figure
