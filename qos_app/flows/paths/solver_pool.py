"""Runs path searches off the event loop, so that a hard one holds up no other."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from qos_app.flows.model.flow import Flow
from qos_app.flows.model.lsp import Lsp
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.paths.own_algorithms import OwnAlgorithm
from qos_app.network.model import Network
from qos_app.routing import ALGORITHMS, AlgorithmError, Graph, Query, Route, find_paths, warm_up
from qos_app.tasks import Tasks

T = TypeVar("T")

QUICK_LIMIT_S = 0.02
SLOW_WORKERS = 4
LARGEST_BATCH = 700  # queries; the switches take in one batch's rules while the next's are made
FOR_ALL_CORES = 32  # queries; fewer are answered before more threads have started


class SolverPool:
    """Two pools. Queries for `auto` that arrive together go to the quick one as a batch, under a
    short time limit. Those left undecided, and all other work, take the slow one.
    """

    def __init__(
        self,
        time_limit_s: float,
        executor: Executor | None = None,
        own: Mapping[str, OwnAlgorithm] | None = None,
        falls_back: bool = True,
    ) -> None:
        """Without `falls_back`, `auto` never finds a path in place of a flow's own algorithm."""
        self.falls_back = falls_back
        self.time_limit_s = time_limit_s
        self.own = own or {}
        self._quick = executor or ThreadPoolExecutor(1, "solver-quick")
        self._slow = executor or ThreadPoolExecutor(SLOW_WORKERS, "solver-slow")
        self._waiting: dict[Graph, list[tuple[Query, asyncio.Future[Route]]]] = {}
        self._tasks = Tasks()

    def attach(self, network: Network, flows: Mapping[str, Flow]) -> None:
        """Give users' algorithms the network and the flows of a new term."""
        for algorithm in self.own.values():
            algorithm.attach(network, flows)

    def feedback(self, request: FlowRequest, lsps: Sequence[Lsp], reason: str | None) -> None:
        """Tell a user's algorithm that its request got these LSPs, or why it was refused."""
        if algorithm := self.own.get(request.algorithm):
            algorithm.feedback_soon(request, lsps, reason)

    async def find(self, graph: Graph, query: Query, reverse: bool = False) -> Route:
        """`reverse` tells a user's algorithm that this is the way back of a two-way flow."""
        if query.algorithm == "auto":
            answer: asyncio.Future[Route] = asyncio.get_running_loop().create_future()
            if graph not in self._waiting:
                self._waiting[graph] = []
                self._tasks.spawn(self._run_batch(graph))
            self._waiting[graph].append((replace(query, time_limit=QUICK_LIMIT_S), answer))
            if (route := await answer).status in ("optimal", "infeasible"):
                return route
        name, query = str(query.algorithm), replace(query, time_limit=self.time_limit_s)
        if name in self.own:
            return await self.own[name].find(graph, query, reverse)
        if name not in ALGORITHMS:
            raise AlgorithmError(f"algorithm {name} is not installed")
        await self.prepare(name)
        [route] = await self.run(find_paths, graph, [query])
        return route

    async def together(self, searches: Iterable[Awaitable[T]]) -> list[T]:
        """At the same time, so that their queries can go in one batch."""
        return await asyncio.gather(*searches)

    async def prepare(self, algorithm: str) -> None:
        """Compile the algorithm if need be, so that compiling does not use up a time limit."""
        await self.run(warm_up, algorithm)

    async def run(self, work: Callable[..., T], *args: Any, **options: Any) -> T:
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._slow, partial(work, *args, **options))

    async def _run_batch(self, graph: Graph) -> None:
        waiting = self._waiting.pop(graph)
        for start in range(0, len(waiting), LARGEST_BATCH):
            await self._answer(graph, waiting[start : start + LARGEST_BATCH])

    async def _answer(self, graph: Graph, batch: list[tuple[Query, asyncio.Future[Route]]]) -> None:
        loop, queries = asyncio.get_running_loop(), [query for query, _ in batch]
        solve = partial(find_paths, threads=None if len(batch) >= FOR_ALL_CORES else 1)
        try:
            routes = await loop.run_in_executor(self._quick, solve, graph, queries)
        except Exception:  # each is tried on its own, and only the faulty one fails
            routes = [Route("unknown")] * len(batch)
        for (_, answer), route in zip(batch, routes, strict=True):
            if not answer.done():
                answer.set_result(route)
