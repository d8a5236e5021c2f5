"""Label-switched paths (LSPs): one for each direction of a flow."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile, zip_longest
from operator import eq
from typing import NamedTuple

from qos_app.flows.model.selector import Selector
from qos_app.flows.model.service import Budgeting, ServiceClass
from qos_app.network.ids import HOSTS, LinkId, Port
from qos_app.network.model import Network
from qos_app.network.queues import METERED

Links = tuple[LinkId, ...]


class Leg(NamedTuple):
    """One direction of a flow: which packets, and where they enter and leave the network."""

    selector: Selector
    ingress: Port
    egress: Port
    dst_mac: str  # of the host or gateway at the egress

    @property
    def exit(self) -> LinkId | None:
        """The link to the receiver. Hosts on one port reach each other without the switch."""
        return None if self.ingress == self.egress else LinkId(self.egress, HOSTS)

    @property
    def host_links(self) -> Links:
        return (LinkId(HOSTS, self.ingress), exit_) if (exit_ := self.exit) else ()

    def switches(self, links: Links) -> list[int]:
        return [self.ingress.dpid, *[link.dst.dpid for link in links]]


def find_leg(network: Network, selector: Selector) -> Leg | None:
    """Where the selector's hosts or gateways are now, if both are known."""
    near, far = selector.ends
    src, dst = network.hosts.find(near, selector.vlan), network.hosts.find(far, selector.vlan)
    return Leg(selector, src.port, dst.port, dst.mac) if src and dst else None


def unknown_ends(network: Network, selector: Selector) -> list[str]:
    """Those worth asking for. A host whose switch is away may be behind another dpid by now."""
    hosts = {address: network.hosts.find(address, selector.vlan) for address in selector.ends}
    return [a for a, host in hosts.items() if not (host and network.is_connected(host.port.dpid))]


def srlgs_of(network: Network, path: Links) -> set[str]:
    """The shared-risk groups of the path's cables, whichever direction names them."""
    links = (network.links.get(way) for link in path for way in (link, link.reverse()))
    return {name for link in links if link for name in link.srlgs}


class Budgets(NamedTuple):
    """What the queues promise to an LSP."""

    queues: Mapping[LinkId, int]  # on every link that packets may cross; on the exit if it has any
    delays_ms: Mapping[LinkId, float]  # the links' base delays when this was promised
    waits_ms: Mapping[Links, float]  # for each of `Plan.ways`: the longest in all its queues


def queue_on(link: LinkId | None, budgets: Budgets | None, service: ServiceClass) -> int:
    return budgets.queues.get(link, METERED) if budgets and link else service.queue


@dataclass(frozen=True, eq=False, slots=True)
class Plan:
    """The links chosen for a leg. Nothing is reserved or installed yet."""

    leg: Leg
    primary: Links
    backup: Links | None
    status: str  # the solver's word on the primary path
    budgeting: Budgeting = Budgeting.IF_ROOM
    budgets: Budgets | None = None  # only to show; an LSP gets its own

    @property
    def paths(self) -> tuple[Links, ...]:
        return (self.primary, self.backup) if self.backup else (self.primary,)

    @property
    def ways(self) -> tuple[Links, ...]:
        return (*self.paths, self.crankback) if self.crankback else self.paths

    @property
    def crankback(self) -> Links:
        return tuple(link.reverse() for link in self.primary[:-1]) if self.backup else ()

    @property
    def all_links(self) -> Links:
        return self.primary + (self.backup or ()) + self.crankback


@dataclass(frozen=True, slots=True)
class Path:
    """Links in order, and the label that packets carry on each."""

    links: Links
    labels: tuple[int, ...]

    def __iter__(self) -> Iterator[tuple[LinkId, int]]:
        return zip(self.links, self.labels, strict=True)


@dataclass(frozen=True, slots=True)
class Protection:
    backup: Path
    # Packets that meet a dead link return to the ingress over these links, and take the backup.
    # Entry i is the reverse of the primary's link i.
    crankback: Path
    groups: tuple[int, ...]  # the fast-failover group in front of each link of the primary


@dataclass(frozen=True, eq=False, slots=True)
class Lsp:
    """A plan with its labels, groups and meter: all that the switches' rules are made from.

    An LSP never changes. A flow moves by getting a new LSP and giving up the old one. The two may
    share a meter, and the labels of the links with which both begin and end.
    """

    flow_id: str
    leg: Leg
    status: str
    primary: Path
    protection: Protection | None
    rate_bps: int  # 0 where no bandwidth was asked for
    burst_bytes: int
    meter: int | None
    service: ServiceClass
    budgets: Budgets | None = None

    @property
    def queue(self) -> int:
        """The queue whose measurements stand for it."""
        return METERED if self.budgets else self.service.queue

    @property
    def plan(self) -> Plan:
        backup = self.backup.links if self.backup else None
        return Plan(self.leg, self.primary.links, backup, self.status, budgets=self.budgets)

    def queue_on(self, link: LinkId | None) -> int:
        return queue_on(link, self.budgets, self.service)

    @property
    def switches(self) -> list[int]:
        return self.leg.switches(self.primary.links)

    @property
    def backup(self) -> Path | None:
        return self.protection.backup if self.protection else None

    @property
    def links(self) -> Links:
        """Between switches: the primary's and the backup's."""
        return self.primary.links + (self.backup.links if self.backup else ())

    @property
    def protected(self) -> bool:
        """Whether it survives the loss of any one link."""
        return self.protection is not None or not self.primary.links

    def whole(self) -> "Segment":
        return Segment(self, range(len(self.primary.links)), self.meter)

    def without(self, other: "Lsp | None") -> "Segment":
        """What it does not share with the LSP that it replaces, or that replaces it."""
        if other is None or other.leg != self.leg:
            return self.whole()
        same_meter = self.meter == other.meter
        head, tail = common_ends(list(self.primary), list(other.primary), same_meter)
        hops = range(head, len(self.primary.links) - tail)
        return Segment(self, hops, None if same_meter else self.meter)


class Segment(NamedTuple):
    """What is installed or removed together: all of an LSP, or a detour and what it replaces."""

    lsp: Lsp  # its protection, if any, is never shared and so is part of every segment
    hops: range  # of the primary path
    meter: int | None


def segments_of(lsps: Sequence[Lsp], others: Sequence[Lsp]) -> list[Segment]:
    """What a flow's LSPs have that its `others` have not, direction by direction."""
    pairs = zip_longest(lsps, others[: len(lsps)])
    return [lsp.without(other) for lsp, other in pairs if lsp is not other]


def common_ends(
    one: Sequence[object], other: Sequence[object], same_meter: bool
) -> tuple[int, int]:
    """How many hops two paths can share at the head, and how many of the others at the tail.

    One rule must make the whole change, so with a new meter that is the ingress rule.
    """
    head = _equal_at_first(one, other) if same_meter else 0
    return head, _equal_at_first(one[head:][::-1], other[head:][::-1])


def _equal_at_first(one: Sequence[object], other: Sequence[object]) -> int:
    return sum(takewhile(bool, map(eq, one, other)))


Choice = Sequence[Plan | Lsp]  # for each direction, a new plan or the LSP that it keeps
