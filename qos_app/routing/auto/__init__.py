"""The default solver: exact for any objective under any number of bounds.

It is A* over partial paths (`labelling`), steered and pruned by shortest-path trees grown back
from the target (`bounds`). `stages` grows those only as far as a query needs, where it can inside a
`corridor`, and adds Lagrangian ones (`prices`) when it proves hard. This file lays out the jobs and
reads the answers.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qos_app.routing.adjacency import Ints
from qos_app.routing.auto.stages import run
from qos_app.routing.auto.workspace import ANSWER, QUESTION, STATE, new_workspace
from qos_app.routing.kernels.jit import with_fixed_types
from qos_app.routing.kernels.labels import label_bytes
from qos_app.routing.kernels.limits import FINISHED, OUT_OF_ROOM, room_for, time_left
from qos_app.routing.problem import PathProblem, Solution

# The labels that a workspace kept between queries has room for, besides a few for each node.
_USUAL_LABELS = 2**16

_run = with_fixed_types(run)


def solve(problem: PathProblem) -> Solution:
    # On a small graph this function takes as long as the search, so it makes as little as it can.
    forward, backward, _ = problem.adjacency
    runner = _borrow(problem)
    raw, path = runner.raw, runner.path
    QUESTION.pack_into(raw, 0, problem.source, problem.target, time_left(problem.deadline), False)
    _run(forward, backward, runner.space, runner.state, problem.limits, path)
    solution = runner.solution(problem, raw, path)
    runner.home.append(runner)
    return solution


def solve_all(problems: Sequence[PathProblem], time_limits: Sequence[float]) -> list[Solution]:
    """Solve problems on one adjacency, in one stretch without the GIL.

    Each time limit counts from the start of its own search. Neighbours with the same target share
    their lower bounds.
    """
    forward, backward, _ = problems[0].adjacency
    states = np.empty(len(problems), STATE)
    raws = [row.data for row in states.view(np.uint8).reshape(len(problems), -1)]
    for raw, problem, seconds in zip(raws, problems, time_limits, strict=True):
        QUESTION.pack_into(raw, 0, problem.source, problem.target, seconds, False)
    limits = np.concatenate([problem.limits for problem in problems])
    paths = np.empty((len(problems), len(forward.start) - 1), np.int32)

    runner = _borrow(problems[0])
    _run(forward, backward, runner.space, states, limits, paths.ravel())
    solutions = list(map(runner.solution, problems, raws, paths))
    runner.home.append(runner)
    return solutions


class _SingleQuery:
    """A workspace, with the places in which a single query and its answer are passed."""

    def __init__(self, problem: PathProblem, labels: int, home: list[_SingleQuery]) -> None:
        nodes, columns = problem.adjacency.node_count, len(problem.limits)
        self.most_labels = room_for(problem.memory_limit_mb, label_bytes(columns))
        self.labels, self.home = min(labels, self.most_labels), home
        # Rounded up, so that it also serves the same graph with a few edges taken out.
        edges = 1 << len(problem.adjacency.origin).bit_length()
        self.space = new_workspace(nodes, edges, columns, self.labels)
        self.state, self.path = np.empty(1, STATE), np.empty(nodes, np.int32)
        self.raw = self.state.view(np.uint8).data

    def solution(self, problem: PathProblem, raw: memoryview, path: Ints) -> Solution:
        ending, hops, labels, settled, priced = ANSWER.unpack_from(raw)
        if ending == OUT_OF_ROOM and self.labels < self.most_labels:
            # Again, with all the memory allowed. The best path so far stays.
            state = np.frombuffer(raw, STATE)
            state["time_limit"], state["is_resumed"] = time_left(state["deadline"][0]), True
            larger = _SingleQuery(problem, self.most_labels, home=[])
            _run(*problem.adjacency[:2], larger.space, state, problem.limits, path)
            return larger.solution(problem, raw, path)
        work = {"labels": labels, "settled": settled, "iterations": priced}
        return Solution.of(path[:hops].tolist() if hops else None, ending == FINISHED, work)


def _borrow(problem: PathProblem) -> _SingleQuery:
    """A runner that no other thread has. Append it to its `home` when done."""
    forward, _, origin = problem.adjacency
    starts, columns = len(forward.start), len(problem.limits)
    home = idle_runners(starts, len(origin).bit_length(), columns, problem.memory_limit_mb)
    try:
        return home.pop()
    except IndexError:
        return _SingleQuery(problem, _USUAL_LABELS + 4 * starts, home)


@lru_cache(maxsize=8)
def idle_runners(*shape: float) -> list[_SingleQuery]:
    return []
