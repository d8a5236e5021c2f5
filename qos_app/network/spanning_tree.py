"""The one tree along which switches forward broadcast and multicast."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping

from networkx.utils import UnionFind

from qos_app.network.ids import LinkId, Port
from qos_app.network.links import Link


class SpanningTree:
    """The cheapest cables that join the switches, one tree for each part of a divided network.

    Losing a cable swaps it for one other. Ties break the same way after a restart. A learning
    bridge is avoided, because it would learn hosts on the side from which the tree reaches it, and
    then filter the unicast that takes another way.
    """

    def __init__(
        self,
        links: Mapping[LinkId, Link],
        kept: Container[LinkId] = (),
        avoided: Container[LinkId] = (),
    ) -> None:
        """Cables in `kept` are taken before all others, and those in `avoided` after."""
        cables = sorted(
            (
                id_ not in kept,
                id_ in avoided or link.drained or back.drained,
                _rank(link, back),
                id_,
            )
            for id_, link in links.items()
            if id_.src < id_.dst and (back := links.get(id_.reverse()))
        )
        joined, leaving = UnionFind(), defaultdict(list)
        for *_, id_ in cables:
            if joined[id_.src.dpid] != joined[id_.dst.dpid]:
                joined.union(id_.src.dpid, id_.dst.dpid)
                leaving[id_.src.dpid].append(id_)
                leaving[id_.dst.dpid].append(id_.reverse())
        self.ports = {dpid: {id_.src.number for id_ in ids} for dpid, ids in leaving.items()}

        self._roots: dict[int, int] = {}
        self._downward: list[LinkId] = []  # each stands before all that lie below it
        for root in leaving:
            waiting = [] if root in self._roots else [root]
            while waiting:
                self._roots[dpid := waiting.pop()] = root
                below = [id_ for id_ in leaving[dpid] if id_.dst.dpid not in self._roots]
                self._downward += below
                waiting += [id_.dst.dpid for id_ in below]

    def towards(self, receivers: Iterable[Port]) -> dict[int, list[int]]:
        """On each switch, the ports that are receivers or lead to one."""
        outputs = defaultdict(list)
        below: Counter[int] = Counter()
        for port in receivers:
            outputs[port.dpid].append(port.number)
            below[port.dpid] += 1
        for link in reversed(self._downward):
            below[link.src.dpid] += below[link.dst.dpid]
        for down, up in self._downward:
            if below[up.dpid]:
                outputs[down.dpid].append(down.number)
            if below[up.dpid] < below[self._roots[up.dpid]]:
                outputs[up.dpid].append(up.number)
        return outputs


def _rank(one: Link, other: Link) -> tuple[bool, float]:
    """How unwelcome a cable is, given its two directions."""
    return one.bridged or other.bridged, one.base_cost + other.base_cost
