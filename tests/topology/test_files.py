import logging

import networkx as nx
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from qos_app.topology import TopologyError, catalog, load_topology, save_topology
from qos_app.topology.schema.values import as_name
from tests.topology.examples import edges

RICH = """
name: "R&D: net"
description: Two lines
nodes:
  "NO": {dpid: "1000000000000000", lat: 59.9, lon: 10.7, tags: [core, 2], spare: true}
  "=1+1": {id: 7, label: Sum}
  "007": {dpid: 3, x: 1, y: -2.5}
links:
  - {src: "NO", dst: "=1+1", delay: 1e-7, src_port: 2, dst_port: 5, owner: "a, b"}
  - {src: "007", dst: "NO", delay: 4, directed: true}
  - {src: "NO", dst: "007", delay: 1.125, loss: 0.1%, risk: 3}
"""


@pytest.mark.parametrize("name", catalog.samples())
def test_a_sample_loads_by_name_with_nothing_assumed(name):
    network = load_topology(name)
    assert nx.is_strongly_connected(network)
    assert not network.graph["assumed"]


def test_in_the_trap_the_best_path_blocks_every_backup():
    network = nx.Graph(load_topology("trap"))
    assert nx.edge_connectivity(network, "s1", "s6") == 2
    network.remove_edges_from(nx.utils.pairwise(nx.shortest_path(network, "s1", "s6", "cost")))
    assert not nx.has_path(network, "s1", "s6")


def test_a_topohub_network_has_names_coordinates_and_fibre_delays():
    network = load_topology("TopoZoo/abilene")
    assert (len(network), network.number_of_edges()) == (11, 28)
    assert network.nodes["New York"] == {"id": "0", "lat": 40.71, "lon": -74.01}
    assert network.edges["Chicago", "New York", 0]["delay"] == pytest.approx(1146.16 / 200)


def test_a_synthetic_plane_is_not_taken_for_the_globe():
    assert not nx.get_node_attributes(load_topology("gabriel/5/0"), "lat")


def test_assumptions_are_said_once(caplog):
    with caplog.at_level(logging.WARNING):
        network = load_topology("topozoo/Abilene")
    (message,) = caplog.messages
    assert "of 14 links, assumed delay from distance for all, cost 1 for all" in message
    assert network.graph["assumed"] == {"cost": 14, "capacity": 14, "jitter": 14, "loss": 14}


@pytest.mark.parametrize(
    ("source", "advice"),
    [
        ("dimond", 'did you mean "diamond"'),
        ("Geant2012", 'did you mean "topozoo/Geant2012"'),
        ("nowhere/links.csv", "no such file"),
        ("", "no such file"),
        (".", "this is a folder"),
    ],
)
def test_an_unknown_source_gets_advice(source, advice):
    with pytest.raises(TopologyError, match=advice):
        load_topology(source)


def test_yaml_keeps_everything(load, tmp_path):
    network = load(RICH, "rich.yaml")
    save_topology(network, tmp_path / "copy.yaml")
    copy = load_topology(tmp_path / "copy.yaml")
    assert copy.nodes["NO"]["dpid"] == 2**60
    assert list(copy.nodes(data=True)) == list(network.nodes(data=True))
    assert copy.adj == network.adj
    assert (copy.name, copy.graph["description"]) == ("R&D: net", "Two lines")


@pytest.mark.parametrize("suffix", ["json", "graphml", "gml", "csv"])
@pytest.mark.parametrize(
    "text", [RICH, "links: [[a, b], [b, a], [b, Genève]]"], ids=["rich", "plain"]
)
def test_other_formats_keep_every_link_and_value(load, tmp_path, suffix, text):
    def unkeyed(network):
        return sorted((u, v, sorted(values.items())) for u, v, values in network.edges(data=True))

    network = load(text, "net.yaml")
    save_topology(network, tmp_path / f"copy.{suffix}")
    copy = load_topology(tmp_path / f"copy.{suffix}")
    assert unkeyed(copy) == unkeyed(network)
    if suffix != "csv":
        assert dict(copy.nodes(data="dpid")) == dict(network.nodes(data="dpid"))


@pytest.mark.parametrize("suffix", ["yaml", "json", "graphml", "gml", "csv"])
@given(name=st.text(st.characters(categories="LNPS"), min_size=1, max_size=5).map(as_name))
@example(name="<<")
def test_any_name_survives_saving(tmp_path_factory, suffix, name):
    path = tmp_path_factory.getbasetemp() / f"names.{suffix}"
    save_topology(nx.Graph([(name, "the other")]), path)
    assert list(load_topology(path)) == [name, "the other"]


def test_any_networkx_graph_can_be_saved(tmp_path):
    save_topology(nx.Graph([(1, 2, {"delay": 4})]), tmp_path / "net.yaml")
    copy = load_topology(tmp_path / "net.yaml")
    assert edges(copy, "delay") == {("1", "2", 0): 4, ("2", "1", 0): 4}


def test_a_failed_save_leaves_the_old_file(tmp_path):
    class Unwritable:
        def __str__(self):
            raise OSError("No space left on device")

    path = tmp_path / "net.yaml"
    path.write_text("old")
    with pytest.raises(TopologyError, match=r"net\.yaml: No space"):
        save_topology(nx.Graph([("a", "b", {"note": Unwritable()})]), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("suffix", ["yaml", "json", "graphml", "gml", "csv"])
def test_shared_risk_groups_are_a_list_of_names_in_every_format(load, tmp_path, suffix):
    network = load('src,dst,SRLG\na,b,"duct 7, 12"\nb,c,12\nc,d,')
    save_topology(network, tmp_path / f"copy.{suffix}")
    copy = load_topology(tmp_path / f"copy.{suffix}")
    groups = [copy.edges[a, b, 0].get("srlgs") for a, b in ("ba", "bc", "cd")]
    assert groups == [["duct 7", "12"], ["12"], None]
