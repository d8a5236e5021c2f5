"""Is an LSP still what its flow was promised? Looks, and changes nothing."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from qos_app.flows.model.flow import Flow
from qos_app.flows.model.lsp import Leg, Links, Lsp, find_leg, srlgs_of
from qos_app.flows.model.metrics import (
    DELAY,
    METRICS,
    Bounds,
    fits,
    measure,
    measured,
    worst_case_of,
)
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.provision.dataplane import Dataplane
from qos_app.flows.provision.reservations import Reservations
from qos_app.network.ids import LinkId
from qos_app.network.model import Network
from qos_app.network.queues import BUDGETED
from qos_app.routing import within

SATURATED = 0.85  # utilization
OWN_SHARE = 0.3  # of a link's capacity, or of its load
LEAST_FILLING_MBPS = 0.2


class Fault(IntEnum):
    """From best to worst."""

    NONE = 0
    UNPROTECTED = 1
    DRAINED = 2  # on a link that is being emptied for maintenance
    UNBUDGETED = 3  # a link can no longer keep a budget that it gave
    UNGUARANTEED = 4  # it asked for a guarantee, and has no worst case inside its bound
    OVER = 5  # forwarding, but outside a bound
    OVERBOOKED = 6  # on a link whose capacity has fallen below its reservations
    SETTLING = 7  # a switch has just come back, and its links are being rediscovered
    UNREACHABLE = 8  # a switch is away: it may or may not be forwarding
    BROKEN = 9

    @property
    def breaks_a_promise(self) -> bool:
        return self >= Fault.UNGUARANTEED


class OwnLoad(IntEnum):
    """Whether a flow is over a bound because of the queue that it fills itself."""

    NO = 0  # the links are slow even where nothing waits
    UNKNOWN = 1
    MAYBE = 2
    SURELY = 3


class Finding(NamedTuple):
    fault: Fault
    why: str = ""
    beyond_noise: bool = False  # so far over its bound that no measuring error explains it
    own_load: OwnLoad = OwnLoad.UNKNOWN


FINE = Finding(Fault.NONE)
NO_PATH = Finding(Fault.BROKEN, "it had no path")


@dataclass(frozen=True, slots=True)
class Health:
    network: Network
    reservations: Reservations
    dataplane: Dataplane

    def of_flow(self, flow: Flow) -> list[Finding]:
        """A finding for each direction."""
        bounds = flow.request.bounds()
        found = [self._of_lsp(lsp, bounds, flow.request) for lsp in flow.lsps]
        if over := [x for x, y in zip(flow.lsps, found, strict=True) if y.fault is Fault.OVER]:
            own_load = max(self._own_load(flow, lsp, bounds) for lsp in over)
            found = [finding._replace(own_load=own_load) for finding in found]
        return found or [NO_PATH] * (1 + flow.request.bidirectional)

    def _of_lsp(self, lsp: Lsp, bounds: Bounds, request: FlowRequest) -> Finding:
        if fault := self.dataplane.refusal(lsp):
            return Finding(Fault.BROKEN, f"switch {self.network.name(fault.dpid)} {fault}")
        found = max(self._of_ends(lsp.leg), self.of_path(lsp, lsp.primary.links, bounds))
        if found.fault < Fault.OVER and (lsp.budgets or request.guarantee):
            found = max(found, self._of_worst_case(lsp, lsp.primary.links, request))
        if found.fault or not request.protect:
            return found
        backup = self.of_backup(lsp, bounds, request.diversity)
        if lsp.backup and request.guarantee and not backup.fault:
            backup = self._of_worst_case(lsp, lsp.backup.links, request)
        if backup.fault in (Fault.NONE, Fault.SETTLING):
            return FINE
        why = f"on its backup, {backup.why}" if lsp.backup else backup.why
        return Finding(Fault.UNPROTECTED, why)

    def of_backup(self, lsp: Lsp, bounds: Bounds, diversity: str) -> Finding:
        if lsp.protection is None:
            return FINE if lsp.protected else Finding(Fault.UNPROTECTED, "it has no backup")
        if diversity == "srlg":
            paths = lsp.primary.links, lsp.protection.backup.links
            if shared := set.intersection(*(srlgs_of(self.network, path) for path in paths)):
                return Finding(Fault.BROKEN, f"a link is in the path's risk group {min(shared)}")
        return max(
            self.of_path(lsp, lsp.protection.backup.links, bounds),
            self.of_path(lsp, lsp.protection.crankback.links, {}, reserved=False),
        )

    def _of_worst_case(self, lsp: Lsp, path: Links, request: FlowRequest) -> Finding:
        if link := self.reservations.budgets.broken(lsp):
            why = f"link {self.network.describe(link)} can no longer keep its worst case"
            return Finding(Fault.UNGUARANTEED if request.guarantee else Fault.UNBUDGETED, why, True)
        if not request.guarantee:
            return FINE
        worst_ms, bound_ms = (
            worst_case_of(self.network, path, lsp.budgets),
            request.max_delay_ms or 0,
        )
        if worst_ms is None:
            return Finding(Fault.UNGUARANTEED, "its guarantee is lost: it has no worst case", True)
        if within(worst_ms, bound_ms):
            return FINE
        why = (
            f"its guarantee is lost: the worst case is {DELAY.show(worst_ms)}, "
            f"over the bound of {DELAY.show(bound_ms)}"
        )
        return Finding(Fault.UNGUARANTEED, why, _is_beyond_noise(worst_ms, bound_ms))

    def of_path(self, lsp: Lsp, path: Links, bounds: Bounds, reserved: bool = True) -> Finding:
        network = self.network
        links = measured(network, path)
        if len(links) < len(path):
            return max(map(self._of_unmeasured, set(path).difference([x.id for x in links])))
        overbooked = self.reservations.overbooked() if reserved and lsp.rate_bps else None
        if overbooked and (short := overbooked.intersection(path)):
            link = network.links[min(short)]
            why = (
                f"link {network.describe(link.id)} has {link.capacity_mbps:g} Mbit/s, "
                f"and flows have reserved {self.reservations.reserved_mbps(link.id):g}"
            )
            return Finding(Fault.OVERBOOKED, why)
        for name, bound in bounds.items():
            metric = METRICS[name]
            if not within(total := metric.total(links, lsp.queue), bound):
                why = f"{name} is {metric.show(total)}, over the bound of {metric.show(bound)}"
                return Finding(Fault.OVER, why, metric is DELAY and _is_beyond_noise(total, bound))
        for link in links:
            if link.drained:
                return Finding(Fault.DRAINED, f"link {network.describe(link.id)} is drained")
        return FINE

    def _of_unmeasured(self, id_: LinkId) -> Finding:
        network = self.network
        name = network.describe(id_)
        settling = Finding(Fault.SETTLING, f"link {name} is not measured")
        if id_ in network.links:
            return settling
        ports = [network.port(port) for port in id_ if network.is_connected(port.dpid)]
        if all(port and port.info.up for port in ports):
            if len(ports) < 2:
                return self._of_switches(port.dpid for port in id_)
            if any(network.switches[port.dpid].rounds <= network.probation_rounds for port in id_):
                return settling
        return Finding(Fault.BROKEN, f"link {name} is down")

    def _of_switches(self, dpids: Iterable[int]) -> Finding:
        for dpid in dpids:
            if not self.network.is_connected(dpid):
                why = f"switch {self.network.name(dpid)} is disconnected"
                return Finding(Fault.UNREACHABLE, why)
        return FINE

    def _of_ends(self, leg: Leg) -> Finding:
        current = find_leg(self.network, leg.selector)
        if current == leg:
            return self._of_switches((leg.ingress.dpid, leg.egress.dpid))
        return Finding(Fault.BROKEN, "a host has moved" if current else "a host is gone")

    def lacks_priority(self, flow: Flow) -> LinkId | None:
        """A link on which the flow waits among ordinary traffic."""
        links = measured(self.network, [link for lsp in flow.lsps for link in lsp.primary.links])
        return next((link.id for link in links if not link.has_priority), None)

    def _own_load(self, flow: Flow, lsp: Lsp, bounds: Bounds) -> OwnLoad:
        rate_mbps, links = flow.rate_of(lsp), measured(self.network, lsp.primary.links)
        for link in links if rate_mbps else ():
            if 0 < lsp.rate_bps / 1e6 < SATURATED * link.capacity_mbps:
                continue
            if link.utilization >= SATURATED and rate_mbps >= OWN_SHARE * link.capacity_mbps:
                return OwnLoad.SURELY
        # A link's capacity may be far below what it claims. Where every link has a top queue, the
        # probes in it tell a slow link from a full one.
        if all(max(BUDGETED) in link.queues for link in links):
            unqueued = measure(self.network, lsp.primary.links, max(BUDGETED))
            if unqueued and not fits(unqueued, bounds):
                return OwnLoad.NO
        is_main_load = any(rate_mbps >= OWN_SHARE * link.load_mbps for link in links)
        return (
            OwnLoad.MAYBE if is_main_load and rate_mbps >= LEAST_FILLING_MBPS else OwnLoad.UNKNOWN
        )


def _is_beyond_noise(delay_ms: float, bound_ms: float) -> bool:
    return delay_ms > bound_ms * 1.2 + 1
