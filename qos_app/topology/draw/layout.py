"""Where to draw each node: at its coordinates if it has any, and else near its neighbours."""

import math
from collections import deque
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

Point = tuple[float, float]

_LANDMARKS = 40
_MOST_FOR_SPRINGS = 400  # from 500 nodes networkx needs scipy
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class Layout(NamedTuple):
    positions: dict[Any, Point]
    geographic: bool
    guessed: set[Any]


def lay_out(network: nx.MultiDiGraph) -> Layout:
    graph = nx.Graph()
    graph.add_nodes_from(network)
    graph.add_edges_from(network.edges())
    for axes in (("lon", "lat"), ("x", "y")):
        known = {
            node: (values[axes[0]], values[axes[1]])
            for node, values in network.nodes(data=True)
            if axes[0] in values and axes[1] in values
        }
        if len(set(known.values())) > 1:
            geographic = axes[0] == "lon"
            known = _unwrap(known) if geographic else known
            return Layout(_place_the_rest(graph, known), geographic, set(graph) - set(known))
    return Layout(_by_structure(graph), False, set())


def _unwrap(known: dict[Any, Point]) -> dict[Any, Point]:
    """Cut the globe at the widest ocean, so that a Pacific network stays in one piece."""
    around = sorted({lon % 360 for lon, _ in known.values()})
    _, west = max(pairwise([around[-1] - 360, *around]), key=lambda gap: gap[1] - gap[0])
    start = west - 360 if west > 180 else west
    return {node: (start + (lon % 360 - west) % 360, lat) for node, (lon, lat) in known.items()}


def _place_the_rest(graph: nx.Graph, known: dict[Any, Point]) -> dict[Any, Point]:
    positions = {node: np.array(point) for node, point in known.items()}
    corners = np.array(list(known.values()))
    low, step = corners.min(axis=0), np.ptp(corners, axis=0).max() / 30
    guessed, queue = [], deque(known)
    while queue:
        for peer in graph[node := queue.popleft()]:
            if peer not in positions:
                positions[peer] = positions[node]
                guessed.append(peer)
                queue.append(peer)
    for _ in range(20):
        for turn, node in enumerate(guessed):
            # The nudge keeps a dead end from settling on top of its one neighbour.
            nudge = np.array([math.cos(turn * _GOLDEN_ANGLE), math.sin(turn * _GOLDEN_ANGLE)])
            middle = np.mean([positions[peer] for peer in graph[node]], axis=0)
            positions[node] = middle + nudge * step / len(graph[node]) ** 2
    for index, node in enumerate([node for node in graph if node not in positions]):
        positions[node] = low + step * np.array([index % 30, -2 - index // 30])
    return {node: (float(x), float(y)) for node, (x, y) in positions.items()}


def _by_structure(graph: nx.Graph) -> dict[Any, Point]:
    """Pivot MDS (Brandes and Pich): keeps hop distances roughly, in time linear in the links."""
    nodes = list(graph)
    if len(nodes) < 3:
        return {node: (float(index), 0.0) for index, node in enumerate(nodes)}
    columns, nearest = [], np.full(len(nodes), np.inf)
    for _ in range(min(_LANDMARKS, len(nodes))):
        hops = nx.single_source_shortest_path_length(graph, nodes[int(nearest.argmax())])
        apart = max(hops.values()) + 2
        columns.append(np.array([hops.get(node, apart) for node in nodes], float))
        nearest = np.minimum(nearest, columns[-1])
    squares = np.array(columns).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, weights, _ = np.linalg.svd(centred, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(weights[:2])
    # Nodes with the same neighbours land on one point.
    points += np.random.default_rng(0).normal(0, np.ptp(points) / 100, points.shape)
    positions = dict(zip(nodes, points / np.abs(points).max(), strict=True))
    if len(nodes) <= _MOST_FOR_SPRINGS and nx.is_connected(graph):
        positions = nx.spring_layout(graph, pos=positions, seed=0)
    return {node: (float(x), float(y)) for node, (x, y) in positions.items()}
