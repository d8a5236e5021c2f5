"""Is an LSP still what its flow was promised? Lists every fault, and changes nothing."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from qos_app.flows.model.faults import NO_PATH, Fault, Finding, Findings
from qos_app.flows.model.flow import Flow
from qos_app.flows.model.lsp import Links, Lsp, find_leg, srlgs_of
from qos_app.flows.model.metrics import DELAY, METRICS, Bounds, measured, worst_case_of
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.provision.backlog import Backlog
from qos_app.flows.provision.dataplane import Dataplane
from qos_app.flows.provision.reservations import Reservations
from qos_app.network.delivery import NEARLY_ALL
from qos_app.network.ids import LinkId
from qos_app.network.model import Network
from qos_app.routing import within

_NO_LINK = {Fault.BROKEN, Fault.UNREACHABLE, Fault.SETTLING}


@dataclass(frozen=True, slots=True)
class Health:
    network: Network
    reservations: Reservations
    backlog: Backlog
    dataplane: Dataplane

    def of_flow(self, flow: Flow) -> list[Findings]:
        """The faults of each direction."""
        if not flow.lsps:
            return [{NO_PATH.fault: NO_PATH}] * (1 + flow.request.bidirectional)
        bounds = flow.request.bounds()
        return [self._of_lsp(flow, lsp, bounds) for lsp in flow.lsps]

    def _of_lsp(self, flow: Flow, lsp: Lsp, bounds: Bounds) -> Findings:
        request, path = flow.request, lsp.primary.links
        found = {x.fault: x for x in (*self.of_path(lsp, path, bounds), *self._of_ends(lsp))}
        if not _NO_LINK.isdisjoint(found):
            return found
        if lsp.budgets or request.guarantee:
            found |= {x.fault: x for x in self._of_worst_case(lsp, path, request)}
        if request.guarantee and self.backlog.is_behind_itself(lsp):
            why = "packets from its old path may still delay it past its worst case"
            found[Fault.CATCHING_UP] = Finding(Fault.CATCHING_UP, why)
        for finding in self._of_packets(flow, lsp):
            found[finding.fault] = finding
        if request.protect:
            # A backup is held only to the promises that the path itself keeps.
            faults = list(self.of_backup(lsp, {} if Fault.OVER in found else bounds, request))
            if lsp.backup and request.guarantee and not (found or faults):
                faults += self._of_worst_case(lsp, lsp.backup.links, request)
            for finding in (x for x in faults if x.fault is not Fault.SETTLING):
                why = f"on its backup, {finding.why}" if lsp.backup else finding.why
                found.setdefault(Fault.UNPROTECTED, Finding(Fault.UNPROTECTED, why))
        return found

    def of_backup(self, lsp: Lsp, bounds: Bounds, request: FlowRequest) -> Iterator[Finding]:
        if lsp.protection is None:
            if not lsp.protected:
                yield Finding(Fault.UNPROTECTED, "it has no backup")
            return
        if request.diversity == "srlg":
            paths = lsp.primary.links, lsp.protection.backup.links
            if shared := set.intersection(*(srlgs_of(self.network, path) for path in paths)):
                yield Finding(Fault.BROKEN, f"a link is in the path's risk group {min(shared)}")
        yield from self.of_path(lsp, lsp.protection.backup.links, bounds)
        yield from self.of_path(lsp, lsp.protection.crankback.links, {}, reserved=False)

    def of_path(
        self, lsp: Lsp, path: Links, bounds: Bounds, reserved: bool = True
    ) -> Iterator[Finding]:
        network = self.network
        links = measured(network, path)
        if len(links) < len(path):
            yield from map(self._of_unmeasured, sorted(set(path) - {link.id for link in links}))
            return
        if reserved and lsp.rate_bps and self.reservations.overbooked():
            yield from self._of_bandwidth(path, Fault.OVERBOOKED)
        for name, bound in bounds.items():
            metric = METRICS[name]
            if not within(total := metric.total(links, lsp.queue), bound):
                why = f"{name} is {metric.show(total)}, over the bound of {metric.show(bound)}"
                yield Finding(Fault.OVER, why, metric is DELAY and _is_beyond_noise(total, bound))
                break
        for id_ in network.links_to_avoid().intersection(path):
            yield Finding(Fault.HELD_DOWN, f"link {network.describe(id_)} is held down")
        for link in links:
            if link.drained:
                yield Finding(Fault.DRAINED, f"link {network.describe(link.id)} is drained")

    def _of_bandwidth(self, links: Links, fault: Fault) -> Iterator[Finding]:
        short = min(self.reservations.overbooked().intersection(links), default=None)
        if short and (link := self.network.any_link(short)):
            why = (
                f"link {self.network.describe(short)} has {link.capacity_mbps:g} Mbit/s, "
                f"and flows have reserved {self.reservations.reserved_mbps(short):g}"
            )
            yield Finding(fault, why)

    def _of_worst_case(self, lsp: Lsp, path: Links, request: FlowRequest) -> Iterator[Finding]:
        worst_ms = worst_case_of(self.network, path, lsp.budgets)
        bound_ms = request.max_delay_ms or 0
        if link := self.reservations.budgets.broken(lsp):
            why = f"link {self.network.describe(link)} can no longer keep its worst case"
            yield Finding(Fault.SQUEEZED if request.guarantee else Fault.UNBUDGETED, why)
        elif request.guarantee and worst_ms is None:
            yield Finding(Fault.UNGUARANTEED, "its guarantee is lost: it has no worst case", True)
        elif request.guarantee and worst_ms is not None and not within(worst_ms, bound_ms):
            why = (
                f"its guarantee is lost: the worst case is {DELAY.show(worst_ms)}, "
                f"over the bound of {DELAY.show(bound_ms)}"
            )
            yield Finding(Fault.UNGUARANTEED, why, _is_beyond_noise(worst_ms, bound_ms))

    def _of_packets(self, flow: Flow, lsp: Lsp) -> Iterator[Finding]:
        traffic = flow.traffic_of(lsp)
        if traffic.delivery and (loss := traffic.delivery.loss):
            near, far = (self.network.name(port.dpid) for port in loss.link)
            why = f"{loss.share:.0%} of its packets are lost between {near} and {far}"
            yield Finding(Fault.BLACK_HOLE if loss.share >= NEARLY_ALL else Fault.LOSING, why)
        if traffic.bypassed and traffic.bypassed == lsp.leg:
            why = (
                f"packets for {lsp.leg.selector.dst} go to a router, not to that host's own MAC "
                "address, and so miss the flow; name the router in "
                f"{'dst' if lsp is flow.lsps[0] else 'src'}_gateway"
            )
            yield Finding(Fault.BYPASSED, why)

    def _of_unmeasured(self, id_: LinkId) -> Finding:
        network = self.network
        name = network.describe(id_)
        settling = Finding(Fault.SETTLING, f"link {name} is not measured")
        if id_ in network.links:
            return settling
        ports = [network.port(port) for port in id_ if network.is_connected(port.dpid)]
        if all(port and port.info.up for port in ports):
            for away in self._of_switches(port.dpid for port in id_):
                return away
            if any(network.switches[port.dpid].rounds <= network.probation_rounds for port in id_):
                return settling
        return Finding(Fault.BROKEN, f"link {name} is down")

    def _of_switches(self, dpids: Iterable[int]) -> Iterator[Finding]:
        for dpid in dpids:
            if not self.network.is_connected(dpid):
                why = f"switch {self.network.name(dpid)} is disconnected"
                yield Finding(Fault.UNREACHABLE, why)

    def _of_ends(self, lsp: Lsp) -> Iterator[Finding]:
        leg = lsp.leg
        if (current := find_leg(self.network, leg.selector)) != leg:
            yield Finding(Fault.BROKEN, "a host has moved" if current else "a host is gone")
        yield from self._of_switches((leg.ingress.dpid, leg.egress.dpid))
        if lsp.rate_bps and self.reservations.overbooked():
            yield from self._of_bandwidth(leg.host_links, Fault.PORT_OVERBOOKED)
        if fault := self.dataplane.refusal(lsp):
            yield Finding(Fault.BROKEN, f"switch {self.network.name(fault.dpid)} {fault}")


def _is_beyond_noise(delay_ms: float, bound_ms: float) -> bool:
    return delay_ms > bound_ms * 1.2 + 1
