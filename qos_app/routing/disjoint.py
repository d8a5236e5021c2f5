"""`find_disjoint_pair`: a working path, and a backup that no single failure takes with it."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qos_app.routing import auto
from qos_app.routing.adjacency import restricted
from qos_app.routing.errors import RoutingError
from qos_app.routing.graph import Graph, Structure
from qos_app.routing.kernels.limits import has_passed, time_left
from qos_app.routing.problem import PathProblem, Solution, pose
from qos_app.routing.route import Edge, Node, Route, Status
from qos_app.routing.search import warm_up

if TYPE_CHECKING:
    import networkx as nx

# The numbers of things that can fail: links, then shared-risk groups, then nodes.
Risks = frozenset[int]


def find_disjoint_pair(
    graph: Graph | nx.Graph,
    source: Node,
    target: Node,
    bounds: Mapping[str, float] | None = None,
    minimize: str = "cost",
    *,
    bandwidth: float | None = None,
    avoid: Iterable[Hashable] | None = (),
    via: Iterable[Node] | None = (),
    time_limit: float | None = None,
    memory_limit_mb: float | None = None,
    risk: Mapping[Edge, Hashable] | None = None,
    srlgs: Mapping[Edge, Collection[Hashable]] | None = None,
    node_disjoint: bool = False,
) -> tuple[Route, Route]:
    """Two paths with no link in common, each of which answers the query as in `find_path`.

    If they are `optimal`, the first is the best path that has a backup at all, and the second is
    its best backup. With no pair, both are `infeasible`, or `unknown` if a limit ran out.

    Edges with the same value in `risk` are one link. An edge that `risk` does not name is one
    link with its reverse: (u, v, key) with (v, u, key).

    `srlgs` lists the shared-risk groups of edges, which hold for their reverses too; the paths
    then have no group in common. With `node_disjoint` they share no node but the ends and `via`.
    """
    warm_up()
    via = via if isinstance(via, str | bytes) or not isinstance(via, Iterable) else tuple(via)
    problem = pose(
        graph,
        source,
        target,
        bounds,
        minimize,
        bandwidth=bandwidth,
        avoid=avoid,
        via=via,
        time_limit=time_limit,
        memory_limit_mb=memory_limit_mb,
    )
    structure = problem.graph._structure
    risks = [_number_links(structure, risk or {})]
    risks += _number_groups(structure, srlgs or {}, risks[0])
    if node_disjoint:
        shared = [structure.number(node) for node in (source, target, *(via or ()))]
        entered = np.max(risks, initial=0) + 1 + structure.head
        risks.append(np.where(np.isin(structure.head, shared), risks[0], entered))
    search = _PairSearch(problem, np.array(risks))
    if problem.source == problem.target:
        stay = Solution("optimal", (), {})
        return problem.route(stay), problem.route(stay)
    pair, work = search.run(), dict(search.work)
    if pair is None:
        status: Status = "infeasible" if search.proven else "unknown"
        return Route(status, work=work), Route(status, work=work)
    status = "optimal" if search.proven else "feasible"
    first, second = (path.route for path in sorted(pair, key=lambda path: path.cost))
    return replace(first, status=status, work=work), replace(second, status=status, work=work)


def _number_links(structure: Structure, risk: Mapping[Edge, Hashable]) -> np.ndarray:
    """For each edge, the number of its link: less than twice the number of edges."""
    if not hasattr(risk, "items"):
        raise RoutingError(f"risk must map edges to values, not be {risk!r}")
    groups: dict[Hashable, int] = {}
    places, numbers = [structure.place(edge) for edge in risk], []
    for edge, value in risk.items():
        try:
            numbers.append(groups.setdefault(value, len(structure.edges) + len(groups)))
        except TypeError:
            raise RoutingError(f"the risk of edge {edge!r} must be hashable: {value!r}") from None
    of_cable = np.arange(len(structure.edges))
    of_cable[structure.cables[places]] = numbers
    links = of_cable[structure.cables]
    links[places] = numbers
    return links


def _number_groups(
    structure: Structure, srlgs: Mapping[Edge, Collection[Hashable]], links: np.ndarray
) -> list[np.ndarray]:
    """Row i has the number of each edge's i-th group, or of its link where it has no more."""
    if not hasattr(srlgs, "items"):
        raise RoutingError(f"srlgs must map edges to lists of groups, not be {srlgs!r}")
    numbers: dict[Hashable, int] = {}
    of_cable: dict[int, set[int]] = {}
    for edge, names in srlgs.items():
        cable = structure.cables[structure.place(edge)]
        listed = isinstance(names, Collection) and not isinstance(names, str | bytes)
        if not listed or not all(isinstance(name, Hashable) for name in names):
            raise RoutingError(f"the srlgs of edge {edge!r} must be a list of names: {names!r}")
        found = (numbers.setdefault(name, 2 * len(links) + len(numbers)) for name in names)
        of_cable.setdefault(cable, set()).update(found)
    rows = np.full((max(map(len, of_cable.values()), default=0), len(links)), -1)
    for cable, groups in of_cable.items():
        rows[: len(groups), cable] = sorted(groups)
    return [np.where(row < 0, links, row) for row in rows[:, structure.cables]]


class _PathWithRisks(NamedTuple):
    cost: float
    risks: Risks
    route: Route


class _PairSearch:
    """Branch and bound. A branch bans some risks from the working path and some from the backup.

    Where the two share a risk, one of them must give it up: that makes two branches.
    """

    def __init__(self, problem: PathProblem, risks: np.ndarray) -> None:
        """Each column of `risks` has all that can take one edge down."""
        self.problem, self.risks = problem, risks
        self.risk_count = risks.max(initial=0) + 1
        self.proven = True
        self.work: Counter[str] = Counter()

    def run(self) -> tuple[_PathWithRisks, _PathWithRisks] | None:
        shortest = self.best_without(frozenset())
        if shortest is None:
            return None
        arrival, fallback = count(1), None
        branches: list[tuple[float, int, _PathWithRisks, Risks, Risks]]
        branches = [(shortest.cost, 0, shortest, frozenset(), frozenset())]
        while branches:
            _, _, working, not_working, not_backup = heapq.heappop(branches)
            if backup := self.best_without(working.risks):
                return working, backup
            if working is shortest and self.has_single_point_of_failure(shortest):
                return None
            for risk, given_up, rival in self.conflicts(working, not_backup):
                # Any pair at all is worth having if time runs out.
                if not fallback and (partner := self.best_without(rival.risks)):
                    fallback = rival, partner
                if detour := self.best_without(not_working | {risk}):
                    branch = detour.cost, next(arrival), detour, not_working | {risk}, given_up
                    heapq.heappush(branches, branch)
            if self.out_of_time():
                break
        return fallback

    def conflicts(
        self, working: _PathWithRisks, banned: Risks
    ) -> Iterator[tuple[int, Risks, _PathWithRisks]]:
        """Make the backup give up one shared risk after another, until no backup is left.

        Yields each such risk, those that the backup had given up before, and the backup.
        """
        while not self.out_of_time() and (backup := self.best_without(banned)):
            shared = working.risks & backup.risks
            if not shared:
                return  # Only after a search that ran into a limit, so nothing is proven anyway.
            widest = max(shared)  # a node or a group takes its links with it
            yield widest, banned, backup
            banned |= {widest}

    def has_single_point_of_failure(self, path: _PathWithRisks) -> bool:
        """Whether every path inside the bounds needs some one risk of this path."""
        suspects = set(path.risks)
        while suspects and not self.out_of_time():
            detour = self.best_without(frozenset([suspects.pop()]))
            if detour is None:
                return True
            suspects &= detour.risks
        return False

    def out_of_time(self) -> bool:
        late = has_passed(self.problem.deadline)
        self.proven &= not late
        return late

    def best_without(self, banned: Risks) -> _PathWithRisks | None:
        usable = np.ones(self.risk_count, bool)
        usable[list(banned)] = False
        adjacency = restricted(self.problem.adjacency, usable[self.risks].all(axis=0))
        problem = self.problem._replace(adjacency=adjacency)
        # One hard search must leave time for the other path.
        (solution,) = auto.solve_all([problem], [time_left(problem.deadline) / 2])
        self.proven &= solution.status in ("optimal", "infeasible")
        self.work.update({**solution.work, "searches": 1})
        if solution.edges is None:
            return None
        route = problem.route(solution)
        risks = frozenset(self.risks[:, adjacency.origin.take(solution.edges)].ravel().tolist())
        return _PathWithRisks(route.totals[problem.metrics[0]], risks, route)
