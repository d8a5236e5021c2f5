"""What a reader has found so far, and the rules that make a network of it.

Readers only know their syntax. Naming, defaults, self-loops and directions are decided here, so
that a network comes out the same whichever format it came in.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx

from qos_app.topology import limits
from qos_app.topology.draft import positions, remarks, zoo
from qos_app.topology.errors import FileError, Place, count, describe, listing, quote, suggest
from qos_app.topology.schema.columns import ColumnSpec, named
from qos_app.topology.schema.fields import HOST, LINK, NODE
from qos_app.topology.schema.values import as_dpid, folded
from qos_app.topology.schema.vocabulary import KeyUsage, Unitless, Vocabulary
from qos_app.units import Quantity

FIBRE_KM_PER_MS = 200.0
DEFAULTS = {"delay": 1.0, "cost": 1.0, "capacity": 1000.0, "jitter": 0.0, "loss": 0.0}
_UNITS = {"delay": " ms", "capacity": " Mbit/s", "jitter": " ms"}
# A node and its port in one name: s1-p2 in P4's tutorials, s1-eth2 in Mininet, r1:eth2 elsewhere.
_WITH_PORT = re.compile(r"(.+?)(-p|-eth|:[A-Za-z]*)(\d{1,9})")
_DPID = re.compile(r"00(?=.*[1-9a-f])(?::?[0-9a-f]{2}){7}")
_LOSS_THAT_MAY_BE_PERCENT = 0.05
_CAPACITY_THAT_MAY_BE_BITS = 1e7
_ABOUT_NAMED = 6

Attributes = dict[str, Any]


class DraftLink(NamedTuple):
    src: str
    dst: str
    values: Attributes
    place: Place


class Announced(NamedTuple):
    """How many "nodes" or "links" a file says that it has. A comment is not `binding`."""

    what: str
    number: int
    place: Place
    binding: bool = True


@dataclass
class Draft:
    """Nodes by the file's own ids, and links between those ids."""

    path: Path
    encoding: str | None = None
    vocabulary: Vocabulary = LINK
    # What the user says: the layout of plain text, and whether an entry is one direction.
    layout: str = ""
    told_directed: bool | None = None
    # Advice on the other layouts that fit, which goes with any refusal.
    other_layouts: str = ""
    # None where the format cannot say: then it is judged from the links.
    directed: bool | None = False
    # Whether an entry and its mirror image are always one link, as in a matrix.
    by_direction: bool = False
    # Whether x and y are longitude and latitude, provided that they all can be.
    geographic: bool = False
    # Whether labels name the nodes. Otherwise the ids do.
    labelled: bool = True
    # Whether the links' ends are names just as they stand: no other spelling, and no port.
    exact_names: bool = False
    # Whether a list of nodes, if there is one, has to have every node.
    complete: bool = True
    # The tool whose habits the file follows, where they change what its values mean.
    dialect: str = ""
    about: Attributes = field(default_factory=dict)
    # The file's own values for links that give none, and what is assumed after those.
    defaults: Attributes = field(default_factory=dict)
    fallbacks: Attributes = field(default_factory=DEFAULTS.copy)
    announced: list[Announced] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skipped: dict[str, None] = field(default_factory=dict)
    link_usage: KeyUsage = field(default_factory=KeyUsage)
    node_usage: KeyUsage = field(default_factory=KeyUsage)
    nodes: dict[str, Attributes] = field(default_factory=dict)
    links: list[DraftLink] = field(default_factory=list)
    _like_mininet: bool = False

    def note(self, remark: str) -> None:
        if remark not in self.notes:
            self.notes.append(remark)

    def skip(self, *parts: str) -> None:
        """Name parts of the file that were not read."""
        self.skipped.update(dict.fromkeys(parts))

    def adopt_unit(self, key: str, unit: object, place: Place) -> bool:
        """Take this for the unit of a value's bare numbers, if it is one of its units."""
        name = LINK.meaning(key) or LINK.meaning(key.removesuffix("s"))
        kind = LINK.fields[name].kind if name else None
        if not (name and isinstance(kind, Quantity) and unit and kind.knows(str(unit))):
            return False
        self.vocabulary = self.vocabulary.with_units(**{name: str(unit)})
        if kind.parse("1", str(unit)) != 1:
            self.note(f"read a bare {name} in {unit}, as {describe(place)} says")
        return True

    def describe(self, about: Mapping[str, Any]) -> None:
        """Take the name from what a file says of the whole graph, and skip the rest."""
        key = "name" if about.get("name") else "label"
        if about.get(key):
            self.about["name"] = str(about[key])
        rest = [name for name, value in about.items() if name != key and value not in ("", {})]
        # What may be a value for every link goes first, since a long list is cut short.
        rest.sort(key=lambda name: LINK.meaning(name) not in DEFAULTS)
        if rest:
            self.skip(f"the graph's {listing(list(map(quote, rest)), _ABOUT_NAMED)}")

    def node_values(self, record: Mapping[str, Any], place: Place, **how: Any) -> Attributes:
        if isinstance(position := record.get("pos"), list) and len(position) == 2:
            record = {"x": position[0], "y": position[1], **record, "pos": None}
        return NODE.read(record, place, self.node_usage, **how)

    def add_node(self, record: Mapping[str, Any], place: Place) -> None:
        values = self.node_values(record, place)
        node = values.pop("id", None) or values.get("label")
        self.put_node(node, values, place)

    def put_node(self, node: str | None, values: Attributes, place: Place) -> None:
        if not node:
            raise FileError("this node has neither an id nor a name", place)
        if node in self.nodes:
            raise FileError(f"there is already a node {quote(node)}", place)
        if _DPID.fullmatch(node) and values.get("role") != HOST:
            values.setdefault("dpid", as_dpid(node))
        self.nodes[node] = values
        limits.check("nodes and links", len(self.nodes) + len(self.links), place)

    def add_link(self, record: Mapping[str, Any], place: Place, **how: Any) -> None:
        values = self.vocabulary.read(zoo.with_capacity(record), place, self.link_usage, **how)
        if "bidirectional" in values:
            values["directed"] = not values.pop("bidirectional")
        if missing := [end for end in ("src", "dst") if end not in values]:
            others = [key for key in record if not self.vocabulary.meaning(key) and record[key]]
            unnamed = set(missing).isdisjoint(map(self.vocabulary.meaning, record))
            entries = list(map(named, missing, others)) if unnamed else []
            advice = f"; say which key it is, as in {self.vocabulary.flag(*entries)}"
            raise FileError(f"this link has no {missing[0]}{advice if entries else ''}", place)
        src, dst = values.pop("src"), values.pop("dst")
        # Mininet's port1 belongs to node1, which networkx may have written as the target.
        if "node1" in values and {str(values["node1"]), str(values.get("node2"))} == {src, dst}:
            values = reverse(values) if str(values["node1"]) == dst else values
            for key in ("node1", "node2"):
                del values[key]
                self.link_usage.unused.pop(key, None)
        self._like_mininet |= "bw" in record
        # networkx keeps the name "key" for itself, and a link's serial number is no metric.
        if values.pop("key", None) is not None:
            self.link_usage.unused.pop("key", None)
        values.pop("id", None)
        self.links.append(DraftLink(src, dst, dict(values), place))
        limits.check("nodes and links", len(self.nodes) + len(self.links), place)

    def build(self) -> nx.MultiDiGraph:
        if not self.nodes and not self.links:
            raise FileError("there are no nodes and no links in it")
        if self.vocabulary.assignment:
            self.vocabulary.assignment.check_all_matched()
        if self.told_directed is not None:
            self.directed = self.told_directed
        self._join_links_to_nodes()
        self._check_counts()
        self._drop_self_loops()
        self._drop_idle_hosts()
        self.notes += positions.settle(self.nodes, self.links, self.geographic)
        self._settle_loss()
        self._doubt_capacity()
        directed = self._judge_directions()
        assumed, derived = self._fill_in_values()
        self.notes += remarks.on_usage(self.link_usage, self.node_usage, self.vocabulary, assumed)
        if self.skipped:
            self.notes.append(f"skipped {listing(self.skipped)}")

        network = nx.MultiDiGraph(**self.about, notes=self.notes, assumed=assumed, derived=derived)
        names = self._name_nodes()
        network.add_nodes_from((names[node], values) for node, values in self.nodes.items())
        ports: dict[tuple[str, int], tuple[object, Place]] = {}
        self.links.reverse()
        while self.links:  # popped, so that a large network is not held twice
            src, dst, values, place = self.links.pop()
            two_way = not values.pop("directed", directed)
            for end, name in ((src, "src_port"), (dst, "dst_port")):
                if values.get(name) == 0:
                    del values[name]
                    if self.nodes[end].get("role") != HOST:
                        self.note("left out port 0, which a host may have but no switch")
            key = _connect(network, names[src], names[dst], values, two_way)
            if "src_port" in values or "dst_port" in values:
                _claim_ports(ports, DraftLink(names[src], names[dst], values, place), key)
        return network

    def _join_links_to_nodes(self) -> None:
        """Find each link's ends. In a file that lists no nodes, the links bring them."""
        strangers = Counter(end for link in self.links for end in link[:2] if end not in self.nodes)
        if not strangers:
            return
        listed = set(self.nodes)
        labels = {node: values["label"] for node, values in self.nodes.items() if "label" in values}
        uses = Counter(labels.values())
        by_label = {label: node for node, label in labels.items() if uses[label] == 1}
        # Where a name is typed in several ways, the listed or else the commonest one stands.
        fold = str if self.exact_names else folded
        unlisted = [] if listed and self.complete else [end for end, _ in strangers.most_common()]
        spellings = {fold(node): node for node in reversed([*self.nodes, *unlisted])}
        ports_apart = not (listed or self.exact_names)
        if with_ports := ports_apart and self._ends_are_ports():
            self.notes.append("read the ends of the links as nodes with their ports")
        respelt: list[str] = []

        def find(end: str, port: str, link: DraftLink) -> str:
            if end in self.nodes:
                return end
            if end in by_label:
                return by_label[end]
            parts = _WITH_PORT.fullmatch(end)
            if parts and (parts[1] in listed or with_ports or (parts[2] == "-eth" and ports_apart)):
                link.values.setdefault(port, int(parts[3]))
                end = parts[1]
                spellings.setdefault(fold(end), end)
            elif fold(end) not in spellings and end.partition(":")[0] in listed:  # leaf:e1-1
                self.skip("the names of ports that are no numbers")
                return end.partition(":")[0]
            node = spellings.get(fold(end))
            if node is None:
                cause = f"{quote(end)} is not among the nodes{suggest(end, self.nodes)}"
                raise FileError(cause, link.place)
            if node != end:
                respelt.append(f"read {quote(end)} on {describe(link.place)} as {quote(node)}")
            if node not in self.nodes:
                self.put_node(node, {}, link.place)
            return node

        for index, link in enumerate(self.links):
            if link.src not in self.nodes or link.dst not in self.nodes:
                src, dst = find(link.src, "src_port", link), find(link.dst, "dst_port", link)
                self.links[index] = DraftLink(src, dst, link.values, link.place)
        if respelt:
            more = f", and {len(respelt) - 1:,} more like it" if len(respelt) > 1 else ""
            self.notes.append(respelt[0] + more)
        if listed and (added := [quote(node) for node in self.nodes if node not in listed]):
            self.notes.append(f"added {listing(added, 5)}, which only the links name")

    def _ends_are_ports(self) -> bool:
        """Whether names such as s1:2 are ports: each has one peer, and some node has several."""
        peers: dict[str, str] = {}
        owners: dict[str, str] = {}
        for src, dst, _, _ in self.links:
            for end, peer in ((src, dst), (dst, src)):
                if (parts := _WITH_PORT.fullmatch(end)) and parts[2] != "-eth":
                    if parts[1].count(".") == 3:  # an address and a TCP port
                        return False
                    owners[end] = parts[1]
                    if peers.setdefault(end, peer) != peer or owners.get(peer) == parts[1]:
                        return False
        return len(set(owners.values())) < len(owners)

    def _check_counts(self) -> None:
        for what, number, place, binding in self.announced:
            found = len(self.nodes if what == "nodes" else self.links)
            # A link that is listed both ways may be counted once.
            if found == number or (what == "links" and found == 2 * number and self._mirrored()):
                continue
            cause = f"{number:,} {what} are announced, but {found:,} follow"
            if binding and (what == "links" or found > number):  # a node may have no links
                raise FileError(cause, place)
            self.notes.append(f"on {describe(place)}, {cause}")

    def _drop_idle_hosts(self) -> None:
        idle = {node: None for node, values in self.nodes.items() if values.get("role") == HOST}
        for src, dst, _, _ in self.links if idle else ():
            idle.pop(src, None)
            idle.pop(dst, None)
        for node in idle:
            del self.nodes[node]
        if idle:
            self.notes.append(f"dropped hosts with no link: {listing(list(map(quote, idle)), 5)}")

    def _drop_self_loops(self) -> None:
        kept = [link for link in self.links if link.src != link.dst]
        if loops := len(self.links) - len(kept):
            self.notes.append(f"dropped {count(loops, 'self-loop')}")
        self.links = kept

    def _settle_loss(self) -> None:
        """A bare loss is a fraction, unless one over 1 shows that they are all in percent."""
        records = (self.defaults, *(link.values for link in self.links))
        bare = [values for values in records if type(values.get("loss")) is Unitless]
        most = max((values["loss"] for values in bare), default=0)
        for values in bare:
            values["loss"] = float(Decimal(repr(values["loss"])) / (100 if most > 1 else 1))
        if most > 1:
            self.notes.append(f"read loss in percent, since {most:g} is too much for a fraction")
        elif most >= _LOSS_THAT_MAY_BE_PERCENT or (most and self._like_mininet):
            self.notes.append(
                f"read loss as a fraction, so {most:g} is {most * 100:g}%; Mininet means percent, "
                f"and {self.vocabulary.flag(ColumnSpec('loss', '%'))} says so"
            )

    def _doubt_capacity(self) -> None:
        most = max((link.values.get("capacity", 0) for link in self.links), default=0)
        if most >= _CAPACITY_THAT_MAY_BE_BITS:
            self.notes.append(
                f"read a capacity of {most:,.0f} Mbit/s; if the numbers are bit/s, "
                f"{self.vocabulary.flag(ColumnSpec('capacity', 'bps'))} says so"
            )

    def _fill_in_values(self) -> tuple[dict[str, int], dict[str, int]]:
        """Give every link every metric. Count the values assumed, and those derived."""
        assumed: Counter[str] = Counter()
        derived = 0
        for src, dst, values, _ in self.links:
            for name, value in self.defaults.items():
                values.setdefault(name, value)
            if "delay" not in values:
                km = positions.great_circle_km(self.nodes[src], self.nodes[dst])
                if (km := values.get("distance", km)) is not None:
                    values["delay"] = round(km / FIBRE_KM_PER_MS, 6)
                    derived += 1
            for name, value in self.fallbacks.items():
                if name not in values:
                    values[name] = value
                    assumed[name] += 1
        total = len(self.links)

        def share(number: int) -> str:
            return "all" if number == total else f"{number:,}"

        said = [f"delay from distance for {share(derived)}"] if derived else []
        said += [
            f"{name} {value:g}{_UNITS.get(name, '')} for {share(assumed[name])}"
            for name, value in self.fallbacks.items()
            if assumed[name]
        ]
        if said:
            self.notes.append(f"of {count(total, 'link')}, assumed {', '.join(said)}")
        return dict(assumed), {"delay": derived} if derived else {}

    def _mirrored(self) -> list[DraftLink]:
        """The entries that leave their direction open, and are also listed the other way round."""
        unsaid = [link for link in self.links if "directed" not in link.values]
        rows = {link[:2] for link in unsaid}
        return [link for link in unsaid if (link.dst, link.src) in rows]

    def _judge_directions(self) -> bool:
        """Whether an entry is one direction, if it does not say so itself."""
        if self.directed is not None and not self.by_direction:
            return self.directed
        mirrored = self._mirrored()
        alone = sum("directed" not in link.values for link in self.links) - len(mirrored)
        if self.by_direction:
            for link in mirrored:
                link.values["directed"] = True
            # The two directions of parallel links pair up in the order in which they are added.
            self.links.sort(
                key=lambda e: e.values.get("src_port" if e.src < e.dst else "dst_port", 0)
            )
            if self.directed is None and mirrored and alone:
                self.notes.append(
                    f"read {count(alone, 'link')} with no way back as one-way; "
                    "--undirected makes them two-way"
                )
            return bool(mirrored) if self.directed is None else self.directed
        if not mirrored:
            return False
        rows = Counter(link[:2] for link in mirrored)
        if not alone and all(rows[dst, src] == number for (src, dst), number in rows.items()):
            self.notes.append(
                "every link is listed both ways, so each entry was read as one direction; "
                "--undirected makes them parallel links"
            )
            return True
        self.notes.append(
            f"the link on {describe(mirrored[0].place)} is also listed the other way round, and "
            "the two were read as parallel links; --directed makes each entry one direction"
        )
        return False

    def _name_nodes(self) -> dict[str, str]:
        """Name a node by its label; by label#id if that is shared; by its id if it has none."""
        if not self.labelled:
            return {node: node for node in self.nodes}
        names = {node: values.pop("label", node) for node, values in self.nodes.items()}
        uses = Counter(names.values())
        shared = [node for node, label in names.items() if uses[label] > 1]
        for node in shared:
            name = self.nodes[node]["label"] = names[node]
            while name in uses:
                name += f"#{node}"
            names[node] = name
            uses[name] = 1
        if shared:
            example = quote(names[shared[0]])
            self.notes.append(f"{len(shared):,} nodes share labels, and have names like {example}")
        for node, name in names.items():
            if name != node:
                self.nodes[node]["id"] = node
        return names


def reverse(values: Mapping[str, Any]) -> Attributes:
    """A link's attributes as seen from its other end."""
    swap = {"src_port": "dst_port", "dst_port": "src_port"}
    return {swap.get(name, name): value for name, value in values.items()}


def _connect(
    network: nx.MultiDiGraph, src: str, dst: str, values: Attributes, two_way: bool
) -> int:
    def next_key(tail: str, head: str) -> int:
        keys = network.get_edge_data(tail, head)
        return next(reversed(keys)) + 1 if keys else 0

    key = max(next_key(src, dst), next_key(dst, src) if two_way else 0)
    edges = [(src, dst, values), (dst, src, reverse(values))] if two_way else [(src, dst, values)]
    for tail, head, attributes in edges:
        network.add_edge(tail, head, key)
        network.get_edge_data(tail, head, key).update(attributes)
    return key


def _claim_ports(
    ports: dict[tuple[str, int], tuple[object, Place]], link: DraftLink, key: int
) -> None:
    for node, peer, name in ((link.src, link.dst, "src_port"), (link.dst, link.src, "dst_port")):
        if port := link.values.get(name):
            owner, place = ports.setdefault((node, port), ((peer, key), link.place))
            if owner != (peer, key):
                cause = f"port {port} of {quote(node)} is already used on {describe(place)}"
                raise FileError(cause, link.place)
