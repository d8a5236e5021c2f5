"""One run: a stream of requests, from an empty network to the last arrival."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from qos_app.network.links import Link
from qos_app.simulator.admission import SimulatedAdmission
from qos_app.simulator.workload import Arrival

UTILIZATION_SAMPLES = 200
ARRIVALS_PER_REPORT = 100


@dataclass
class Tally:
    """What the counted arrivals met."""

    arrivals: int = 0
    refusals: Counter[str] = field(default_factory=Counter)
    offered_mbps: float = 0.0
    refused_mbps: float = 0.0
    # Sums over the forward paths of the admitted flows.
    cost: float = 0.0
    delay_ms: float = 0.0
    hops: int = 0
    # Only the tally of a whole run has these.
    classes: dict[str, "Tally"] = field(default_factory=dict)
    solve_s: list[float] = field(default_factory=list)
    utilization: list[float] = field(default_factory=list)
    """For each link, the mean share of it that was reserved."""

    def count(self, bandwidth_mbps: float, reason: str | None, path: Sequence[Link]) -> None:
        self.arrivals += 1
        self.offered_mbps += bandwidth_mbps
        if reason:
            self.refusals[reason] += 1
            self.refused_mbps += bandwidth_mbps
        for link in path:
            self.cost += link.base_cost
            self.delay_ms += link.delay_ms or 0.0
        self.hops += len(path)


async def replicate(
    admission: SimulatedAdmission,
    arrivals: Iterator[Arrival],
    tally: Tally,
    uncounted: int,
    counted: int,
    report: Callable[[int], None],
) -> None:
    """Fill in `tally`. `report` is told of the arrivals since it was last called."""
    links, reserved = admission.network.links, admission.reserved_bps
    every, samples = math.ceil(counted / UTILIZATION_SAMPLES), 0
    reserved_bps = np.zeros(len(links))
    for place, arrival in enumerate(islice(arrivals, uncounted + counted), -uncounted):
        await admission.advance_to(arrival.at)
        if place >= 0 and place % every == 0:  # Poisson arrivals see time averages
            reserved_bps += [reserved.get(id_, 0) for id_ in links]
            samples += 1
        verdict = await admission.offer(arrival)
        if place >= 0:
            path = [links[id_] for id_ in verdict.links]
            for each in (tally, tally.classes[arrival.kind.name]):
                each.count(arrival.kind.terms["bandwidth_mbps"], verdict.reason, path)
            tally.solve_s.append(verdict.solve_s)
        if place % ARRIVALS_PER_REPORT == 0:
            report(ARRIVALS_PER_REPORT)
    capacity_bps = [max(1, link.capacity_mbps * 1e6) for link in links.values()]
    tally.utilization = (reserved_bps / samples / capacity_bps).tolist()
