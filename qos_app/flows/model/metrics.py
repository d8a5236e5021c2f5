"""The metrics of a path, in one table, which the controller, the API and the commands all read.

`qos --help` imports this module, so it must not import the network's model, which loads slowly.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from qos_app import units
from qos_app.network.queues import PRIORITY
from qos_app.routing.tolerance import within

if TYPE_CHECKING:
    from qos_app.flows.model.lsp import Budgets, Links, Lsp
    from qos_app.network.ids import LinkId
    from qos_app.network.links import Link
    from qos_app.network.model import Network

Bounds = Mapping[str, float]


def _ms(value: float) -> str:
    return f"{round(value, 2):g} ms"


def _compound(losses: list[float]) -> float:
    return 1 - math.prod([1 - loss for loss in losses])


class Metric(NamedTuple):
    name: str  # in `minimize`, and for the solvers
    field: str  # of its value in the API
    of_links: Callable[[Sequence[Link], int], list[Any]]  # as packets in this queue find them
    show: Callable[[float], str] = "{:g}".format
    add_up: Callable[[list[float]], float] = sum
    best: str | None = None  # how a refusal names the best path; None if it takes no bound
    # Measurements move between a refusal and the next request, so a suggested bound leaves this
    # much room above today's value: a share of it, and an amount. (0, 0) if it is not measured.
    headroom: tuple[float, float] = (0, 0)
    decimals: int = 2  # of a suggested bound
    quantity: units.Quantity = units.NUMBER  # how people write it

    @property
    def bound_field(self) -> str:
        return f"max_{self.field}"

    @property
    def unit(self) -> str:
        """What the field's name ends in, such as "ms"."""
        return self.field.removeprefix(self.name).lstrip("_")

    def of_link(self, link: Link) -> Any:
        return self.of_links([link], PRIORITY)[0]

    def total(self, links: Sequence[Link], queue: int = PRIORITY) -> float:
        return self.add_up(self.of_links(links, queue))

    def round_up(self, value: float) -> float:
        scale = 10**self.decimals
        steps = math.ceil(round(value * scale, 6))
        return min(steps / scale if self.decimals else steps, self.quantity.most)


METRICS = {
    metric.name: metric
    for metric in (
        Metric("cost", "cost", lambda links, _: [link.cost for link in links]),
        Metric(
            "delay",
            "delay_ms",
            lambda links, queue: [link.gauges[queue].delay_ms for link in links],
            _ms,
            best="The fastest path takes",
            headroom=(0.05, 0.5),
            quantity=units.DELAY,
        ),
        Metric(
            "jitter",
            "jitter_ms",
            lambda links, queue: [link.gauges[queue].jitter_ms for link in links],
            _ms,
            best="The steadiest path has a jitter of",
            headroom=(0.5, 0.5),
            quantity=units.DELAY,
        ),
        Metric(
            "loss",
            "loss",
            lambda links, queue: [link.gauges[queue].loss for link in links],
            lambda loss: f"{loss * 100:.3g}%",
            _compound,
            best="The most reliable path loses",
            headroom=(0.5, 0.01),
            decimals=4,
            quantity=units.LOSS,
        ),
        Metric(
            "hops",
            "hops",
            lambda links, _: [1] * len(links),
            lambda hops: f"{hops:g} hop{'' if hops == 1 else 's'}",
            best="The shortest path has",
            decimals=0,
        ),
    )
}
BOUNDED = [metric for metric in METRICS.values() if metric.best]
MEASURED = [metric for metric in METRICS.values() if any(metric.headroom)]
DELAY = METRICS["delay"]


def fits(totals: Bounds, bounds: Bounds) -> bool:
    return all(within(totals[name], bound) for name, bound in bounds.items())


def measured(network: Network, path: Sequence[LinkId]) -> list[Link]:
    """Those of the path's links that are up and measured."""
    links = map(network.links.get, path)
    return [link for link in links if link and link.gauges[PRIORITY].delay_ms is not None]


def measure(
    network: Network, path: Sequence[LinkId], queue: int = PRIORITY
) -> dict[str, float] | None:
    """Every metric of the path as it is now; None unless all its links are measured."""
    links = measured(network, path)
    return totals_of(links, queue) if len(links) == len(path) else None


def totals_of(links: Sequence[Link], queue: int) -> dict[str, float]:
    return {name: metric.total(links, queue) for name, metric in METRICS.items()}


def delay_of(network: Network, path: Sequence[LinkId], queue: int = PRIORITY) -> float | None:
    links = measured(network, path)
    return DELAY.total(links, queue) if len(links) == len(path) else None


def delay_p95_of(network: Network, path: Sequence[LinkId], queue: int) -> float | None:
    links = measured(network, path)
    return total_p95_of(links, queue) if len(links) == len(path) else None


def total_p95_of(links: Sequence[Link], queue: int) -> float | None:
    """The sum of the links' own, which errs on the high side."""
    tails: list[Any] = [link.gauges[queue].delay_p95_ms for link in links]
    return None if None in tails else sum(tails)


def base_delay_of(network: Network, path: Sequence[LinkId]) -> float | None:
    """Of a packet that waits behind no other."""
    delays_ms: list[Any] = [link.base_delay_ms for link in measured(network, path)]
    return sum(delays_ms) if len(delays_ms) == len(path) else None


def worst_case_of(network: Network, path: Links, budgets: Budgets | None) -> float | None:
    if (path and not budgets) or (delay_ms := base_delay_of(network, path)) is None:
        return None
    if not budgets:
        return delay_ms
    # On a busy link every probe may have waited behind a frame, which the budget has counted.
    for link in measured(network, path):
        rise_ms = (link.base_delay_ms or 0.0) - budgets.delays_ms.get(link.id, math.inf)
        delay_ms -= rise_ms if 0 < rise_ms <= link.gauges[-1].blocking_ms else 0.0
    return delay_ms + budgets.waits_ms[path]


def round_trip_s(network: Network, lsps: Sequence[Lsp]) -> float:
    """Twice the slowest path's delay, and all waits: enough even for a packet cranked back."""
    paths = [path for lsp in lsps for path in (lsp.primary, lsp.backup) if path]
    waits_ms = max(sum(lsp.budgets.waits_ms.values()) if lsp.budgets else 0.0 for lsp in lsps)
    return (2 * max(delay_of(network, path.links) or 0.0 for path in paths) + waits_ms) / 1000
