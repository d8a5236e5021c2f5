"""A* over partial paths from the source, least lower bound first."""

import numpy as np

from qos_app.routing.adjacency import Arcs, Ints
from qos_app.routing.auto.bounds import accept, at_least, least_cost
from qos_app.routing.auto.workspace import Job, LabelPool, Trees, Workspace
from qos_app.routing.kernels.heap import clear, least_key, pop, push, size
from qos_app.routing.kernels.jit import inline, step
from qos_app.routing.kernels.labels import Labels, add_root, depth, drop_last, extend, is_dominated
from qos_app.routing.kernels.limits import FINISHED, OUT_OF_ROOM, OUT_OF_TIME, expired
from qos_app.routing.kernels.trees import NONE, add_up

_POPS_PER_CLOCK_READING = 64


@step
def begin(pool: LabelPool, source: int) -> None:
    """Forget every label, and queue the empty path."""
    for node in range(len(pool.kept)):
        pool.kept[node] = NONE
    pool.labels.used[0] = 0
    clear(pool.heap)
    push(pool.heap, 0.0, 0.0, add_root(pool.labels, source))


@step
def search(forward: Arcs, backward: Arcs, space: Workspace, job: Job, room: int) -> int:
    """Look for a path below the job's cutoff, with at most `room` labels. Returns the ending.

    A search that ran out of room can be taken up again, with more room and better bounds.
    """
    trees, scratch, _, pool = space
    labels, heap, kept = pool
    queued = size(heap)
    clear(heap)
    for place in range(1, queued + 1):
        _enqueue(trees, pool, job, heap[place]["item"])

    pops = 0
    while least_key(heap) < job.state["cutoff"]:
        if pops % _POPS_PER_CLOCK_READING == 0 and expired(job.state["deadline"]):
            return OUT_OF_TIME
        pops += 1
        node = labels.link[heap[1]["item"]]["node"]
        first, end = forward.start[node], forward.start[node + 1]
        if labels.used[0] + end - first > room:
            return OUT_OF_ROOM
        label = pop(heap)
        if is_dominated(labels, kept[node], label, 0):
            continue
        labels.link[label]["next"], kept[node] = kept[node], label
        _complete(backward, trees, labels, label, job, scratch.batch)
        parent = labels.link[label]["parent"]
        came_from = NONE if parent == NONE else labels.link[parent]["node"]
        for arc in range(first, end):
            if forward.head[arc] != came_from:
                job.state["labels"] += 1
                if not _enqueue(trees, pool, job, extend(labels, label, forward, arc)):
                    drop_last(labels)
    return FINISHED


@inline
def _enqueue(trees: Trees, pool: LabelPool, job: Job, label: int) -> bool:
    """Queue a label unless its bound rules it out."""
    node = pool.labels.link[label]["node"]
    least = least_cost(trees, job, pool.labels.total[label], node)
    if least >= job.state["cutoff"]:
        return False
    # Among equals, the one nearest the target goes first.
    push(pool.heap, least, at_least(trees, 0, node), label)
    return True


@inline
def _complete(
    backward: Arcs, trees: Trees, labels: Labels, label: int, job: Job, stack: Ints
) -> None:
    """Accept a label's path, continued along the newest priced tree, if that is the best so far.

    The result has no loop: without it, it would have been accepted at an earlier label.
    """
    node = labels.link[label]["node"]
    arrived = node == job.state["target"]
    newest = len(job.limits) + job.state["priced"] - 1
    if not arrived:
        if not job.state["priced"] or trees.distance[newest, node] == np.inf:
            return
        add_up(backward, trees.arc[newest], node, trees.remainder, stack)
    fits, cost = True, 0.0
    for column in range(len(job.limits) - 1, -1, -1):
        cost = labels.total[label, column] + (0.0 if arrived else trees.remainder[node, column])
        fits &= cost <= job.limits[column]
    if fits and cost < job.state["cost"]:
        hops = depth(labels, label)
        for place in range(hops - 1, -1, -1):
            job.path[place] = labels.link[label]["edge"]
            label = labels.link[label]["parent"]
        accept(backward, trees.arc[newest], job, cost, hops, node)
