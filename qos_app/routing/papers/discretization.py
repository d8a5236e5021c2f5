"""RDA, PDA and DSA: at most the optimal cost, and over the delay bound by at most epsilon.

S. Chen, M. Song and S. Sahni, "Two techniques for fast computation of constrained shortest paths".

Delay is counted in units of bound / lambda, and an extended Dijkstra finds the cheapest path to
each node for each whole number of units: its *layer*. Lambda doubles until no answer is too slow.
The three differ in how they round:

- DSA, the baseline of Goel et al., rounds each link down, so the error grows with the path.
- RDA rounds each link up or down at random, so the errors mostly cancel (section III).
- PDA rounds only the delay of the whole path (section IV).

Departures from the paper:

- As printed, a cell's z (in RDA, its delta) is lowered only when its cost improves, and then the
  answer can cost more than the optimum. Here every relaxation lowers it, and a cell whose z drops
  is relaxed again. RDA's delta is kept as z = layer + delta.
- Equations 7 and 10 are read as floor(delay * lambda / bound). A predecessor is a cell, not a node.

Optimisations, unless `economies` is off:

- A cell is not relaxed if an earlier one of its node is as cheap and as fast.
- For a single target, the table covers only the links that `reduction` leaves. Only the target's
  path must be fast enough, and cells that cannot reach it within the bound, or more cheaply than
  it was reached, are left out.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qos_app.routing.adjacency import Arcs, Ints
from qos_app.routing.kernels.heap import Heap, new_heap, pop, push, size
from qos_app.routing.kernels.jit import inline, kernel, lean_kernel, step
from qos_app.routing.kernels.limits import expired, room_for
from qos_app.routing.kernels.trees import NONE, shortest_path_tree, tree_edges
from qos_app.routing.metrics import Floats
from qos_app.routing.papers.common import COST, DELAY, TINY, totals_of, tree_to_target
from qos_app.routing.papers.reduction import Reduced, solve_reduced
from qos_app.routing.problem import PathProblem, Solution

DEFAULT_EPSILON = 0.1
FIRST_LAMBDA = 6

# What is rounded, and how.
LINKS_DOWN, LINKS_RANDOMLY, PATHS_DOWN = range(3)
ROUNDINGS = {"rda": LINKS_RANDOMLY, "pda": PATHS_DOWN, "dsa": LINKS_DOWN}

CELL = np.dtype(
    [
        ("cost", np.float64),  # The paper's w.
        ("z", np.float64),  # In units: no path that came to this cell is faster.
        ("delay", np.float64),  # Of the cheapest path, unrounded.
        ("arc", np.int32),  # With `layer`, the paper's pi.
        ("layer", np.int32),
    ],
    align=True,
)


class CostTable(NamedTuple):
    cells: NDArray[np.void]
    """`cells[layer, node]`."""
    cheapest: Ints
    """The layer of each node's cheapest cell so far, or `NONE`."""


class Scaling(NamedTuple):
    rounding: int
    seed: int
    last_layer: int
    """The paper's lambda."""
    units_per_delay: float
    most_delay: Floats
    """For each node, the greatest delay at which it is worth reaching."""
    skips_outdone: bool


def rda(problem: PathProblem) -> Solution:
    return _to_target(problem, LINKS_RANDOMLY)


def pda(problem: PathProblem) -> Solution:
    return _to_target(problem, PATHS_DOWN)


def dsa(problem: PathProblem) -> Solution:
    return _to_target(problem, LINKS_DOWN)


def _to_target(problem: PathProblem, rounding: int) -> Solution:
    if problem.economies:
        return solve_reduced(problem, partial(_to_target_alone, rounding))
    return _from_source(problem._replace(target=NONE), rounding)(problem.target)


def _to_target_alone(rounding: int, reduced: Reduced) -> Solution:
    problem = reduced.problem
    most_delay = problem.limits[DELAY] - tree_to_target(problem, DELAY).distance
    table, work = _refine(problem, rounding, most_delay)
    # Scaled sums round differently, so a path at the very edge of the tolerance can be missed.
    if table is None or table.cheapest[problem.target] == NONE:
        return Solution("feasible", reduced.known, work)
    return _solution(problem, table, problem.target, work)


def to_all_nodes(problem: PathProblem, algorithm: str) -> Iterator[Solution]:
    """A solution for each node, of a problem whose target is `NONE`. Paths are read lazily."""
    return map(_from_source(problem, ROUNDINGS[algorithm]), range(problem.adjacency.node_count))


def _from_source(problem: PathProblem, rounding: int) -> Callable[[int], Solution]:
    arcs, limit = problem.adjacency.forward, problem.limits[DELAY]
    by_delay = shortest_path_tree(arcs, arcs.weight[DELAY], problem.source, NONE, limit)
    reachable = by_delay.distance < math.inf
    table, work = _refine(problem, rounding, np.where(reachable, np.inf, -np.inf))

    def solution(node: int) -> Solution:
        if not reachable[node]:
            return Solution("infeasible", None, work)
        if table is None:
            return Solution("feasible", tree_edges(arcs, by_delay, node)[::-1], work)
        return _solution(problem, table, node, work)

    return solution


def _refine(
    problem: PathProblem, rounding: int, most_delay: Floats
) -> tuple[CostTable | None, dict[str, float]]:
    """Double lambda until the paths are fast enough; no table if time or memory runs out first."""
    arcs, bound, node_count = problem.adjacency.forward, problem.bounds[DELAY], len(most_delay)
    epsilon = problem.epsilon or DEFAULT_EPSILON
    allowed = max((1 + epsilon) * bound, problem.limits[DELAY])
    work: dict[str, float] = {"iterations": 0, "lambda": 0, "cells": 0, "relaxed": 0}
    last = FIRST_LAMBDA
    while (cells := (last + 1) * node_count) <= room_for(problem.memory_limit_mb, CELL.itemsize):
        units = last / max(bound, TINY)
        scaling = Scaling(rounding, problem.seed or 0, last, units, most_delay, problem.economies)
        finished, slowest, relaxed, table = _extended_dijkstra(
            arcs, problem.source, problem.target, scaling, problem.deadline
        )
        work["iterations"], work["relaxed"] = work["iterations"] + 1, work["relaxed"] + relaxed
        work["lambda"], work["cells"] = last, cells
        if not finished:
            break
        if slowest <= allowed:
            return table, work
        del table
        last *= 2
    return None, work


def _solution(
    problem: PathProblem, table: CostTable, node: int, work: dict[str, float]
) -> Solution:
    edges = _cheapest_path(problem.adjacency.forward, table, node)
    # No more expensive than the optimum and inside the bound: that is the optimum.
    inside = totals_of(problem, edges)[DELAY] <= problem.limits[DELAY]
    return Solution("optimal" if inside else "approximate", edges, work)


@kernel
def _extended_dijkstra(
    arcs: Arcs, source: int, target: int, scaling: Scaling, deadline: float
) -> tuple[bool, float, int, CostTable]:
    """The paper's EDSP.

    Return whether it finished, the delay of its slowest answer, the cells relaxed, and the table.
    """
    node_count = len(arcs.start) - 1
    cells = np.empty((scaling.last_layer + 1, node_count), CELL)
    table = CostTable(cells, np.empty(node_count, np.int32))
    waiting = np.empty(node_count, np.bool_)
    for node in range(node_count):
        table.cheapest[node], waiting[node] = NONE, False
    for layer in range(len(cells)):
        for node in range(node_count):
            cells[layer, node]["cost"] = cells[layer, node]["z"] = np.inf
    start = cells[0, source]
    start["cost"], start["z"], start["delay"], start["arc"] = 0.0, 0.0, 0.0, NONE

    heap = new_heap(2 * node_count + len(arcs.head))
    cost_to_beat, extracted, relaxed = np.inf, 0, 0
    for layer in range(len(cells)):
        for node in range(node_count):
            cost = cells[layer, node]["cost"]
            if cost < cost_to_beat and not _is_outdone(scaling, table, layer, node):
                waiting[node] = True
                push(heap, cost, 0.0, node)
        while size(heap):
            if extracted % 256 == 0 and expired(deadline):
                return False, np.inf, relaxed, table
            extracted += 1
            node = pop(heap)
            cost, is_stale, waiting[node] = cells[layer, node]["cost"], not waiting[node], False
            if is_stale or cost >= cost_to_beat or _is_outdone(scaling, table, layer, node):
                continue
            if table.cheapest[node] == NONE or cost < cells[table.cheapest[node], node]["cost"]:
                table.cheapest[node] = layer
            if node == target:
                cost_to_beat = cost
            else:
                _relax(arcs, scaling, table, heap, waiting, layer, node)
                relaxed += 1

    slowest = 0.0
    for node in range(node_count):
        if table.cheapest[node] != NONE and (target == NONE or node == target):
            slowest = max(slowest, cells[table.cheapest[node], node]["delay"])
    return True, slowest, relaxed, table


@inline
def _is_outdone(scaling: Scaling, table: CostTable, layer: int, node: int) -> bool:
    """Whether the node has an earlier cell that is as cheap as this one, and as fast."""
    if not scaling.skips_outdone or table.cheapest[node] == NONE:
        return False
    earlier = table.cells[table.cheapest[node], node]
    cost = table.cells[layer, node]["cost"]
    return table.cheapest[node] < layer and earlier["cost"] <= cost and earlier["z"] <= layer


@step
def _relax(
    arcs: Arcs,
    scaling: Scaling,
    table: CostTable,
    heap: Heap,
    waiting: NDArray[np.bool_],
    layer: int,
    node: int,
) -> None:
    """Relax_RDA and Relax_PDA, over each link out of a node."""
    cell = table.cells[layer, node]
    for arc in range(arcs.start[node], arcs.start[node + 1]):
        head, units = arcs.head[arc], arcs.weight[DELAY, arc] * scaling.units_per_delay
        z = cell["z"] + units
        if z > scaling.most_delay[head] * scaling.units_per_delay or units > len(table.cells):
            continue
        if scaling.rounding == PATHS_DOWN:
            next_layer = int(z)
        elif scaling.rounding == LINKS_DOWN:
            next_layer = layer + int(units)
            z = float(next_layer)
        else:
            next_layer = layer + round_randomly(units, scaling.seed, arc)
            if z < next_layer:  # The error would go below 0.
                next_layer -= 1
        if next_layer > scaling.last_layer:
            continue

        reached, cost = table.cells[next_layer, head], cell["cost"] + arcs.weight[COST, arc]
        is_cheaper, is_faster = cost < reached["cost"], z < reached["z"]
        if is_cheaper:
            reached["cost"], reached["delay"] = cost, cell["delay"] + arcs.weight[DELAY, arc]
            reached["arc"], reached["layer"] = arc, layer
        if is_faster:
            reached["z"] = z
        if next_layer == layer and (is_cheaper or (is_faster and not waiting[head])):
            waiting[head] = True
            push(heap, reached["cost"], 0.0, head)


@lean_kernel
def round_randomly(units: float, seed: int, link: int) -> int:
    """Equation 7: round up or down so that the mean error is 0.

    The chance is a hash (SplitMix64) of the seed and the link. So a link always rounds the same
    way, and one that the search never sees costs nothing.
    """
    bits = np.uint64(seed) * np.uint64(0xD1342543DE82EF95)
    bits += np.uint64(link + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    chance = float(bits >> np.uint64(11)) / 2.0**53
    return int(units) + (chance < units - int(units))


@kernel
def _cheapest_path(arcs: Arcs, table: CostTable, node: int) -> Ints:
    """The edges of a node's cheapest path. One that passes a node in two layers is cut short."""
    edges = np.empty(len(table.cheapest), np.int32)
    first = len(edges)
    cell = table.cells[table.cheapest[node], node]
    while cell["arc"] != NONE:
        first -= 1
        edges[first], node = cell["arc"], arcs.tail[cell["arc"]]
        for place in range(first, len(edges)):
            if arcs.head[edges[place]] == node:
                first = place + 1
        cell = table.cells[cell["layer"], node]
    return edges[first:]
