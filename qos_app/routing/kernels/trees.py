"""Shortest-path trees, by the threshold method of Glover, Glover and Klingman.

Dijkstra's algorithm scans the one nearest waiting node, and spends most of its time keeping them in
order. This method keeps no order. Each round scans every waiting node below a threshold, which is
about the nearest quarter. A few nodes are scanned too early and so again, but the distances come
out the same, and the inner loops have no branch for the processor to mispredict.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qos_app.routing.adjacency import Arcs, Ints
from qos_app.routing.kernels.jit import inline, kernel, step
from qos_app.routing.kernels.prefetch import prefetch
from qos_app.routing.metrics import Floats

NONE = -1
"""No node, arc or label."""

QUEUE_MARGIN = 3
"""`ScanQueue.nodes` has a place for each node, and this many more."""

Flags = NDArray[np.int8]
"""All ones for true, and 0 for false."""

# The threshold is the least distance in a sample of the waiting nodes. More samples make it lower.
_FEWEST_SAMPLES = 3
_CACHED_ARCS = 20_000  # A larger graph is not in the processor's cache.

# Indices below are unsigned, which spares the check for a negative one at every access.
_index = np.uint64
_1 = np.uint64(1)


class Tree(NamedTuple):
    distance: Floats
    """From the root; infinite for a node that was not reached."""
    arc: Ints
    """The arc by which each node was reached; `NONE` for the root."""


class ScanQueue(NamedTuple):
    """The nodes whose distance has fallen since they were last scanned."""

    nodes: Ints
    """In no order. The last two places hold the number of scans so far, and of waiting nodes."""
    is_waiting: Flags
    batch: Ints
    """Room for the nodes of one round."""


@step
def plant(tree: Tree, queue: ScanQueue, root: int) -> None:
    """Begin a tree."""
    for node in range(len(tree.distance)):
        tree.distance[node], queue.is_waiting[node] = np.inf, 0
    tree.distance[root], tree.arc[root] = 0.0, NONE
    queue.nodes[0], queue.nodes[-2], queue.nodes[-1] = root, 0, 1
    queue.is_waiting[root] = -1


@step
def grow(
    arcs: Arcs,
    weight: Floats,
    tree: Tree,
    queue: ScanQueue,
    goal: int,
    radius: float,
    frontier: int,
) -> tuple[int, float]:
    """Grow a tree up to `goal` or `radius`, or until more than `frontier` nodes wait.

    Returns the number of scans, and the tree's *reach*. A distance up to the reach is final, and
    no other can fall below it. Growth can be taken up again.
    """
    distance, earlier_scans, size = tree.distance, queue.nodes[-2], _index(queue.nodes[-1])
    scans = int(np.int64(earlier_scans))
    while 0 < np.int64(size) <= frontier:
        samples = _samples(size, scans, len(distance))
        threshold = min(_least_of(distance, queue.nodes, size, samples), radius)
        if goal != NONE and threshold >= distance[goal]:
            threshold = np.nextafter(distance[goal], -np.inf)
        taken, size = _take_batch(distance, queue, size, threshold)
        if not taken:
            break
        if len(weight) > _CACHED_ARCS:
            _fetch_arcs(arcs, weight, queue.batch, taken)
        for place in range(taken):
            size = _scan(arcs, weight, tree, queue, size, _index(queue.batch[place]))
        scans += int(np.int64(taken))
    queue.nodes[-2], queue.nodes[-1] = scans, size
    return scans - earlier_scans, _least_of(distance, queue.nodes, size, len(distance) + 1)


@inline
def _samples(waiting: np.uint64, scans: int, nodes: int) -> int:
    # A tree that fans out would reach far nodes long before it has finished with the near ones.
    samples = _FEWEST_SAMPLES + 2 * int(np.int64(waiting)) // (scans + 1)
    # Weights that span many powers of ten get nodes scanned over and over. For each scan that the
    # mean node has had, the method comes closer to Dijkstra's, which scans each node once.
    return samples << min(2 * (scans // nodes), 30)


@inline
def _least_of(distance: Floats, nodes: Ints, size: np.uint64, samples: int) -> float:
    """The least distance among some evenly spaced waiting nodes."""
    least, place, stride = np.inf, _index(0), size // _index(samples) + _1
    while place < size:
        sample = distance[_index(nodes[place])]
        least = sample if sample < least else least
        place += stride
    return least


@inline
def _take_batch(
    distance: Floats, queue: ScanQueue, size: np.uint64, threshold: float
) -> tuple[np.uint64, np.uint64]:
    """Move the nodes within the threshold to the batch. Returns how many go and how many stay."""
    taken = _index(0)
    for place in range(size):
        # Written to both lists, and counted in one.
        node = queue.batch[taken] = queue.nodes[place - taken] = queue.nodes[place]
        taken += _index(distance[_index(node)] <= threshold)
    return taken, size - taken


@inline
def _fetch_arcs(arcs: Arcs, weight: Floats, nodes: Ints, count: np.uint64) -> None:
    """Waiting for the memory of all these nodes takes little longer than for that of one."""
    for place in range(count):
        node = _index(nodes[place])
        first, last = arcs.start[node], arcs.start[node + _1] - 1
        prefetch(arcs.head, first)
        prefetch(arcs.head, last)
        prefetch(weight, first)
        prefetch(weight, last)


@inline
def _scan(
    arcs: Arcs, weight: Floats, tree: Tree, queue: ScanQueue, size: np.uint64, node: np.uint64
) -> np.uint64:
    """Relax the arcs out of a node. Returns the new size of the queue."""
    near, arc = tree.distance[node], _index(arcs.start[node])
    queue.is_waiting[node] = 0
    while arc < _index(arcs.start[node + _1]):
        head = _index(arcs.head[arc])
        far, known = near + weight[arc], tree.distance[head]
        tree.distance[head] = least = far if far < known else known
        better, is_waiting, old_arc = _is_less(least, known), queue.is_waiting[head], tree.arc[head]
        tree.arc[head] = old_arc ^ ((old_arc ^ np.int64(arc)) & better)
        queue.nodes[size], queue.is_waiting[head] = head, is_waiting | better
        size -= _index(better & ~is_waiting)
        arc += _1
    return size


@inline
def _is_less(one: float, other: float) -> np.int64:
    """A flag, from the bits of two distances. A comparison would be compiled to a branch."""
    return np.int64(np.float64(one).view(np.uint64) - np.float64(other).view(np.uint64)) >> 63


@kernel
def shortest_path_tree(arcs: Arcs, weight: Floats, root: int, goal: int, radius: float) -> Tree:
    """The nodes within `radius` of `root`, and no farther than `goal` unless that is `NONE`."""
    count = len(arcs.start) - 1
    tree = Tree(np.empty(count, np.float64), np.empty(count, np.int32))
    nodes = np.empty(count + QUEUE_MARGIN, np.int32)
    queue = ScanQueue(nodes, np.empty(count, np.int8), np.empty(count, np.int32))
    plant(tree, queue, root)
    grow(arcs, weight, tree, queue, goal, radius, count)
    farthest = radius if goal == NONE else min(radius, tree.distance[goal])
    for node in range(count):
        tree.distance[node] = tree.distance[node] if tree.distance[node] <= farthest else np.inf
    return tree


@kernel
def tree_edges(arcs: Arcs, tree: Tree, node: int) -> Ints:
    """The edges from a node in the tree to the root: in travelling order, if `arcs` is backward."""
    edges = np.empty(len(tree.distance), np.int32)
    count = 0
    while tree.arc[node] != NONE:
        edges[count] = arcs.edge[tree.arc[node]]
        node = arcs.tail[tree.arc[node]]
        count += 1
    return edges[:count]


@inline
def forget_totals(totals: Floats, root: int) -> None:
    """Make `totals[node, column]` ready for `add_up`."""
    for node in range(len(totals)):
        totals[node, 0] = np.inf
    for column in range(totals.shape[1]):
        totals[root, column] = 0.0


@inline
def add_up(arcs: Arcs, tree_arc: Ints, node: int, totals: Floats, stack: Ints) -> None:
    """Fill in the totals along the tree of a node in it, and of those between it and the root."""
    depth = 0
    while totals[node, 0] == np.inf:
        stack[depth], node = tree_arc[node], arcs.tail[tree_arc[node]]
        depth += 1
    for place in range(depth - 1, -1, -1):
        arc = stack[place]
        tail, head = arcs.tail[arc], arcs.head[arc]
        for column in range(totals.shape[1]):
            totals[head, column] = totals[tail, column] + arcs.weight[column, arc]


@kernel
def tree_totals(arcs: Arcs, tree: Tree, root: int) -> Floats:
    """`totals[node, column]` along the tree; infinite for a node that is not in it."""
    count = len(tree.distance)
    totals, stack = np.empty((count, len(arcs.weight)), np.float64), np.empty(count, np.int32)
    forget_totals(totals, root)
    for node in range(count):
        if tree.distance[node] < np.inf:
            add_up(arcs, tree.arc, node, totals, stack)
        else:
            for column in range(len(arcs.weight)):
                totals[node, column] = np.inf
    return totals
