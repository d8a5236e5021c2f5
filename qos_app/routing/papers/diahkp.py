"""DIAHKP: the cheapest path under a delay bound, from two rankings of paths that take turns.

G. Cheng and N. Ansari, "Achieving 100% success ratio in finding the delay constrained least cost
path", section III.

IAHKP ranks paths forward by delay, and backward by cost. Iteration g checks, for every hop count,
the g-th path to each neighbour of the far end, plus the last link. The best path so far is optimal
once (i) the forward ranking has none left within the bound, or (ii) the backward one has none left
that is cheaper. With `k`, the search stops after k iterations and no state keeps more than k paths.

Departures from the paper, beside those of `iahkp`:

- The fastest and the cheapest path, which it takes from the first iteration, come from
  shortest-path trees. Their distances also keep out of each ranking the paths that cannot end
  within that ranking's own limit, which changes no answer.
- Unless there is a `k` or `economies` is off, the search starts from LARAC's path, on the links
  that `reduction` leaves. A path is then not ranked if one of the same node and hop count is as
  fast and as cheap, or if its delay, cost or priced weight shows that it cannot beat the best.
"""

import math
from typing import NamedTuple

import numpy as np

from qos_app.routing.adjacency import Arcs, Ints
from qos_app.routing.kernels.jit import kernel, step
from qos_app.routing.kernels.labels import extend, is_full, label_edges
from qos_app.routing.kernels.limits import FINISHED, OUT_OF_ROOM, OUT_OF_TIME, expired
from qos_app.routing.kernels.trees import NONE, shortest_path_tree, tree_edges
from qos_app.routing.metrics import Floats
from qos_app.routing.papers.common import (
    COST,
    DELAY,
    UNLIMITED,
    path_in,
    totals_of,
    tree_to_target,
    with_room,
)
from qos_app.routing.papers.iahkp import (
    Outlook,
    Ranking,
    new_ranking,
    rank_next,
    ranking_bytes,
    upcoming,
)
from qos_app.routing.papers.reduction import Reduced, priced_limit, solve_reduced
from qos_app.routing.problem import PathProblem, Solution

# With the optimisations, links have a third weight: cost + price * delay.
_PRICED = 2

# A cost must be below this share of another to be cheaper; the rest is rounding.
_CHEAPER = 1 - 1e-14


class _Side(NamedTuple):
    """What one of the two rankings runs on."""

    arcs: Arcs
    root: int
    outlook: Outlook


def diahkp(problem: PathProblem) -> Solution:
    """Optimal unless `k` is given, and then feasible whenever any path is."""
    if problem.economies and problem.k is None:
        return solve_reduced(problem, _with_economies)
    return _as_published(problem)


def _as_published(problem: PathProblem) -> Solution:
    forward, backward, _ = problem.adjacency
    source, target, limit = problem.source, problem.target, problem.limits[DELAY]
    work = {"iterations": 1, "labels": 0}

    by_delay = tree_to_target(problem, DELAY)
    fastest = path_in(problem, by_delay)
    if fastest is None:
        return Solution("infeasible", None, work)
    cost = totals_of(problem, fastest)[COST]
    by_cost = shortest_path_tree(forward, forward.weight[COST], source, target, cost * _CHEAPER)
    if by_cost.distance[target] == math.inf or cost == 0:
        return Solution("optimal", fastest, work)
    cheapest = tree_edges(forward, by_cost, target)[::-1]
    if totals_of(problem, cheapest)[DELAY] <= limit:
        return Solution("optimal", cheapest, work)

    # That tree stopped at the target, and what it did not reach is at least as far.
    cost_to_source = by_cost.distance.clip(max=by_cost.distance[target])
    nothing = np.zeros_like(cost_to_source)
    ahead = Outlook(np.array([nothing, by_delay.distance]), np.array([math.inf, limit]))
    behind = Outlook(np.array([cost_to_source, nothing]), np.array([cost, math.inf]))
    return _improve(
        problem, fastest, _Side(forward, source, ahead), _Side(backward, target, behind)
    )


def _with_economies(reduced: Reduced) -> Solution:
    problem, known, price = reduced
    forward, backward = (
        arcs._replace(weight=np.vstack([arcs.weight, [1, price] @ arcs.weight]))
        for arcs in problem.adjacency[:2]
    )
    cost, limit = totals_of(problem, known)[COST], problem.limits[DELAY]
    limits = np.array([cost, limit, priced_limit(cost, price, limit)])
    ahead = _Side(forward, problem.source, Outlook(_distances(backward, problem.target), limits))
    behind = _Side(backward, problem.target, Outlook(_distances(forward, problem.source), limits))
    return _improve(problem, known, ahead, behind, price)


def _distances(arcs: Arcs, root: int) -> Floats:
    trees = [shortest_path_tree(arcs, weight, root, NONE, math.inf) for weight in arcs.weight]
    return np.array([tree.distance for tree in trees])


def _improve(
    problem: PathProblem, known: Ints, ahead: _Side, behind: _Side, price: float = 0.0
) -> Solution:
    cost, k = totals_of(problem, known)[COST], problem.k or UNLIMITED

    def afresh(side: _Side) -> _Side:
        # A search lowers the limits, and one that runs out of room forgets why.
        return side._replace(outlook=side.outlook._replace(limits=side.outlook.limits.copy()))

    _, proven, edges, iterations, labels = with_room(
        problem,
        2 * ranking_bytes(len(ahead.arcs.weight)),
        lambda capacity: _search(
            afresh(ahead), afresh(behind), cost, price, k, capacity, problem.deadline
        ),
        usual=2**14,
    )
    work = {"iterations": iterations, "labels": labels}
    return Solution.of(edges if len(edges) else known, proven, work)


@kernel
def _search(
    ahead: _Side, behind: _Side, cost: float, price: float, k: int, capacity: int, deadline: float
) -> tuple[int, bool, Ints, int, int]:
    """Look for a path cheaper than `cost`.

    Return the ending, whether the best is proven, its edges (none if none was cheaper), and the
    counts of iterations and labels.
    """
    source, target = ahead.root, behind.root
    hops, limit = len(ahead.arcs.start) - 2, ahead.outlook.limits[DELAY]
    has_economies = len(ahead.arcs.weight) > _PRICED
    delay_rival, cost_rival = (COST, DELAY) if has_economies else (NONE, NONE)
    by_delay = new_ranking(
        ahead.arcs, DELAY, delay_rival, source, target, ahead.outlook, hops, k, capacity, deadline
    )
    by_cost = new_ranking(
        behind.arcs, COST, cost_rival, target, source, behind.outlook, hops, k, capacity, deadline
    )
    edges = label_edges(by_delay.labels, 0)
    turns, ending, proven = 0, FINISHED, False
    while turns // 2 < k and ending == FINISHED and not proven:
        is_forward = turns % 2 == 0
        ranking = by_delay if is_forward else by_cost
        best, exhausted = _iterate(ranking, limit, cost)
        if best != NONE:
            cost, edges = ranking.labels.total[best, COST], label_edges(ranking.labels, best)
            if not is_forward:
                edges = edges[::-1].copy()
            if has_economies:
                for limits in (ahead.outlook.limits, behind.outlook.limits):
                    limits[COST], limits[_PRICED] = cost, priced_limit(cost, price, limit)
        turns += 1
        control = ranking.control[0]
        ending = control["ending"]
        proven = exhausted and ending == FINISHED and not control["inexact"]
        proven |= cost * _CHEAPER <= behind.outlook.remaining[COST, target]
        if ending == FINISHED and expired(deadline):
            ending = OUT_OF_TIME
    labels = by_delay.labels.used[0] + by_cost.labels.used[0]
    return ending, proven, edges, (turns + 1) // 2, labels


@step
def _iterate(ranking: Ranking, limit: float, cost: float) -> tuple[int, bool]:
    """One iteration: check the next path over each last link, at each hop count.

    Return the best of them if it is feasible and cheaper than `cost`, and whether there were none.
    """
    labels, control = ranking.labels, ranking.control[0]
    column = control["column"]
    best, exhausted = NONE, True
    for goal in ranking.goals:
        number = NONE if goal == NONE else ranking.states[goal]["choices"]
        while number != NONE:
            choice = ranking.choices[number]
            number = choice["next"]
            ceiling = (limit if column == DELAY else cost * _CHEAPER) - choice["weight"]
            path = upcoming(ranking, choice)
            if path == NONE and ranking.states[choice["state"]]["floor"] <= ceiling:
                path = rank_next(ranking, choice["state"], ceiling)
            if path == NONE or labels.total[path, column] > ceiling:
                continue
            choice["used"], exhausted = path, False
            arc, weight = choice["arc"], ranking.arcs.weight
            if (
                labels.total[path, DELAY] + weight[DELAY, arc] <= limit
                and labels.total[path, COST] + weight[COST, arc] < cost
            ):
                if is_full(labels):
                    control["ending"] = OUT_OF_ROOM
                    return best, False
                best = extend(labels, path, ranking.arcs, arc)
                cost = labels.total[best, COST]
    return best, exhausted
