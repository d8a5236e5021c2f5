"""How much to spend on lower bounds: little at first, and more only while the search is hard."""

import numpy as np
from numpy.typing import NDArray

from qos_app.routing.adjacency import Arcs, Ints
from qos_app.routing.auto.bounds import advance, least_cost, lower_cutoff, replant
from qos_app.routing.auto.corridor import guess_fence, set_fence
from qos_app.routing.auto.labelling import begin, search
from qos_app.routing.auto.prices import open_master, optimise
from qos_app.routing.auto.workspace import Job, Workspace
from qos_app.routing.kernels.jit import inline, lean_kernel, part
from qos_app.routing.kernels.limits import FINISHED, OUT_OF_ROOM, expired, now
from qos_app.routing.kernels.trees import forget_totals
from qos_app.routing.metrics import Floats

# A tree first pauses when this many times the root of the number of edges wait in its queue. On
# a graph that fans out, that is about halfway to the source; a flat one never gets there.
_FIRST_FRONTIER = 3
_LABELS_PER_FRONTIER_NODE = 2
# Pricing ends when more trees could raise the bound by no more than this fraction, divided by
# the number of bounds: the more there are, the more labels each further tree saves.
_CLOSE_ENOUGH = 0.012


@lean_kernel
def run(
    forward: Arcs,
    backward: Arcs,
    space: Workspace,
    states: NDArray[np.void],
    limits: Floats,
    paths: Ints,
) -> None:
    """Answer each job. Neighbours with the same target share trees, and so have no corridor.

    `limits` and `paths` hold an equal stretch for each state.
    """
    trees, scratch, master, pool = space
    columns, nodes = len(forward.weight), len(pool.kept)
    for number in range(len(states)):
        state, target = states[number], states[number]["target"]
        its_limits = limits[number * columns : (number + 1) * columns]
        job = Job(state, its_limits, paths[number * nodes : (number + 1) * nodes])
        _start(state)
        is_first = number == 0 or target != states[number - 1]["target"]
        is_last = number + 1 == len(states) or target != states[number + 1]["target"]
        if is_first:
            replant(trees, scratch, 0, state)
        cheapest, fence = master.candidate[0], np.inf
        advance(backward, backward.weight[0], trees, scratch, 0, job, _frontier(forward), cheapest)
        least = trees.distance[0, state["source"]]
        if is_first and is_last and least < np.inf and least <= trees.reach[0]:
            fence = guess_fence(cheapest, its_limits)
        for _ in range(2):
            set_fence(forward, trees, scratch, job, fence)
            for column in range(1, columns if is_first else 1):
                replant(trees, scratch, column, state)
            state["ending"] = _search_in_stages(forward, backward, space, job)
            if state["ending"] != FINISHED or state["cutoff"] < fence or fence == np.inf:
                break
            fence = state["cost"]  # Nothing above that is of interest.


@inline
def _start(state: np.void) -> None:
    state["deadline"], state["fence"] = now() + state["time_limit"], np.inf
    if not state["is_resumed"]:
        state["hops"], state["labels"], state["settled"] = 0, 0, 0
        state["cost"], state["min_improvement"] = np.inf, 0.0


@inline
def _frontier(arcs: Arcs) -> int:
    return int(_FIRST_FRONTIER * np.sqrt(len(arcs.head))) + 8


@part
def _search_in_stages(forward: Arcs, backward: Arcs, space: Workspace, job: Job) -> int:
    """Returns the ending."""
    trees, scratch, master, pool = space
    state, source, capacity = job.state, job.state["source"], len(pool.labels.link)
    state["priced"] = 0
    begin(pool, source)
    nothing = pool.labels.total[0]

    # Trees and labels grow toward each other by turns, twice as far each time.
    frontier, paused = _frontier(forward), True
    while paused:
        paused = False
        for column in range(len(job.limits)):
            weight, totals = backward.weight[column], master.candidate[column]
            advance(backward, weight, trees, scratch, column, job, frontier, totals)
            paused |= trees.reach[column] < trees.distance[column, source]
            if least_cost(trees, job, nothing, source) >= state["cutoff"]:
                return FINISHED
        room = min(_LABELS_PER_FRONTIER_NODE * frontier, capacity)
        ending = search(forward, backward, space, job, room)
        if ending != OUT_OF_ROOM:
            return ending
        frontier *= 2

    _grow_priced_trees(backward, space, job)
    begin(pool, source)
    return search(forward, backward, space, job, capacity)


@part
def _grow_priced_trees(arcs: Arcs, space: Workspace, job: Job) -> None:
    trees, scratch, master, pool = space
    state, columns, edges = job.state, len(job.limits), len(arcs.head)
    # Where no mixture of paths meets the bounds, prices soar and lift the bound over the ceiling.
    open_master(master, job.limits, 1e3 * _set_ceiling(arcs.weight[0], state))
    weight = scratch.priced_weight
    for tree in range(columns, len(trees.reach)):
        mixture = optimise(master, tree, trees.price[tree])
        if state["fence"] == np.inf:
            _charge(arcs, trees.price[tree], weight, 0, edges)
        else:
            for node in range(len(scratch.corridor)):
                if scratch.corridor[node]:
                    _charge(arcs, trees.price[tree], weight, arcs.start[node], arcs.start[node + 1])
        replant(trees, scratch, tree, state)
        advance(arcs, weight, trees, scratch, tree, job, edges + 1, master.candidate[tree])
        state["priced"] += 1
        least = least_cost(trees, job, pool.labels.total[0], state["source"])
        enough = mixture * (1 - _CLOSE_ENOUGH / (columns - 1))
        if least >= state["cutoff"] or least >= enough or expired(state["deadline"]):
            break
    forget_totals(trees.remainder, state["target"])


@inline
def _charge(arcs: Arcs, price: Floats, weight: Floats, first: int, end: int) -> None:
    """Set the `weight` of these arcs to their cost plus the price of what they use."""
    cost, first_price, first_used = arcs.weight[0], price[1], arcs.weight[1]
    for arc in range(np.uint64(first), np.uint64(end)):
        weight[arc] = cost[arc] + first_price * first_used[arc]
    for column in range(2, len(price)):
        its_price, used = price[column], arcs.weight[column]
        for arc in range(np.uint64(first), np.uint64(end)):
            weight[arc] += its_price * used[arc]


@inline
def _set_ceiling(costs: Floats, state: np.void) -> float:
    """Tighten the cutoff by what all costs show. Returns more than any path can cost."""
    total, whole = 0.0, True
    for cost in costs:
        total += cost
        whole &= cost == np.floor(cost)
    if whole and total < 1e10:
        state["min_improvement"] = 0.99
    ceiling = 2 * total if total else 1.0
    lower_cutoff(state, state["cost"] if state["cost"] < ceiling else ceiling)
    return ceiling
