"""One moment of a history: what the API says of flows and links, and what is really so."""

from dataclasses import dataclass
from typing import NamedTuple

from qos_app.api.views import flow_view, link_view

OTHER_PORT = 40_000
ANY_PORT = 9  # where the sender of a flow that takes every packet sends to
UNMETERED_MBPS = 0.6
SHARE_OF_METER = 0.98


class Stream(NamedTuple):
    """The packets that one direction of a flow is sent."""

    src: str
    dst: str
    ports: tuple


class Hop(NamedTuple):
    """One direction of a cable, or of a host's own link. Only the former has switches."""

    id: str
    capacity_mbps: float
    src: str | None = None
    dst: str | None = None
    cable: int | None = None
    fault: str | None = None  # "cut", "silent" or "dropping"
    real_delay_ms: float = 0.0
    delay_ms: float | None = 0.0  # as measured; None while the API does not list the link
    base_delay_ms: float | None = 0.0
    loss: float | None = 0.0
    drained: bool = False
    changed_at: float = float("-inf")  # when a controller could first know of its last change


@dataclass(frozen=True, slots=True)
class Direction:
    stream: Stream
    path: tuple = ()  # the ids of its hops, from host to host
    backup: tuple = ()
    worst_case_ms: float | None = None
    delay_ms: float | None = None
    measured_loss: float | None = None


@dataclass(frozen=True, slots=True)
class Flow:
    id: str
    request: object
    state: str
    reason: str | None
    directions: tuple

    @property
    def rate_mbps(self):
        return self.request.bandwidth_mbps or 0

    @property
    def heavy_mbps(self):
        """What its sender sends beside a trickle. The request's name says how much it sends."""
        if self.request.name != "much":
            return 0
        return SHARE_OF_METER * self.rate_mbps or UNMETERED_MBPS

    def __str__(self):
        return f"{self.id} is {self.state}" + (f" ({self.reason})" if self.reason else "")


class Snapshot(NamedTuple):
    time: float
    unix_time: float
    flows: dict
    hops: dict
    leaving: frozenset  # flows that a call or their time may be taking off the network
    waiting_priority: int  # the highest among the requests that are under way, or -1
    changing: frozenset  # flows with such a request
    is_draining: bool = False  # packets of flows that have left may still be in the queues

    def directions(self):
        return [(flow, each) for flow in self.flows.values() for each in flow.directions]


def streams_of(net, request):
    names = {host.ip: name for name, host in net.hosts.items()}
    src, dst, port = names[request.src], names[request.dst], request.match.dst_port
    streams = Stream(src, dst, (OTHER_PORT, port or ANY_PORT)), Stream(dst, src, (port, OTHER_PORT))
    if not port:
        streams = streams[0], Stream(dst, src, streams[0].ports)
    return streams[: 1 + request.bidirectional]


def from_host_to_host(stream, links):
    return (f"from {stream.src}", *links, f"to {stream.dst}")


def read_flows(sim):
    flows = {}
    for flow in sim.flows.flows.values():
        view = flow_view(sim.network, flow)
        routes = zip(streams_of(sim.net, view["request"]), ("forward", "reverse"), strict=False)
        directions = tuple(_direction(stream, view[name]) for stream, name in routes)
        flows[flow.id] = Flow(flow.id, view["request"], view["state"], view["reason"], directions)
    return flows


def _direction(stream, route):
    if route is None:
        return Direction(stream)
    return Direction(
        stream,
        from_host_to_host(stream, route["links"]),
        tuple(route["backup"]["links"]) if route["backup"] else (),
        route["worst_case_delay_ms"],
        route["delay_ms"],
        route.get("measured_loss"),
    )


def read_hops(sim, cables, dropping, changed_at):
    views = (link_view(sim.flows, link) for link in sim.network.links.values())
    views = {view["id"]: view for view in views}
    hops = [
        Hop(f"{way} {name}", host.port.speed_mbps)
        for name, host in sim.net.hosts.items()
        for way in ("from", "to")
    ]
    for cable, forward in enumerate(cables):
        faults = {"cut": not forward.src.up, "silent": forward.silent, "dropping": dropping(cable)}
        for link in (forward, forward.reverse):
            view = views.get(link.id, {})
            hop = Hop(
                link.id,
                min(link.src.speed_mbps, view.get("capacity_mbps", link.src.speed_mbps)),
                link.src.switch.name,
                link.dst.switch.name,
                cable,
                next((name for name, is_so in faults.items() if is_so), None),
                link.delay_ms,
                view.get("delay_ms"),
                view.get("base_delay_ms"),
                view.get("loss"),
                view.get("drained", False),
                changed_at.get(cable, float("-inf")),
            )
            hops.append(hop)
    return {hop.id: hop for hop in hops}
