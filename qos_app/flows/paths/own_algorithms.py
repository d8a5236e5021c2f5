"""Users' algorithms: what they are shown of the network, and how they are called.

Each has one thread and one process of its own. So a learner sees every call, and an algorithm that
hangs holds up no other algorithm's search.
"""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from qos_app.flows.model.flow import Flow
from qos_app.flows.model.lsp import Lsp, find_leg
from qos_app.flows.model.request import FlowRequest
from qos_app.network.ids import LinkId
from qos_app.network.model import Network
from qos_app.routing import AlgorithmError, Graph, Query, Route, find_path
from qos_app.routing.plugins.call import Asker, PluginRequest
from qos_app.routing.plugins.context import AdmittedFlow, RequestOutcome, RunSetup
from qos_app.routing.plugins.loading import installed
from qos_app.routing.plugins.worker import Worker
from qos_app.routing.route import Algorithm, Edge
from qos_app.settings import Settings

log = logging.getLogger("qos_app")

PATIENCE = 4  # hangs or crashes in a row, after which those who wait fail with the next


class _NamedLayout(NamedTuple):
    """What changes only with the topology."""

    original: tuple[Edge, ...]
    names: dict[int, str]
    layout: tuple[tuple[str, ...], tuple[Edge, ...]]
    total_mbps: np.ndarray
    columns: dict[str, bytes]


class OwnAlgorithm(Asker):
    """Shows the algorithm what it would see offline: switches by name, and rates in Mbit/s."""

    def __init__(self, worker: Worker) -> None:
        self.name, self._worker = worker.name, worker
        self._thread = ThreadPoolExecutor(1, f"algorithm-{self.name}")
        self._named: _NamedLayout | None = None
        self._reverse = False
        self._shown_flows: dict[str, tuple[Lsp, ...]] = {}
        self._breakdowns = self._in_a_row = 0
        self._last_breakdown = ""

    def attach(self, network: Network, flows: Mapping[str, Flow]) -> None:
        self._network, self._flows = network, flows

    # For the controller, whose loop must not wait.

    async def find(self, graph: Graph, query: Query, reverse: bool) -> Route:
        search = self._thread.submit(self._find_in_turn, graph, query, reverse, self._breakdowns)
        return await asyncio.wrap_future(search)

    def feedback_soon(self, request: FlowRequest, lsps: Sequence[Lsp], reason: str | None) -> None:
        def give() -> None:
            try:
                self.feedback(request, lsps, reason)
            except AlgorithmError as error:
                log.warning("%s", error)

        self._thread.submit(give)

    async def close(self) -> None:
        try:
            await asyncio.wrap_future(self._thread.submit(self._worker.close))
        except AlgorithmError as error:
            log.warning("%s", error)

    def _find_in_turn(self, graph: Graph, query: Query, reverse: bool, breakdowns: int) -> Route:
        # A long queue of requests that each ran to the time limit would fill the API's places.
        if self._in_a_row >= PATIENCE and self._breakdowns > breakdowns:
            raise AlgorithmError(f"{self._last_breakdown}, for the requests ahead of this one")
        try:
            return self.route(graph, query, reverse, query.time_limit)
        except AlgorithmError as error:
            if not self._worker.running:
                self._breakdowns += 1
                self._last_breakdown = str(error)
            raise
        finally:
            self._in_a_row = 0 if self._worker.running else self._in_a_row + 1

    # These wait for the algorithm's process.

    def route(self, graph: Graph, query: Query, reverse: bool, time_limit_s: float | None) -> Route:
        if not self._worker.running:
            self._shown_flows = {}
            self._worker.start()
        self._reverse = reverse
        return find_route(graph, query, self, time_limit_s)

    def feedback(self, request: FlowRequest, lsps: Sequence[Lsp], reason: str | None) -> None:
        if self._worker.takes_feedback and (leg := find_leg(self._network, request.selectors()[0])):
            ends = self._network.name(leg.ingress.dpid), self._network.name(leg.egress.dpid)
            paths = self._paths(lsps)
            self._worker.feedback(
                RequestOutcome(*ends, request.bandwidth_mbps or 0, *paths, reason)
            )

    def __call__(self, request: PluginRequest, time_limit_s: float) -> list[int] | None:
        assert request.layout
        nodes, edges = request.layout
        if self._named is None or self._named.original is not edges:
            self._named = _name_layout(self._network, nodes, edges)
        _, names, layout, total_mbps, columns = self._named
        free_mbps = np.frombuffer(request.columns["capacity"]) / 1e6
        utilization = (total_mbps - free_mbps).clip(0) / total_mbps.clip(1e-9)
        load = {"capacity": free_mbps.tobytes(), "utilization": utilization.tobytes()}
        translated = request._replace(
            layout=layout,
            columns=request.columns | columns | load,
            source=names[request.source],
            target=names[request.target],
            bandwidth_mbps=request.bandwidth_mbps / 1e6,
            reverse=self._reverse,
            flow_changes=self._flow_changes() if self._worker.takes_context else {},
        )
        return self._worker(translated, time_limit_s)

    def _flow_changes(self) -> dict[str, AdmittedFlow | None]:
        before, flows = self._shown_flows, list(self._flows.values())  # the loop may change them
        self._shown_flows = now = {flow.id: lsps for flow in flows if (lsps := flow.lsps)}
        changes: dict[str, AdmittedFlow | None] = dict.fromkeys(before.keys() - now.keys())
        for flow_id, lsps in now.items():
            if before.get(flow_id) is not lsps:
                path, back = self._paths(lsps)
                assert path
                changes[flow_id] = AdmittedFlow(
                    path[0], path[-1], lsps[0].rate_bps / 1e6, path, back
                )
        return changes

    def _paths(self, lsps: Sequence[Lsp]) -> tuple[tuple[str, ...] | None, tuple[str, ...] | None]:
        paths = (tuple(map(self._network.name, lsp.switches)) for lsp in lsps)
        return next(paths, None), next(paths, None)


def _name_layout(network: Network, nodes: tuple[int, ...], edges: tuple[Edge, ...]) -> _NamedLayout:
    names = {dpid: network.name(dpid) for dpid in nodes}
    link_ids = [link_id for _, _, link_id in edges]
    # Parallel links are numbered in the order of their ports.
    ranks: dict[LinkId, int] = {}
    for _, parallel in groupby(sorted(edges), itemgetter(0, 1)):
        ranks |= {link_id: rank for rank, (_, _, link_id) in enumerate(parallel)}
    named_edges = [(names[tail], names[head], ranks[link_id]) for tail, head, link_id in edges]
    links = map(network.links.get, link_ids)  # a link may have just failed
    total_mbps = np.array([link.capacity_mbps if link else 0 for link in links], float)
    # As offline, an attribute of the user's own is shown if every link has it.
    listed = [network.configured.attributes(link_id, ranks[link_id]) for link_id in link_ids]
    columns = {
        name: np.array([attributes[name] for attributes in listed], float).tobytes()
        for name in (listed[0] if listed else ())
        if all(name in attributes for attributes in listed)
    }
    columns["total_capacity"] = total_mbps.tobytes()
    layout = tuple(names.values()), tuple(named_edges)
    return _NamedLayout(edges, names, layout, total_mbps, columns)


def own_algorithms(settings: Settings) -> dict[str, OwnAlgorithm]:
    """Those of installed packages and those of the settings. None is started until it is used."""
    seed = settings.algorithm_seed
    setup = partial(RunSetup, settings.algorithm_params, settings.algorithm_pairs, seed)
    return {
        name: OwnAlgorithm(Worker(name, code, setup(name=f"{name}-{seed}")))
        for name, code in (installed() | settings.algorithms).items()
    }


def find_route(
    graph: Graph, query: Query, algorithm: Algorithm, time_limit_s: float | None
) -> Route:
    """For one query this is quicker than `find_paths`."""
    return find_path(
        graph,
        query.source,
        query.target,
        query.bounds,
        query.minimize,
        algorithm,
        bandwidth=query.bandwidth,
        avoid=query.avoid,
        via=query.via,
        time_limit=time_limit_s,
    )
