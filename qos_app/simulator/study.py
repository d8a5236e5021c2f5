"""Every algorithm at every load, in independent runs."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import uvloop

from qos_app.flows.paths.own_algorithms import OwnAlgorithm
from qos_app.routing.plugins.choice import AlgorithmChoice
from qos_app.routing.plugins.context import RunSetup
from qos_app.routing.plugins.worker import Worker
from qos_app.simulator.admission import InlineSolver, SimulatedAdmission
from qos_app.simulator.network import KnownNetwork
from qos_app.simulator.replication import Tally, replicate
from qos_app.simulator.workload import Workload


class RunKey(NamedTuple):
    """With the study, this decides all that happens in a run, wherever and whenever it is run."""

    algorithm: AlgorithmChoice
    load: float
    number: int


@dataclass(frozen=True)
class Study:
    topology: nx.MultiDiGraph
    workload: Workload
    algorithms: Sequence[AlgorithmChoice]
    params: Mapping[str, Any]
    loads: Sequence[float]
    arrivals: int
    """Counted, for each algorithm at each load."""
    runs: int
    warm_up: float
    """In mean holding times."""
    time_limit_s: float
    rearrange: bool = False
    """Move admitted flows where that makes room for a request, as the controller does."""

    @cached_property
    def known(self) -> KnownNetwork:
        guarantees = any(kind.terms.get("guarantee") for kind in self.workload.classes)
        return KnownNetwork(self.topology, guarantees)

    def run_keys(self) -> list[RunKey]:
        return [RunKey(*key) for key in product(self.algorithms, self.loads, range(self.runs))]

    def sizes(self, key: RunKey) -> tuple[int, int]:
        """The arrivals with which a run warms up, and those that it counts."""
        uncounted = round(key.load) + math.ceil(self.warm_up * key.load)
        return uncounted, (self.arrivals + key.number) // self.runs

    def run(
        self,
        key: RunKey,
        report: Callable[[int], None] = lambda _: None,
        folder: Path | None = None,
    ) -> Tally:
        """A user's algorithm gets a new process, which works in `folder`."""
        (name, code), workload = key.algorithm, self.workload
        tally = Tally(classes={kind.name: Tally() for kind in workload.classes})
        with ExitStack() as stack:
            own = {}
            if code:
                label = f"{name}-{key.load:g}-{key.number + 1}"
                setup = RunSetup(self.params, workload.pairs, workload.seed, key.number, label)
                worker = stack.enter_context(Worker(name, code, setup, folder))
                own[name] = OwnAlgorithm(worker)
            solver = InlineSolver(self.time_limit_s, own)
            admission = SimulatedAdmission(self.known.network, name, solver, self.rearrange)
            arrivals = workload.arrivals(key.load, key.number)
            uvloop.run(replicate(admission, arrivals, tally, *self.sizes(key), report))
        return tally
