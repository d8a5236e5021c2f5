"""A fence round the nodes that a cheap path can pass, so that later trees need cover no others.

Where the cheapest path misses its bounds narrowly, the answer costs little more. All paths that
cost less than some *fence* lie in a corridor, which on a map is a thin ellipse round the cheapest.
The fence is a guess: a search that finds nothing below it is made again with a wider one.
"""

import numpy as np

from qos_app.routing.adjacency import Arcs
from qos_app.routing.auto.bounds import at_least, lower_cutoff, queue_of
from qos_app.routing.auto.workspace import Job, Scratch, Trees
from qos_app.routing.kernels.jit import inline, step
from qos_app.routing.kernels.trees import NONE, Tree, grow, plant
from qos_app.routing.metrics import Floats

# The trade-off between cost and a bound is flat at the cheapest path, so what it costs to cut a
# total by some share is about the square of that share, times this at most.
_PREMIUM = 3.0
_WIDEST = 0.12  # A corridor for a larger premium holds most of the nodes.
_ROUNDING = 1e-9


@inline
def guess_fence(cheapest: Floats, limits: Floats) -> float:
    """From the totals of the cheapest path. Infinite if no corridor is worth trying."""
    excess = 0.0
    for column in range(1, len(limits)):
        if cheapest[column] > limits[column]:
            excess += cheapest[column] / limits[column] - 1
    premium = _PREMIUM * excess * excess
    fence = cheapest[0] * (1 + premium)
    return fence if cheapest[0] < fence and premium < _WIDEST else np.inf


@step
def set_fence(forward: Arcs, trees: Trees, scratch: Scratch, job: Job, fence: float) -> None:
    """Mark the corridor, by a tree of costs from the source that can reach nothing outside it."""
    state, spare = job.state, len(trees.reach) - 1
    state["fence"] = fence
    lower_cutoff(state, state["cost"])
    if fence == np.inf:
        return
    tree, queue = Tree(scratch.corridor, trees.arc[spare]), queue_of(scratch, spare)
    most, source = fence * (1 + _ROUNDING), state["source"]
    plant(tree, queue, source)
    for node in range(len(tree.distance)):
        tree.distance[node] = most - at_least(trees, 0, node)
    tree.distance[source] = 0.0
    scans, _ = grow(forward, forward.weight[0], tree, queue, NONE, np.inf, len(tree.distance))
    state["settled"] += scans
    for node in range(len(tree.distance)):
        is_inside = tree.distance[node] < most - at_least(trees, 0, node)
        tree.distance[node] = np.inf if is_inside else 0.0
