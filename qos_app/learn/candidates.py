"""The k cheapest paths that fit a request, and what a policy observes of them."""

import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from qos_app.routing import Graph, k_best_paths
from qos_app.routing.metrics import HOPS, Floats, additive
from qos_app.routing.route import Edge, Node

FEATURES = (
    "fits",
    "extra_cost",
    "extra_hops",
    "extra_delay",
    "max_utilization",
    "mean_utilization",
    "request_share",
)
"""The columns of an observation. Each is from 0 to 1."""

REMEMBERED_SEARCHES = 200_000
_RANK = "rank"


class CandidatePath(NamedTuple):
    places: tuple[int, ...]
    """Of its edges, in `CandidateFinder.edges`."""
    extras: tuple[float, ...]
    """For cost, hops and delay: the share of its total that the best candidate does not need."""


class Candidates(NamedTuple):
    paths: list[list[Edge]]
    observation: NDArray[np.float32]
    mask: NDArray[np.int8]


class CandidateFinder:
    """A two-way flow returns by the same links, so each link counts as its worse direction."""

    def __init__(self, network: nx.DiGraph, k: int, minimize: str, two_way: bool) -> None:
        whole = Graph.from_networkx(network)
        self.edges, self._k, self._minimize = whole.edges, k, minimize
        self._places = {edge: place for place, edge in enumerate(self.edges)}
        back = [
            self._places.get((v, u, key) if two_way else (u, v, key)) for u, v, key in self.edges
        ]
        self._no_way_back = frozenset(place for place, other in enumerate(back) if other is None)
        self._back = np.array([other or 0 for other in back], int)
        names = [name for name in whole.metrics if name != HOPS]
        worse = {x: np.maximum(whole.values(x), whole.values(x)[self._back]) for x in names}
        rank = _without_ties(additive(minimize, whole.values(minimize)), self.edges)
        self._graph = whole.with_metrics(**worse | {_RANK: rank})
        self._cheapest = lru_cache(REMEMBERED_SEARCHES)(self._search)

    def find(
        self,
        source: Node,
        target: Node,
        bounds: Mapping[str, float],
        bandwidth_mbps: float,
        free_mbps: Floats,
        total_mbps: Floats,
    ) -> Candidates:
        """The two arrays are in the order of `edges`."""
        fits = (np.minimum(free_mbps, free_mbps[self._back]) >= bandwidth_mbps).tolist()
        # Avoid only the full links that are in the way. Far fewer searches then differ, and most
        # are remembered. Paths that are the cheapest with more links are so with fewer too.
        request, avoided = (source, target, tuple(bounds.items())), self._no_way_back
        paths = self._cheapest(*request, avoided)
        while full := {place for path in paths for place in path.places if not fits[place]}:
            avoided |= full
            paths = self._cheapest(*request, avoided)

        total_mbps = np.maximum(total_mbps, 1e-9)
        after = np.minimum(1 - (free_mbps - bandwidth_mbps) / total_mbps, 1)
        utilization, totals = np.maximum(after, after[self._back]).tolist(), total_mbps.tolist()
        observation = np.zeros((self._k, len(FEATURES)), np.float32)
        for row, (places, extras) in zip(observation, paths, strict=False):
            along = [utilization[place] for place in places]
            share = bandwidth_mbps / min([totals[place] for place in places])
            row[:] = 1, *extras, max(along), sum(along) / len(along), share
        edges = [[self.edges[place] for place in path.places] for path in paths]
        return Candidates(edges, observation, observation[:, 0].astype(np.int8))

    def _search(
        self,
        source: Node,
        target: Node,
        bounds: tuple[tuple[str, float], ...],
        avoided: frozenset[int],
    ) -> list[CandidatePath]:
        avoid = [self.edges[place] for place in avoided]
        found = k_best_paths(self._graph, source, target, self._k, dict(bounds), _RANK, avoid=avoid)
        routes = [route for route in found if route.found]
        names = (self._minimize, HOPS, "delay")
        least = {x: min((route.totals[x] for route in routes), default=0) for x in names}
        return [
            CandidatePath(
                tuple(map(self._places.__getitem__, route.edges)),
                tuple(1 - least[x] / route.totals[x] if route.totals[x] else 0 for x in names),
            )
            for route in routes
        ]


def _without_ties(costs: Floats, edges: tuple[Edge, ...]) -> Floats:
    """Each cost, up to a millionth higher by its link's name.

    So paths of equal cost come in the same order in training and in the lab, whatever the order
    in which the links were listed or discovered.
    """
    noise = np.array([zlib.crc32(f"{u} {v}".encode()) / 2**32 for u, v, _ in edges])
    return costs + (costs * 1e-6 + 1e-12) * noise
