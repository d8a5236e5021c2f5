"""HAMCRA, SAMCRA and TAMCRA: a path under any number of bounds.

F. A. Kuipers and P. Van Mieghem, "Bi-directional search in QoS routing", section 3.

The three share one search. It takes paths in order of the length max(weight / bound), and stores
at each node only those that no other dominates. None of them looks at the objective.

- TAMCRA stores at most k paths at a node, and so may miss.
- SAMCRA stores as many as it takes, and finds the path of least length.
- HAMCRA runs TAMCRA with k = 1 from the target. If that fails it runs SAMCRA from the source,
  ordered by the end-to-end length that TAMCRA's paths predict.

Departures from the paper: SAMCRA and HAMCRA always prune on the linear lower bound of section 4.2,
beside the one for each metric. SAMCRA is ordered by the lower bounds, which keeps it exact.
"""

from typing import NamedTuple

import numpy as np

from qos_app.routing.adjacency import Arcs, Ints
from qos_app.routing.kernels.heap import new_heap, pop, push, size
from qos_app.routing.kernels.jit import inline, kernel
from qos_app.routing.kernels.labels import (
    Labels,
    add_root,
    dominates,
    drop_last,
    extend,
    is_dominated,
    is_full,
    label_bytes,
    label_edges,
    new_labels,
)
from qos_app.routing.kernels.limits import FINISHED, OUT_OF_ROOM, OUT_OF_TIME, expired
from qos_app.routing.kernels.trees import NONE, shortest_path_tree
from qos_app.routing.metrics import Floats
from qos_app.routing.papers.common import (
    UNLIMITED,
    bound_scales,
    linear_limit,
    mirrored,
    require_choice,
    tree_to_target,
    with_room,
)
from qos_app.routing.problem import PathProblem, Solution

PREDICTIONS = ("tamcra", "lower_bound")
DEFAULT_K = 2

# The searches ignore the objective, so its row of the bounds serves the linear length.
_LINEAR = 0

# The length of a path that has left the heap, or is to be skipped when it does.
_EXTRACTED = -1.0
_DISCARDED = -2.0


class Guide(NamedTuple):
    """What a search knows of the way ahead."""

    scales: Floats
    limits: Floats
    lower: Floats
    """`lower[column, node]` is never too high, so it may prune."""
    predicted: Floats
    """`predicted[column, node]` may be too high, so it only orders."""


class SearchResult(NamedTuple):
    ending: int
    edges: Ints
    """Empty if no path was found."""
    complete: bool
    """Whether no path was lost for want of a place among the k."""
    largest_queue: int
    labels: Labels
    queues: Ints
    """The first of each node's chain of stored paths."""


def tamcra(problem: PathProblem) -> Solution:
    """A heuristic, with `k` paths at a node."""
    guide = _blind_guide(problem)
    return _solution(_run(problem, guide, problem.k or DEFAULT_K))


def samcra(problem: PathProblem) -> Solution:
    """The path with the least max(weight / bound), if any is inside the bounds."""
    return _solution(_run(problem, _bounded_guide(problem), UNLIMITED))


def hamcra(problem: PathProblem) -> Solution:
    """A path inside the bounds, if and only if there is one."""
    prediction = "tamcra" if problem.prediction is None else problem.prediction
    require_choice("prediction", prediction, PREDICTIONS)
    from_target, blind = mirrored(problem), _blind_guide(problem)
    first = _run(from_target, blind, 1)
    if len(first.edges) or first.complete or first.ending != FINISHED:
        return _solution(first._replace(edges=first.edges[::-1]))

    guide = _bounded_guide(problem)
    if prediction == "tamcra":
        # That search ended at the bounds, but the nodes beyond need a prediction too.
        boundless = blind._replace(limits=np.full_like(blind.limits, np.inf))
        first = _run(from_target._replace(target=NONE), boundless, 1)
        guide = guide._replace(predicted=first.labels.total[first.queues.clip(0)].T.copy())
    earlier_labels = int(first.labels.used[0])
    del first
    return _solution(_run(problem, guide, UNLIMITED), earlier_labels)


def _blind_guide(problem: PathProblem) -> Guide:
    nothing = np.zeros((len(problem.limits), problem.adjacency.node_count))
    return Guide(bound_scales(problem), problem.limits, nothing, nothing)


def _bounded_guide(problem: PathProblem) -> Guide:
    arcs, scales, limits = problem.adjacency.backward, bound_scales(problem), problem.limits.copy()
    limits[_LINEAR] = linear_limit(problem, scales)
    trees = [shortest_path_tree(arcs, scales @ arcs.weight, problem.target, NONE, limits[_LINEAR])]
    trees += [tree_to_target(problem, column) for column in range(1, len(limits))]
    lower = np.array([tree.distance for tree in trees])
    return Guide(scales, limits, lower, lower)


def _run(problem: PathProblem, guide: Guide, k: int) -> SearchResult:
    arcs, source, target = problem.adjacency.forward, problem.source, problem.target
    return with_room(
        problem,
        label_bytes(len(guide.limits)) + 8,
        lambda capacity: _search(arcs, source, target, guide, k, capacity, problem.deadline),
        usual=4 * problem.adjacency.node_count,
    )


def _solution(outcome: SearchResult, earlier_labels: int = 0) -> Solution:
    labels = earlier_labels + int(outcome.labels.used[0])
    work = {"largest_queue": outcome.largest_queue, "labels": labels}
    if len(outcome.edges):
        return Solution("feasible", outcome.edges, work)
    return Solution.of(None, outcome.ending == FINISHED and outcome.complete, work)


@kernel
def _search(
    arcs: Arcs, source: int, target: int, guide: Guide, k: int, capacity: int, deadline: float
) -> SearchResult:
    labels, heap = new_labels(capacity, len(guide.limits)), new_heap(capacity)
    lengths = np.empty(capacity, np.float64)
    queues = np.empty(len(arcs.start) - 1, np.int32)
    for node in range(len(queues)):
        queues[node] = NONE
    found = queues[source] = add_root(labels, source)
    lengths[found] = 0.0
    push(heap, 0.0, 0.0, found)

    ending, complete, largest_queue, extracted = FINISHED, True, 1, 0
    while size(heap) and ending == FINISHED:
        path = pop(heap)
        if lengths[path] == _DISCARDED:
            continue
        lengths[path] = _EXTRACTED
        node = labels.link[path]["node"]
        if node == target:
            found = path
            break
        if extracted % 16 == 0 and expired(deadline):
            ending = OUT_OF_TIME
        extracted += 1
        for arc in range(arcs.start[node], arcs.start[node + 1]):
            if is_full(labels):
                ending = OUT_OF_ROOM
                break
            head, longer = arcs.head[arc], extend(labels, path, arcs, arc)
            if is_dominated(labels, queues[head], longer, 1) or _is_hopeless(guide, labels, longer):
                drop_last(labels)
                continue
            lengths[longer] = _predicted_length(guide, labels, longer)
            stored = _store(labels, lengths, queues, longer, k)
            complete &= stored <= k
            largest_queue = max(largest_queue, min(stored, k))
            if lengths[longer] == _DISCARDED:
                drop_last(labels)
            else:
                # The newest first among equals: that follows a good prediction to its end.
                push(heap, lengths[longer], -float(longer), longer)
    return SearchResult(ending, label_edges(labels, found), complete, largest_queue, labels, queues)


@inline
def _is_hopeless(guide: Guide, labels: Labels, path: int) -> bool:
    """Whether the lower bounds show that no way on from a path is feasible."""
    node = labels.link[path]["node"]
    hopeless, linear = False, guide.lower[_LINEAR, node]
    for column in range(1, len(guide.limits)):
        hopeless |= labels.total[path, column] + guide.lower[column, node] > guide.limits[column]
        linear += labels.total[path, column] * guide.scales[column]
    return hopeless or linear > guide.limits[_LINEAR]


@inline
def _predicted_length(guide: Guide, labels: Labels, path: int) -> float:
    """Equation 1, of a path together with its predicted way on."""
    node, length = labels.link[path]["node"], 0.0
    for column in range(1, len(guide.limits)):
        weight = labels.total[path, column] + guide.predicted[column, node]
        length = max(length, weight * guide.scales[column])
    return length


@inline
def _store(labels: Labels, lengths: Floats, queues: Ints, path: int, k: int) -> int:
    """Put a path in its node's queue, and discard the waiting paths that it dominates.

    Return how many that leaves. If it is more than k, the longest waiting one is discarded too.
    """
    link, node = labels.link, labels.link[path]["node"]
    link[path]["next"], queues[node] = queues[node], path
    stored, longest, before_longest = 1, path, NONE
    before, other = path, link[path]["next"]
    while other != NONE:
        if lengths[other] != _EXTRACTED and dominates(labels, path, other, 1):
            lengths[other], link[before]["next"] = _DISCARDED, link[other]["next"]
        else:
            if lengths[other] > lengths[longest]:
                longest, before_longest = other, before
            stored, before = stored + 1, other
        other = link[other]["next"]
    if stored > k:
        lengths[longest] = _DISCARDED
        if before_longest == NONE:
            queues[node] = link[longest]["next"]
        else:
            link[before_longest]["next"] = link[longest]["next"]
    return stored
