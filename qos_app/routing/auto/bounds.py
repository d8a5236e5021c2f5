"""Trees grown back from the target: lower bounds for the search, and ready-made paths.

A column's tree bounds what is still to come of that column. A priced tree bounds the cost alone:
charge a price for each unit of each bounded metric, and refund the price of the bounds. No path
inside the bounds pays more than its cost, so the least payment is a lower bound (Lagrange's).
"""

import numpy as np

from qos_app.routing.adjacency import Arcs, Ints
from qos_app.routing.auto.workspace import Job, Scratch, Trees
from qos_app.routing.kernels.jit import inline, step
from qos_app.routing.kernels.trees import NONE, ScanQueue, Tree, grow, plant
from qos_app.routing.metrics import Floats

# Costs this close are equal: they differ only by the order in which they were added.
_ROUNDING = 1e-13


@inline
def at_least(trees: Trees, tree: int, node: int) -> float:
    distance = trees.distance[np.uint64(tree), np.uint64(node)]
    return distance if distance < trees.reach[tree] else trees.reach[tree]


@inline
def least_cost(trees: Trees, job: Job, totals: Floats, node: int) -> float:
    """A lower bound on the cost of a path inside the limits that reaches `node` with `totals`."""
    columns = len(totals)
    for column in range(1, columns):
        if totals[column] + at_least(trees, column, node) > job.limits[column]:
            return np.inf
    least = totals[0] + at_least(trees, 0, node)
    # The newest tree is the likeliest to reach the cutoff.
    tree = columns + job.state["priced"] - 1
    while tree >= columns and least < job.state["cutoff"]:
        payment = totals[0] + at_least(trees, tree, node)
        for column in range(1, columns):
            payment += trees.price[tree, column] * (totals[column] - job.limits[column])
        if payment > least:
            least = payment
        tree -= 1
    return least


@inline
def lower_cutoff(state: np.void, cost: float) -> None:
    cutoff = cost * (1 - _ROUNDING) - state["min_improvement"]
    state["cutoff"] = cutoff if cutoff < state["fence"] else state["fence"]


@step
def accept(arcs: Arcs, tree_arc: Ints, job: Job, cost: float, hops: int, node: int) -> None:
    """Make the best path the first `hops` edges of `job.path`, and a tree's from `node` on."""
    while node != job.state["target"]:
        job.path[hops], node = arcs.edge[tree_arc[node]], arcs.tail[tree_arc[node]]
        hops += 1
    job.state["cost"], job.state["hops"] = cost, hops
    lower_cutoff(job.state, cost)


@inline
def queue_of(scratch: Scratch, number: int) -> ScanQueue:
    number = min(number, len(scratch.waiting) - 1)
    return ScanQueue(scratch.waiting[number], scratch.is_waiting[number], scratch.batch)


@step
def replant(trees: Trees, scratch: Scratch, number: int, state: np.void) -> None:
    distance, root = trees.distance[number], state["target"]
    plant(Tree(distance, trees.arc[number]), queue_of(scratch, number), root)
    if state["fence"] < np.inf:
        for node in range(len(distance)):
            distance[node] = scratch.corridor[node]
        distance[root] = 0.0
    trees.reach[number] = 0.0


@step
def advance(
    arcs: Arcs,
    weight: Floats,
    trees: Trees,
    scratch: Scratch,
    number: int,
    job: Job,
    frontier: int,
    totals: Floats,
) -> None:
    """Grow a tree toward the source, and accept its path if that is the best so far.

    Leaves the path's totals in `totals`.
    """
    tree, source = Tree(trees.distance[number], trees.arc[number]), job.state["source"]
    if trees.reach[number] < tree.distance[source]:
        queue = queue_of(scratch, number)
        scans, trees.reach[number] = grow(arcs, weight, tree, queue, source, np.inf, frontier)
        job.state["settled"] += scans
    if tree.distance[source] == np.inf:
        return

    fits = True
    for column in range(len(totals)):
        totals[column], arc = 0.0, tree.arc[source]
        while arc != NONE:
            totals[column] += arcs.weight[column, arc]
            arc = tree.arc[arcs.tail[arc]]
        fits &= totals[column] <= job.limits[column]
    if fits and totals[0] < job.state["cost"]:
        accept(arcs, tree.arc, job, totals[0], 0, source)
