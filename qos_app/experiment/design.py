"""What an experiment does: its flows and its timed events, read and checked before it starts."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx

from qos_app.flows.model.metrics import BOUNDED
from qos_app.flows.model.request import FlowRequest, check_terms
from qos_app.routing.plugins.choice import AlgorithmChoice
from qos_app.topology.demands import read_requests
from qos_app.topology.errors import FileError, blame, quote
from qos_app.topology.network import NodeFinder, is_host
from qos_app.topology.schema.fields import END_FILLER, ENDS
from qos_app.topology.schema.values import as_name, as_truth
from qos_app.topology.schema.vocabulary import Field, Vocabulary
from qos_app.topology.text import lines, read_text
from qos_app.units import BANDWIDTH, DELAY, DURATION

USUAL_RATE_MBPS = 0.1
LEAST_RATE_MBPS = 0.001
MOST_FLOWS = 1000
LONGEST_DELAY_MS = 60_000
# The experiment decides these fields of a request itself.
_OURS = {"src", "dst", "name", "match", "algorithm", "starts_at", "ends_at"}
_SWITCHES = [name for name, info in FlowRequest.model_fields.items() if info.annotation is bool]
_OTHER_NAMES = {"delay": "latency maxlatency delaybound", "loss": "packetloss maxpacketloss"}
_ROW = Vocabulary(
    *ENDS,
    Field("name", as_name, "id request flow label"),
    *(
        Field(
            metric.bound_field,
            metric.quantity if metric.decimals else lambda value: int(str(value)),
            f"max{metric.name} {metric.name} {_OTHER_NAMES.get(metric.name, '')}",
        )
        for metric in BOUNDED
    ),
    Field("bandwidth_mbps", BANDWIDTH, "bandwidth bw capacity demand minbandwidth"),
    Field("rate", BANDWIDTH, "traffic offered sendrate"),
    Field("minimize", as_name, "minimise objective"),
    Field("background", as_truth, "besteffort"),
    *(Field(name, as_truth) for name in _SWITCHES),
    filler=END_FILLER,
)
_EVENT_FORMS = '"2s cut A B", "2s slow A B 20ms" or "2s restore A B"'


class PlannedFlow(NamedTuple):
    name: str
    src: str
    dst: str
    rate_mbps: float
    """What the source sends, counted in whole Ethernet frames."""
    request: dict[str, Any] | None
    """The fields of its request, or None for background traffic."""


class LinkEvent(NamedTuple):
    at_s: float
    action: str
    ends: tuple[str, str]
    delay_ms: float | None = None

    def __str__(self) -> str:
        delay = [] if self.delay_ms is None else [f"{self.delay_ms:g}ms"]
        return shlex.join([f"{self.at_s:g}s", self.action, *self.ends, *delay])


@dataclass(frozen=True)
class Design:
    network: nx.MultiDiGraph
    flows: list[PlannedFlow]
    events: list[LinkEvent]
    duration_s: float
    seed: int
    algorithms: Sequence[AlgorithmChoice] = ()
    params: Mapping[str, Any] = field(default_factory=dict)
    baseline: str | None = None
    repetitions: int = 1
    framework: str = "os-ken"
    settings: Mapping[str, str] = field(default_factory=dict)
    """The controller's, as environment variables."""

    def __post_init__(self) -> None:
        for event in self.events:
            if event.at_s >= self.duration_s:
                end = f"the traffic ends at {self.duration_s:g}s; give a longer --duration"
                raise ValueError(f'event "{event}" comes too late: {end}')

    def seed_of(self, repetition: int) -> int:
        """Repetitions count from 1."""
        return self.seed + repetition - 1

    def requested_pairs(self) -> list[tuple[str, str]]:
        """The switches between which flows are requested."""

        def switch(node: str) -> str:
            is_switch = not is_host(self.network, node)
            return node if is_switch else next(nx.all_neighbors(self.network, node), node)

        flows = (flow for flow in self.flows if flow.request is not None)
        return list(dict.fromkeys((switch(flow.src), switch(flow.dst)) for flow in flows))


def read_flows(
    file: Path, network: nx.MultiDiGraph, encoding: str | None, notes: list[str]
) -> list[PlannedFlow]:
    nodes = NodeFinder(network)
    flows: dict[str, PlannedFlow] = {}
    ignored: dict[str, None] = {}
    with blame(file):
        for place, values in read_requests(file, _ROW, network, encoding, notes):
            try:
                flow = _flow(values, str(len(flows) + 1), nodes)
            except ValueError as error:
                raise FileError(error, place) from None
            if flow.name in flows:
                raise FileError(f"an earlier request is also called {quote(flow.name)}", place)
            if len(flows) == MOST_FLOWS:
                raise FileError(f"the lab carries at most {MOST_FLOWS} flows", place)
            flows[flow.name] = flow
            ignored |= dict.fromkeys(map(quote, values))
    if ignored:
        notes.append(f"ignored {', '.join(ignored)}")
    return list(flows.values())


def _flow(values: dict[str, Any], number: str, nodes: NodeFinder) -> PlannedFlow:
    """Takes from `values` all that it uses."""
    src, dst = _end(values.pop("src"), nodes), _end(values.pop("dst"), nodes)
    if src == dst:
        raise ValueError(f"src and dst are both {quote(src)}")
    known = FlowRequest.model_fields.keys() - _OURS
    # A bound that the controller does not know must be refused, not left out.
    request = {k: values.pop(k) for k in list(values) if k in known or k.startswith("max_")}
    check_terms(request)
    rate_mbps = values.pop("rate", request.get("bandwidth_mbps") or USUAL_RATE_MBPS)
    if rate_mbps < LEAST_RATE_MBPS:
        raise ValueError(f"a flow must send at least {LEAST_RATE_MBPS * 1000:g} kbit/s")
    background = values.pop("background", False)
    name = values.pop("name", number)
    return PlannedFlow(name, src, dst, rate_mbps, None if background else request)


def _end(name: str, nodes: NodeFinder) -> str:
    """A node; or hN or 10.0.0.N, which in `qos lab` is the host on the Nth switch."""
    try:
        return nodes.find(name)
    except ValueError:
        host = re.fullmatch(r"(?:h|10\.0\.0\.)([1-9]\d{0,3})", name)
        if not host or int(host[1]) > len(nodes.network) or has_hosts(nodes.network):
            raise
        return list(nodes.network)[int(host[1]) - 1]


def has_hosts(network: nx.MultiDiGraph) -> bool:
    return any(is_host(network, node) for node in network)


def read_events(file: Path, network: nx.MultiDiGraph, encoding: str | None) -> Iterator[LinkEvent]:
    with blame(file):
        for number, line in lines(read_text(file, encoding, [])):
            try:
                if not line.startswith("#"):
                    yield parse_event(line, network)
            except ValueError as error:
                raise FileError(error, number) from None


def parse_event(text: str, network: nx.MultiDiGraph) -> LinkEvent:
    try:
        match shlex.split(text, comments=True):
            case [at, ("cut" | "restore") as action, a, b]:
                delay_ms = None
            case [at, "slow" as action, a, b, delay]:
                delay_ms = DELAY.parse(delay)
                if delay_ms > LONGEST_DELAY_MS:
                    raise ValueError(f"a link's delay is at most {LONGEST_DELAY_MS // 1000} s")
            case _:
                raise ValueError(f"write {_EVENT_FORMS}")
        nodes = NodeFinder(network)
        ends = nodes.find(a), nodes.find(b)
        if not (network.has_edge(*ends) or network.has_edge(*ends[::-1])):
            raise ValueError(f"there is no link between {quote(a)} and {quote(b)}")
        return LinkEvent(DURATION.parse(at), action, ends, delay_ms)
    except ValueError as error:
        raise ValueError(f"event {quote(text)}: {error}") from None
