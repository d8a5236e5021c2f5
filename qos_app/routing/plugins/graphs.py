"""The networkx graph that a user's algorithm gets. This loads no numba."""

from collections.abc import Hashable, Mapping
from itertools import compress
from typing import Any

import networkx as nx
import numpy as np

from qos_app.routing.route import Edge, Node


class GraphTemplate:
    """Keeps the attributes of all edges between calls, and makes a new graph of them for each.

    An algorithm may change or keep the graph that it is given, so it never gets the template's
    own dicts. To copy those is many times quicker than to make them.
    """

    def __init__(self, nodes: tuple[Node, ...], edges: tuple[Edge, ...]) -> None:
        self.nodes, self.edges = nodes, edges
        self.node_places = {node: place for place, node in enumerate(nodes)}
        self._edge_places: dict[tuple[Node, Node], list[int]] = {}
        for place, (tail, head, _) in enumerate(edges):
            self._edge_places.setdefault((tail, head), []).append(place)
        self._attributes: list[dict[str, float]] = [{} for _ in edges]
        self._columns: dict[str, bytes] = {}

    def update(self, columns: Mapping[str, bytes]) -> None:
        """Take in these attributes, each a double for every edge."""
        for name, column in columns.items():
            if (before := self._columns.get(name)) == column:
                continue
            values = np.frombuffer(column)
            changed = (values != (np.frombuffer(before) if before else np.nan)).nonzero()[0]
            for place, value in zip(changed.tolist(), values[changed].tolist(), strict=True):
                self._attributes[place][name] = value
            self._columns[name] = column

    def joins(self, tail: Node, head: Node, usable: bytes) -> bool:
        return any(usable[place] for place in self._edge_places.get((tail, head), ()))

    def graph(self, usable: bytes) -> nx.DiGraph:
        """With every node, and the edges whose byte in `usable` is not 0."""
        is_parallel = len(self._edge_places) < len(self.edges)
        successors: dict[Node, dict[Hashable, Any]] = {node: {} for node in self.nodes}
        predecessors: dict[Node, dict[Hashable, Any]] = {node: {} for node in self.nodes}
        edges = compress(zip(self.edges, self._attributes, strict=True), usable)
        if is_parallel:
            for (tail, head, key), attributes in edges:
                keyed = predecessors[head][tail] = successors[tail].setdefault(head, {})
                keyed[key] = attributes.copy()
        else:
            for (tail, head, _), attributes in edges:
                successors[tail][head] = predecessors[head][tail] = attributes.copy()
        # networkx's own views set these fields too. `add_edges_from` takes six times as long.
        graph = nx.MultiDiGraph() if is_parallel else nx.DiGraph()
        graph._node = {node: {} for node in self.nodes}
        graph._succ = graph._adj = successors
        graph._pred = predecessors
        return graph
