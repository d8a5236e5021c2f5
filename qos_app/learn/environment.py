"""The Gymnasium environment: the simulator's requests, with the path left to an agent."""

import math
import os
from collections.abc import Coroutine, Iterable
from dataclasses import replace
from typing import Any, TypeVar

import gymnasium
import networkx as nx
import numpy as np
from numpy.typing import NDArray

from qos_app.flows.model.lsp import Links
from qos_app.flows.model.metrics import BOUNDED, measure
from qos_app.flows.paths.ted import edge_of
from qos_app.learn.candidates import FEATURES, CandidateFinder
from qos_app.network.model import Network
from qos_app.routing import Graph, Query, Route
from qos_app.simulator.admission import InlineSolver, SimulatedAdmission
from qos_app.simulator.api import (
    Topology,
    as_topology,
    check_number,
    check_whole,
    request_classes,
    several,
)
from qos_app.simulator.network import KnownNetwork
from qos_app.simulator.workload import LOADS, Workload

T = TypeVar("T")
Observation = NDArray[np.float32]


class QosRoutingEnv(gymnasium.Env[Observation, np.int64]):
    """A step is one request, which the controller's own code admits or refuses.

    Action `i` takes the `i`th cheapest of the `k` paths that fit, and the observation has a row of
    `FEATURES` for each path. An action with no path refuses the request. The reward is 1 if the
    request is admitted, and else 0. An episode starts with an empty network, and is truncated
    after `arrivals` requests. The other arguments are those of `qos_app.simulate`.
    """

    def __init__(
        self,
        topology: Topology = "demo",
        load: float = 30,
        bandwidth_mbps: float | Iterable[float] = 10,
        k: int = 4,
        arrivals: int = 1000,
        demands: str | os.PathLike[str] = "uniform",
        render_mode: None = None,
        **terms: Any,
    ) -> None:
        if terms.get("protect") or terms.get("guarantee"):
            raise ValueError("the environment takes neither protect nor guarantee")
        self._load = check_number("load", load, *LOADS)
        self._length = check_whole("arrivals", arrivals, 1)
        self.action_space = gymnasium.spaces.Discrete(check_whole("k", k, 1))
        self.observation_space = gymnasium.spaces.Box(0, 1, (k, len(FEATURES)), np.float32)

        graph = as_topology(topology)
        self._known = known = KnownNetwork(graph)
        classes = request_classes(several(bandwidth_mbps), terms)
        self._workload, self._run = Workload(known.pairs(demands), classes, seed=0), -1
        asked = classes[0].terms
        self._bounds = {x.name: asked[x.bound_field] for x in BOUNDED if x.bound_field in asked}
        switches = nx.MultiDiGraph(graph.edge_subgraph(known.link_ids))
        switches.add_nodes_from(end.switch for end in known.endpoints.values())
        minimize = asked.get("minimize", "cost")
        self._finder = CandidateFinder(switches, k, minimize, asked["bidirectional"])
        self._link_ids = [known.link_ids[edge] for edge in self._finder.edges]
        self._total_mbps = np.array([known.network.links[x].capacity_mbps for x in self._link_ids])
        self._total_bps = (self._total_mbps * 1e6).round()
        self._solver = _AgentsChoice(known.network)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Episodes after `reset(seed=S)` meet the requests of the runs of `--seed S`, in order."""
        super().reset(seed=seed)
        if seed is None and self._run < 0:
            seed = int(self.np_random.integers(2**32))
        if seed is not None:
            self._workload, self._run = replace(self._workload, seed=seed), -1
        self._run += 1
        self._admission = SimulatedAdmission(self._known.network, self._solver.NAME, self._solver)
        self._arrivals, self._steps = self._workload.arrivals(self._load, self._run), 0
        return self._next_request()

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not 0 <= (chosen := int(action)) < len(self._candidates.mask):
            raise ValueError(f"action {action} is not in {self.action_space}")
        paths = self._candidates.paths
        edges = paths[chosen] if chosen < len(paths) else []
        self._solver.path = tuple(map(self._known.link_ids.__getitem__, edges))
        reason = _finish(self._admission.offer(self._arrival)).reason
        path = None if reason else [edges[0][0], *(head for _, head, _ in edges)]
        self._steps += 1
        observation, info = self._next_request()
        info |= {"admitted": reason is None, "reason": reason, "path": path}
        return observation, float(reason is None), False, self._steps >= self._length, info

    def action_masks(self) -> NDArray[np.bool_]:
        """`info["action_mask"]`, under the name that MaskablePPO of sb3-contrib looks for."""
        return self._candidates.mask.astype(bool)

    def _next_request(self) -> tuple[Observation, dict[str, Any]]:
        self._arrival = arrival = next(self._arrivals)
        _finish(self._admission.advance_to(arrival.at))
        reserved = self._admission.reserved_bps
        free_mbps = (self._total_bps - [reserved.get(x, 0) for x in self._link_ids]) / 1e6
        ends, mbps = (arrival.src.switch, arrival.dst.switch), arrival.kind.terms["bandwidth_mbps"]
        self._candidates = self._finder.find(*ends, self._bounds, mbps, free_mbps, self._total_mbps)
        info = {"source": ends[0], "target": ends[1], "bandwidth_mbps": mbps}
        return self._candidates.observation, info | {"action_mask": self._candidates.mask.copy()}


class _AgentsChoice(InlineSolver):
    """Answers with the path that the agent chose. Our own solver still explains a refusal."""

    NAME = "agent"

    def __init__(self, network: Network) -> None:
        super().__init__(math.inf)
        self._network = network
        self.path: Links = ()

    async def find(self, graph: Graph, query: Query, reverse: bool = False) -> Route:
        if query.algorithm != self.NAME:
            return await super().find(graph, query, reverse)
        if not self.path:
            return Route("unknown")
        is_forward = query.source == self.path[0].src.dpid
        links = self.path if is_forward else [link.reverse() for link in reversed(self.path)]
        nodes = [query.source, *(link.dst.dpid for link in links)]
        totals = measure(self._network, links) or {}
        return Route("feasible", nodes, list(map(edge_of, links)), totals)


def _finish(work: Coroutine[Any, Any, T]) -> T:
    """With no switches, admission never waits. It needs no event loop, which a notebook has."""
    try:
        work.send(None)
    except StopIteration as stop:
        return stop.value
    raise RuntimeError("a simulated admission tried to wait")
