"""Seeded random networks, of the kinds that the QoS routing literature is tested on.

A network is made in two steps: a shape, which is a `networkx.DiGraph` on the nodes 0..n-1, and
then its weights. The same arguments and seed give the same network.

>>> network = with_integer_weights(lattice(30), cost_model=2, seed=1)
>>> network.number_of_nodes(), network.number_of_edges()
(900, 3480)
"""

import math
import random
from collections.abc import Callable, Sequence
from itertools import combinations

import networkx as nx

__all__ = [
    "lattice",
    "power_law",
    "preferential_attachment",
    "uniform_random",
    "waxman",
    "with_exponential_weights",
    "with_integer_weights",
    "with_unit_weights",
]

_LONGEST_DELAY = 100


def uniform_random(nodes: int, links: int, *, seed: int = 0) -> nx.DiGraph:
    """Return `links` one-way links, drawn evenly from all ordered pairs. May be disconnected."""
    _require(nodes >= 1, f"nodes is {nodes}; a network needs at least 1")
    most = nodes * (nodes - 1)
    _require(0 <= links <= most, f"links is {links}; {nodes} nodes can have 0 to {most}")
    return nx.gnm_random_graph(nodes, links, seed=seed, directed=True)


def lattice(side: int) -> nx.DiGraph:
    """Return a square grid of two-way links. The first and last nodes are opposite corners."""
    _require(side >= 1, f"side is {side}; a lattice needs at least 1")
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)).to_directed()


def power_law(nodes: int, exponent: float = 2.4, *, seed: int = 0) -> nx.DiGraph:
    """Return a connected network of two-way links with Pr[degree = k] near k ** -exponent.

    Degrees are drawn first. A spanning tree takes up some of each node's degree, and what is left
    is paired at random.
    """
    _require(nodes >= 2, f"nodes is {nodes}; a power law needs at least 2")
    _require(exponent > 1, f"exponent is {exponent}; it must be above 1")
    rng = random.Random(seed)
    choices = range(1, nodes)
    degrees = rng.choices(choices, [degree**-exponent for degree in choices], k=nodes)
    network = nx.empty_graph(nodes)
    first, *others = sorted(network, key=lambda node: -degrees[node])
    free_ends = [first] * degrees[first]
    for node in others:
        if free_ends:
            neighbour = free_ends.pop(rng.randrange(len(free_ends)))
        else:
            # The degrees drawn are too few for a tree. Growing a node in proportion to its
            # degree keeps the shape of the law.
            [neighbour] = rng.choices(list(network), [degree for _, degree in network.degree])
        network.add_edge(node, neighbour)
        free_ends += [node] * (degrees[node] - 1)
    rng.shuffle(free_ends)
    pairs = zip(free_ends[::2], free_ends[1::2], strict=False)
    network.add_edges_from((u, v) for u, v in pairs if u != v)
    return network.to_directed()


def preferential_attachment(nodes: int, links_per_node: int = 2, *, seed: int = 0) -> nx.DiGraph:
    """Return a power-law network grown as BRITE grows one, with a `pos` in the unit square.

    Each new node brings `links_per_node` two-way links, to nodes chosen by their degree.
    """
    _require(
        1 <= links_per_node < nodes,
        f"links_per_node is {links_per_node}; it must be at least 1 and below nodes ({nodes})",
    )
    rng = random.Random(seed)
    network = nx.barabasi_albert_graph(nodes, links_per_node, seed=rng)
    _scatter(network, rng)
    return network.to_directed()


def waxman(nodes: int, degree: float = 4, reach: float = 0.15, *, seed: int = 0) -> nx.DiGraph:
    """Return a connected network of two-way links, with a `pos` in the unit square.

    Two nodes are linked with a chance in proportion to exp(-distance / (reach * diagonal)),
    scaled as Doar does so that the mean degree is about `degree` at any size. Parts left
    apart are joined by their closest nodes.
    """
    _require(nodes >= 2, f"nodes is {nodes}; a Waxman network needs at least 2")
    _require(degree > 0, f"degree is {degree}; it must be above 0")
    _require(reach >= 0.01, f"reach is {reach}; it must be at least 0.01")
    rng = random.Random(seed)
    network = nx.empty_graph(nodes)
    _scatter(network, rng)
    distance = {pair: _distance(network, *pair) for pair in combinations(network, 2)}
    pull = {pair: math.exp(-apart / (reach * math.sqrt(2))) for pair, apart in distance.items()}
    scale = degree * nodes / 2 / sum(pull.values())
    network.add_edges_from(pair for pair in pull if rng.random() < scale * pull[pair])
    parts = nx.utils.UnionFind(network)
    for link in network.edges:
        parts.union(*link)
    for u, v in sorted(distance, key=distance.__getitem__):
        if parts[u] != parts[v]:
            parts.union(u, v)
            network.add_edge(u, v)
    return network.to_directed()


def with_integer_weights(
    shape: nx.Graph, cost_model: int = 1, *, by_distance: bool = False, seed: int = 0
) -> nx.DiGraph:
    """Return a copy with the `delay` and `cost` of Siachalou and Georgiadis.

    Delay is uniform in 1..100, or with `by_distance` in proportion to the distance between the
    `pos` of a link's ends, 100 for the diagonal of the unit square. Cost model 1 is uniform in
    1..100. Cost model 2 makes fast links expensive: uniform in 1..5, times (101 - delay).
    """
    _require(cost_model in (1, 2), f"cost_model is {cost_model!r}; it must be 1 or 2")
    if by_distance:
        for node, position in shape.nodes(data="pos"):
            _require(position is not None, f"node {node!r} has no pos, which by_distance needs")
    rng = random.Random(seed)

    def draw(u: int, v: int) -> dict[str, float]:
        if by_distance:
            share = min(1, _distance(shape, u, v) / math.sqrt(2))
            delay = max(1, math.ceil(_LONGEST_DELAY * share))
        else:
            delay = rng.randint(1, _LONGEST_DELAY)
        if cost_model == 1:
            return {"delay": delay, "cost": rng.randint(1, 100)}
        return {"delay": delay, "cost": rng.randint(1, 5) * (_LONGEST_DELAY + 1 - delay)}

    return _weighted(shape, draw)


def with_unit_weights(
    shape: nx.Graph,
    metrics: Sequence[str] = ("delay", "cost"),
    *,
    correlation: float = 0,
    seed: int = 0,
) -> nx.DiGraph:
    """Return a copy with each metric uniform between 0 and 1.

    Every later metric has the given `correlation` with the first: with a chance of its size the
    metric repeats the first (or, if negative, 1 minus the first), and otherwise is drawn afresh.
    """
    _require(len(metrics) >= 1, "metrics is empty; name at least one")
    _require(-1 <= correlation <= 1, f"correlation is {correlation}; it must be from -1 to 1")
    rng = random.Random(seed)

    def draw(_u: int, _v: int) -> dict[str, float]:
        first = rng.random()
        tied = first if correlation > 0 else 1 - first
        later = (tied if rng.random() < abs(correlation) else rng.random() for _ in metrics[1:])
        return dict(zip(metrics, (first, *later), strict=True))

    return _weighted(shape, draw)


def with_exponential_weights(shape: nx.Graph, mean: float = 100, *, seed: int = 0) -> nx.DiGraph:
    """Return a copy with independent, exponentially distributed `delay` and `cost`."""
    _require(mean > 0, f"mean is {mean}; it must be above 0")
    rng = random.Random(seed)
    return _weighted(
        shape, lambda _u, _v: {name: rng.expovariate(1 / mean) for name in ("delay", "cost")}
    )


def _weighted(shape: nx.Graph, draw: Callable[[int, int], dict[str, float]]) -> nx.DiGraph:
    """Copy the nodes and links, and draw each direction of a link its own weights."""
    network = nx.DiGraph()
    network.add_nodes_from(shape.nodes(data=True))
    network.add_edges_from((u, v, draw(u, v)) for u in shape for v in shape[u])
    return network


def _scatter(network: nx.Graph, rng: random.Random) -> None:
    for node in network:
        network.nodes[node]["pos"] = (rng.random(), rng.random())


def _distance(network: nx.Graph, u: int, v: int) -> float:
    return math.dist(network.nodes[u]["pos"], network.nodes[v]["pos"])


def _require(condition: bool, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)
