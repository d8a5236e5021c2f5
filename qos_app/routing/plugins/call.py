"""The calls to a user's algorithm, and the check of what it returns. This loads no numba."""

from __future__ import annotations

import ctypes
import inspect
import math
import reprlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Set
from concurrent.futures import Future, wait
from functools import partial
from itertools import islice, pairwise
from typing import Any, NamedTuple

from networkx import NetworkXNoPath

from qos_app.routing.errors import AlgorithmError
from qos_app.routing.plugins.context import AdmittedFlow, RequestOutcome, RunSetup
from qos_app.routing.plugins.graphs import GraphTemplate
from qos_app.routing.plugins.loading import describe, name_of
from qos_app.routing.route import Edge, Node, PathFunction


class PluginRequest(NamedTuple):
    """What an algorithm is asked, as plain data."""

    layout: tuple[tuple[Node, ...], tuple[Edge, ...]] | None
    """All nodes and edges, or None if they are those of the previous request."""
    columns: dict[str, bytes]
    """For each attribute, a double for every edge. One that is left out has not changed."""
    usable: bytes
    """For every edge, 1 if the request may use it."""
    source: Node
    target: Node
    bounds: dict[str, float]
    minimize: str
    bandwidth_mbps: float
    reverse: bool = False
    flow_changes: Mapping[str, AdmittedFlow | None] = {}
    """Since the previous request, by id. None stands for a flow that has left."""


class Asker(ABC):
    name: str

    @abstractmethod
    def __call__(self, request: PluginRequest, time_limit_s: float) -> list[int] | None:
        """A loop-free path over the usable edges, as places in the list of nodes, or None."""


class Caller(Asker):
    """One run of an algorithm in this process, for one thread at a time. A class is made here."""

    def __init__(
        self, algorithm: PathFunction, name: str = "", setup: RunSetup | None = None
    ) -> None:
        self.name = name or name_of(algorithm)
        self._file = _file_of(algorithm)
        self._setup = setup or RunSetup()
        self._context = self._setup.context() if _takes_context(algorithm) else None
        if inspect.isclass(algorithm):
            given = {"context": self._context} if self._context else {}
            algorithm = self._guarded(algorithm, **given)
            if not callable(algorithm):
                raise AlgorithmError(f"algorithm {self.name} is a class with no __call__ method")
        self._algorithm = algorithm
        self.takes_context = _takes_context(algorithm)
        self.takes_feedback = hasattr(algorithm, "feedback")
        self._template = GraphTemplate((), ())
        self._flows: dict[str, AdmittedFlow] = {}

    def __call__(self, request: PluginRequest, time_limit_s: float = math.inf) -> list[int] | None:
        if time_limit_s == math.inf:
            return self._ask(request)
        return _in_thread(partial(self._ask, request), self.name, time_limit_s)

    def feedback(self, outcome: RequestOutcome) -> None:
        self._call_if_present("feedback", outcome)

    def close(self) -> None:
        self._call_if_present("close")

    def _call_if_present(self, method: str, *arguments: object) -> None:
        if hasattr(self._algorithm, method):
            self._guarded(getattr(self._algorithm, method), *arguments)

    def _guarded(self, work: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return work(*arguments, **options)
        except (Exception, SystemExit) as error:
            cause = describe(error, self._file)
            raise AlgorithmError(f"algorithm {self.name} raised {cause}") from error

    def _ask(self, request: PluginRequest) -> list[int] | None:
        if request.layout and request.layout != (self._template.nodes, self._template.edges):
            self._template = GraphTemplate(*request.layout)
        self._template.update(request.columns)
        path = self._guarded(self._path, request)
        if path is None:
            return None
        if fault := _fault(path, request, self._template):
            raise AlgorithmError(f"algorithm {self.name} returned {reprlib.repr(path)}, {fault}")
        return [self._template.node_places[node] for node in path]

    def _path(self, request: PluginRequest) -> Any:
        graph, ends = self._template.graph(request.usable), (request.source, request.target)
        given = {"context": self._context_of(request)} if self.takes_context else {}
        try:
            path = self._algorithm(graph, *ends, dict(request.bounds), request.minimize, **given)
            if isinstance(path, Iterable) and not isinstance(path, str | bytes | Mapping | Set):
                return list(islice(path, len(self._template.nodes) + 1))  # it may never end
        except NetworkXNoPath:
            return None
        return path

    def _context_of(self, request: PluginRequest) -> object:
        for flow_id, flow in request.flow_changes.items():
            if flow:
                self._flows[flow_id] = flow
            else:
                self._flows.pop(flow_id, None)
        self._context = self._context or self._setup.context()
        return self._context._replace(
            bandwidth_mbps=request.bandwidth_mbps,
            reverse=request.reverse,
            flows=tuple(self._flows.values()),
        )


def too_slow(name: str, time_limit_s: float) -> AlgorithmError:
    return AlgorithmError(
        f"algorithm {name} gave no answer within {round(max(time_limit_s, 0), 2):g} s"
    )


def _takes_context(algorithm: PathFunction) -> bool:
    try:
        return "context" in inspect.signature(algorithm).parameters
    except (TypeError, ValueError):  # compiled code may have no signature
        return False


def _file_of(algorithm: PathFunction) -> str:
    for function in (algorithm, inspect.getattr_static(algorithm, "__call__", None)):
        if code := getattr(function, "__code__", None):
            return code.co_filename
    return ""


def _fault(path: Any, request: PluginRequest, template: GraphTemplate) -> str | None:
    if not isinstance(path, list) or not path:
        return "which is neither a list of nodes nor None"
    for node in path:
        try:
            template.node_places[node]
        except (KeyError, TypeError):
            return f"but {reprlib.repr(node)} is not a node"
    if (path[0], path[-1]) != (request.source, request.target):
        return f"which does not lead from {request.source!r} to {request.target!r}"
    if len(set(path)) < len(path):
        return "which has a loop"
    for tail, head in pairwise(path):
        if not template.joins(tail, head, request.usable):
            return f"but no usable link leads from {tail!r} to {head!r}"
    return None


def _in_thread(work: Callable[[], Any], name: str, time_limit_s: float) -> Any:
    answer: Future[Any] = Future()

    def run() -> None:
        try:
            answer.set_result(work())
        except BaseException as error:
            answer.set_exception(error)

    thread = threading.Thread(target=run, name=f"algorithm {name}", daemon=True)
    thread.start()
    try:
        if wait([answer], min(time_limit_s, threading.TIMEOUT_MAX)).done:
            return answer.result()
    finally:
        if not answer.done():
            _interrupt(thread)
    raise too_slow(name, time_limit_s)


def _interrupt(thread: threading.Thread) -> None:
    """End a thread at its next line of Python. Only a process can be ended wherever it is."""
    ident = ctypes.c_ulong(thread.ident or 0)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(KeyboardInterrupt))
