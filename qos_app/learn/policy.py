"""A policy that was trained in the environment, as an algorithm."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import networkx as nx
import numpy as np

from qos_app.learn.candidates import CandidateFinder, Candidates
from qos_app.routing import warm_up
from qos_app.routing.plugins.context import Context
from qos_app.routing.plugins.loading import name_of
from qos_app.routing.route import Node, PathFunction


def as_algorithm(policy: Callable[..., Any], k: int = 4, one_way: bool = False) -> PathFunction:
    """An algorithm that takes the path that `policy(observation, mask)` chooses.

    `k` and `one_way` must be as in the environment. A policy with one parameter gets no mask.
    """
    warm_up()  # now, and not within a search's time limit
    return _PolicyAlgorithm(policy, k, two_way=not one_way)


class _PolicyAlgorithm:
    def __init__(self, policy: Callable[..., Any], k: int, two_way: bool) -> None:
        self.__name__ = name_of(policy)
        self._policy, self._k, self._two_way = policy, k, two_way
        self._takes_mask = len(inspect.signature(policy).parameters) > 1
        self._ways_back: dict[tuple[Node, Node], list[Node] | None] = {}

    def __call__(
        self,
        network: nx.DiGraph,
        source: Node,
        target: Node,
        bounds: Mapping[str, float],
        minimize: str,
        context: Context,
    ) -> list[Node] | None:
        if context.reverse and (source, target) in self._ways_back:
            back = self._ways_back.pop((source, target))
            if back is None or nx.is_path(network, back):
                return back
        finder = CandidateFinder(network, self._k, minimize, self._two_way)
        free_and_total_mbps = (
            np.array([value for _, _, value in network.edges(data=name)], float)
            for name in ("capacity", "total_capacity")
        )
        found = finder.find(source, target, bounds, context.bandwidth_mbps, *free_and_total_mbps)
        path = self._choose(found) if found.paths else None
        if not context.reverse:
            self._ways_back[target, source] = path and path[::-1]
        return path

    def _choose(self, candidates: Candidates) -> list[Node] | None:
        paths, observation, mask = candidates
        action = self._policy(observation, mask) if self._takes_mask else self._policy(observation)
        if not 0 <= (action := int(action)) < self._k:
            raise ValueError(f"the policy chose action {action}, and k is {self._k}")
        return [paths[0][0][0], *(head for _, head, _ in paths[action])] if mask[action] else None
