from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from qos_app.topology import load_topology
from qos_app.topology.draw import map_figure
from qos_app.topology.draw.layout import lay_out

PACIFIC = """
nodes: {Tokyo: {lat: 36, lon: 140}, Seattle: {lat: 48, lon: -122}, Relay: {}, Island: {}}
links: [[Tokyo, Relay], [Relay, Seattle]]
"""


def test_the_route_is_drawn_between_its_nodes_coordinates():
    network = load_topology("topozoo/Abilene")
    (axes,) = map_figure(network, [("Seattle", "Denver", 0)]).axes
    every_link, route = (lines.get_segments() for lines in axes.collections[:2])
    assert len(every_link) == 14
    assert np.allclose(route, [[(-104.98, 39.74), (-122.33, 47.61)]])
    assert {text.get_text() for text in axes.texts} == set(network)


def test_labels_do_not_overlap():
    (axes,) = map_figure(load_topology("sndlib/germany50")).axes
    boxes = [text.get_window_extent() for text in axes.texts]
    assert len(boxes) > 30
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_parallel_links_are_drawn_apart():
    (axes,) = map_figure(load_topology("parallel")).axes
    middles = {tuple(curve[len(curve) // 2]) for curve in axes.collections[0].get_segments()}
    assert len(middles) == 4


def test_a_pacific_network_stays_whole_and_unplaced_nodes_join_their_neighbours(load):
    layout = lay_out(load(PACIFIC, "net.yaml"))
    assert layout.positions["Seattle"] == (238, 48)
    assert layout.positions["Relay"] == pytest.approx((189, 42), abs=1)
    assert layout.guessed == {"Relay", "Island"}


@pytest.mark.parametrize(
    "graph", [nx.empty_graph(1), nx.empty_graph(5), nx.star_graph(6), nx.cycle_graph(450)], ids=str
)
def test_nodes_without_coordinates_each_get_a_place(graph):
    positions = lay_out(nx.MultiDiGraph(graph)).positions
    assert len(set(positions.values())) == len(graph)
    assert np.isfinite(list(positions.values())).all()
