"""Minimum interference routing (MIRA), after Kodialam and Lakshman, INFOCOM 2000.

    qos simulate examples/mesh.csv --demands examples/mesh_demands.csv --one-way \
        --bandwidth 2 --load 50 --algorithm examples/mira.py:mira --baseline widest-shortest

A link is critical to a pair if any more load on it lowers the pair's maximum flow. MIRA takes the
path whose links are critical to the fewest other pairs. It ignores bounds on delay.
"""

from collections import Counter

import networkx as nx
from networkx.algorithms.flow import edmonds_karp

PER_HOP = 1e-3  # among paths that interfere equally, the shortest wins


def mira(network, source, target, bounds, minimize, context):
    weights = Counter()
    for pair in context.pairs:
        if pair != (source, target):
            weights.update(critical_links(network, *pair))
    return nx.dijkstra_path(network, source, target, lambda u, v, _: weights[u, v] + PER_HOP)


def critical_links(network, source, target):
    """The links of all minimum cuts: a maximum flow fills them, and cannot go round them."""
    flow = edmonds_karp(network, source, target)
    spare = nx.DiGraph()
    spare.add_nodes_from(flow)
    spare.add_edges_from((u, v) for u, v, x in flow.edges(data=True) if x["flow"] < x["capacity"])
    part = {
        node: n for n, nodes in enumerate(nx.strongly_connected_components(spare)) for node in nodes
    }
    return [(u, v) for u, v, x in flow.edges(data=True) if x["flow"] > 0 and part[u] != part[v]]
