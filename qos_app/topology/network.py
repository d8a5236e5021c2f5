"""Questions about a loaded network: its links, its switches' numbers, its nodes by name."""

import re
import unicodedata
from collections.abc import Hashable, Iterator, Mapping
from itertools import count
from typing import Any, NamedTuple

import networkx as nx

from qos_app.topology.draft import reverse
from qos_app.topology.errors import TopologyError, quote, suggest
from qos_app.topology.schema.fields import HOST
from qos_app.topology.schema.values import as_dpid

_MININET_NAME = re.compile(r"s0*([1-9][0-9]{0,17})")
_CANDIDATES_SHOWN = 8


class GraphLink(NamedTuple):
    src: Any
    dst: Any
    key: Hashable
    values: dict[str, Any]
    two_way: bool


def links(network: nx.MultiDiGraph) -> Iterator[GraphLink]:
    """Each link once. Two edges are one two-way link if they share their key and their values."""
    done = set()
    for node, neighbours in network.adjacency():
        for peer in neighbours | dict.fromkeys(network.pred[node]):
            if peer in done:
                continue
            out = network.get_edge_data(node, peer, default={})
            back = network.get_edge_data(peer, node, default={}) if peer != node else {}
            keys = list(out | back)
            # Keys are not written to files: reading the links in this order gives them again.
            for key in sorted(keys) if all(isinstance(key, int) for key in keys) else keys:
                if key in out and key in back and reverse(out[key]) == back[key]:
                    yield GraphLink(node, peer, key, out[key], True)
                    continue
                if key in out:
                    yield GraphLink(node, peer, key, out[key], False)
                if key in back:
                    yield GraphLink(peer, node, key, back[key], False)
        done.add(node)


def dpids(network: nx.Graph) -> dict[Any, int]:
    """Each node's datapath id, in node order.

    That is its `dpid` if it has one; else N for a node named sN, as in Mininet; else the lowest
    number from 1 that is still free.
    """
    owners: dict[int, Any] = {}
    for node, given in network.nodes(data="dpid"):
        if given is not None:
            try:
                dpid = as_dpid(given)
            except ValueError as error:
                raise TopologyError(f"node {quote(node)}: {error}") from None
            if owners.setdefault(dpid, node) != node:
                raise TopologyError(f"{quote(owners[dpid])} and {quote(node)} share dpid {dpid}")
    for node, given in network.nodes(data="dpid"):
        if given is None and (match := _MININET_NAME.fullmatch(str(node))):
            owners.setdefault(int(match[1]), node)
    taken = {node: dpid for dpid, node in owners.items()}
    free = (dpid for dpid in count(1) if dpid not in owners)
    hosts_last = sorted(network, key=lambda node: is_host(network, node))
    numbers = {node: taken.get(node) or next(free) for node in hosts_last}
    return {node: numbers[node] for node in network}


def is_host(network: nx.Graph, node: Hashable) -> bool:
    return network.nodes[node].get("role") == HOST


def node_values(network: nx.Graph, node: Hashable) -> dict[str, Any]:
    """A node's attributes, ready to be written."""
    values = dict(network.nodes[node])
    if isinstance(dpid := values.get("dpid"), int) and dpid >= 2**31:
        # GML has no larger integers, and sixteen decimal digits would be read back as hex.
        values["dpid"] = f"{dpid:016x}"
    return values


def flat(values: Mapping[str, Any]) -> dict[str, Any]:
    """A link's attributes for a format that has no lists."""
    groups = values.get("srlgs")
    joined = {"srlgs": ";".join(map(str, groups))} if isinstance(groups, list | tuple) else {}
    return {**values, **joined}


class NodeFinder:
    """Finds the node that a person means: by name, label or id, in any case, without accents."""

    def __init__(self, network: nx.Graph) -> None:
        self.network = network
        self._index: dict[str, list[Any]] = {}

    def find(self, text: str) -> Any:
        if text in self.network:
            return text
        if not self._index:
            self._index = self._build_index()
        found = self._index.get(_loosely(text), [])
        if len(found) == 1:
            return found[0]
        if found:
            raise TopologyError(f"{quote(text)} is ambiguous; it could be {_some_of(found)}")
        part = _loosely(text)
        containing = [node for node in self.network if part and part in _loosely(node)]
        if containing:
            raise TopologyError(
                f"there is no node {quote(text)}; did you mean {_some_of(containing)}?"
            )
        advice = suggest(text, map(str, self.network))
        advice = advice or f"; the network has {_some_of(list(self.network), 'and')}"
        raise TopologyError(f"there is no node {quote(text)}{advice}")

    def _build_index(self) -> dict[str, list[Any]]:
        index: dict[str, list[Any]] = {}
        for node, values in self.network.nodes(data=True):
            aliases = (node, values.get("label", node), values.get("id", node))
            for alias in set(map(_loosely, aliases)):
                index.setdefault(alias, []).append(node)
        return index


def _loosely(name: object) -> str:
    letters = unicodedata.normalize("NFKD", str(name).casefold())
    bare = "".join(char for char in letters if not unicodedata.combining(char))
    return " ".join(re.split(r"[\s_+]+", bare)).strip()


def _some_of(nodes: list[Any], last: str = "or") -> str:
    shown = [quote(node) for node in nodes[:_CANDIDATES_SHOWN]]
    if len(nodes) > len(shown):
        shown.append(f"{len(nodes) - len(shown):,} more")
    return f"{', '.join(shown[:-1])} {last} {shown[-1]}" if len(shown) > 1 else "".join(shown)
