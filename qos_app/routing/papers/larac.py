"""LARAC (Juttner et al.): a cheap path under a delay bound, by Lagrangian relaxation.

It holds a cheap path that is too slow and an expensive one that is fast enough. The shortest path
by cost + lambda * delay, with the lambda at which those two tie, replaces one of them, until it is
no shorter than they are. All the work is in shortest-path trees.

A heuristic: it finds a path whenever there is one, but only among the corners of the convex hull
of the delay/cost frontier.
"""

import math
from typing import NamedTuple

from qos_app.routing.adjacency import Ints
from qos_app.routing.kernels.limits import has_passed
from qos_app.routing.kernels.trees import Tree, shortest_path_tree
from qos_app.routing.papers.common import COST, DELAY, path_in, shortest_path, totals_of
from qos_app.routing.problem import PathProblem, Solution
from qos_app.routing.tolerance import limit_of

# Keeps every priced weight finite.
_HIGHEST_PRICE = 1e150


class Relaxation(NamedTuple):
    solution: Solution
    price: float
    """The last lambda."""
    tree: Tree
    """By cost + price * delay, back from the target as far as the source."""


def larac(problem: PathProblem) -> Solution:
    return relax(problem).solution


def relax(problem: PathProblem) -> Relaxation:
    arcs, limit = problem.adjacency.backward, problem.limits[DELAY]
    cost, delay = arcs.weight
    price, iterations = 0.0, 0
    tree = shortest_path_tree(arcs, cost, problem.target, problem.source, math.inf)

    def outcome(path: Ints | None, proven: bool) -> Relaxation:
        work = {"iterations": iterations, "lambda": price}
        return Relaxation(Solution.of(path, proven, work), price, tree)

    if (cheapest := path_in(problem, tree)) is None:
        return outcome(None, proven=True)
    cheap = totals_of(problem, cheapest)
    if cheap[DELAY] <= limit:
        return outcome(cheapest, proven=True)
    if (best := shortest_path(problem, DELAY)) is None:
        return outcome(None, proven=True)

    fast, least_cost = totals_of(problem, best), cheap[COST]
    while cheap[DELAY] > fast[DELAY] and not has_passed(problem.deadline):
        slope = (fast[COST] - cheap[COST]) / (cheap[DELAY] - fast[DELAY])
        price, iterations = min(max(slope, 0.0), _HIGHEST_PRICE), iterations + 1
        priced = cost + price * delay
        tree = shortest_path_tree(arcs, priced, problem.target, problem.source, math.inf)
        if (path := path_in(problem, tree)) is None:
            break
        totals = totals_of(problem, path)
        new, *held = (each[COST] + price * each[DELAY] for each in (totals, cheap, fast))
        if not limit_of(new) < min(held):  # Also where an infinite weight has made them NaN.
            break
        if totals[DELAY] <= limit:
            best, fast = path, totals
        else:
            cheap = totals
    return outcome(best, proven=fast[COST] <= least_cost)
