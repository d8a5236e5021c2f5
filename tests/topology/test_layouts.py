"""Plain text fits several layouts. What one tool writes must not be read as another's."""

import io
import json
import random
import re
from collections import Counter

import networkx as nx
import numpy as np
import pytest

from qos_app.topology import TopologyError, save_topology
from qos_app.topology.formats import FORMATS
from tests.topology.examples import edges, notes

EDGE_LIST_WRITERS = {
    "dicts": nx.write_edgelist,
    "bare": lambda graph, file, **how: nx.write_edgelist(graph, file, data=False, **how),
    "weighted": nx.write_weighted_edgelist,
}
NAMES = [int, lambda n: n + 1, "abcxyzuv".__getitem__, "s{}".format]


def small_graph(chance, kind):
    """Few nodes and small weights, since those most often look like a matrix or like counts."""
    size, name = chance.randint(2, 5), chance.choice(NAMES)
    graph = kind()
    graph.add_nodes_from(map(name, chance.sample(range(size), size)))
    for _ in range(chance.randint(1, size + 1)):
        graph.add_edge(*chance.sample(list(graph), 2), weight=chance.randint(1, 4))
    graph.remove_nodes_from(list(nx.isolates(graph)))
    return graph


def written(write, graph, **how):
    write(graph, file := io.BytesIO(), **how)
    return file.getvalue()


def arcs(graph, weight=None):
    found = graph.to_directed().edges(data=weight or "", default=1)
    return Counter((str(src), str(dst), value) for src, dst, value in found)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("writer", EDGE_LIST_WRITERS)
def test_an_edge_list_of_networkx_loads_as_that_graph(load, kind, writer):
    chance = random.Random(f"{kind.__name__} {writer}")
    for _ in range(100):
        graph = small_graph(chance, kind)
        text = written(EDGE_LIST_WRITERS[writer], graph, delimiter=chance.choice(" ,\t"))
        network = load(text, "net.txt", directed=graph.is_directed() or None)
        assert arcs(network, "cost") == arcs(graph, None if writer == "bare" else "weight"), text


@pytest.mark.parametrize("writer", EDGE_LIST_WRITERS)
@pytest.mark.parametrize(
    "graph",
    [
        nx.grid_2d_graph(2, 2),
        nx.Graph([(0, 1, {"weight": np.float64(0.5)}), (1, 2, {"weight": np.int64(2)})]),
        nx.Graph([(0, 1, {}), (1, 2, {"weight": 4}), (2, 3, {})]),
        nx.Graph([("switch1", "switch2"), ("switch2", "switch3")]),
    ],
    ids=["tuples as names", "numpy's numbers", "some weights", "names like a header"],
)
def test_networkx_may_write_other_names_and_numbers(load, graph, writer):
    network = load(written(EDGE_LIST_WRITERS[writer], graph), "net.txt")
    assert arcs(network, "cost") == arcs(graph, None if writer == "bare" else "weight")


def test_names_that_differ_in_case_stay_apart_if_no_person_typed_them(load):
    assert list(load("a A {}\nA b {}")) == list(load("a A\nA b", format="edgelist")) == [*"aAb"]


@pytest.mark.parametrize(
    ("text", "links", "other", "other_links"),
    [
        ("0 1\n0 2\n1 2", 3, None, None),
        ("0 1 2\n0 3 3\n1 2 10\n2 3 6", 4, "matrix", 3),
        ("4 1 3\n1 2 5\n2 3 2\n3 4 6", 4, "counted", 3),
        ("0 5 7\n2 0 1\n4 3 0", 3, "matrix", 3),
        ("0 4 9\n4 0 6\n9 6 0", 3, "edgelist", 2),
        ("4 6\n0 1\n0 2\n0 3\n1 2\n1 3\n2 3", 6, "edgelist", 7),
        ("0 1 2\n1 2\n2 0", 3, "adjlist", 3),
    ],
)
def test_a_remark_names_the_flag_for_another_layout_that_fits(
    load, text, links, other, other_links
):
    network = load(text)
    assert nx.Graph(network).number_of_edges() == links
    assert re.findall(r"--format (\w+)", notes(network)) == ([other] if other else [])
    if other:
        chosen = load(text, format=other)
        assert nx.Graph(chosen).number_of_edges() == other_links
        assert edges(chosen) != edges(network)
        assert "--format" not in notes(chosen)


def test_a_layout_that_is_asked_for_needs_no_evidence_but_must_be_readable(load, refusal):
    assert len(load("1 2 3\n4 5 6\n7 8 9", format="matrix")) == 3
    assert list(load("a b c\nd e", format="adjlist")) == [*"adbce"]
    assert refusal("a b\nb c", format="matrix") == "links.csv: this is not a matrix"
    assert "--format edgelist reads it as" in refusal("9 9\n1 2 8\n2 3 4")


def _matrix(graph):
    rows = nx.to_numpy_array(graph, dtype=int).tolist()
    return "\n".join(",".join(map(str, row)) for row in [["", *graph], *_named(graph, rows)])


def _named(graph, rows):
    return ([node, *row] for node, row in zip(graph, rows, strict=True))


def _counted(graph):
    return "\n".join(
        [f"{len(graph)} {graph.size()}", *nx.generate_edgelist(graph, data=["weight"])]
    )


# name: (what writes it, the --format that is its own)
WRITERS = {
    "edgelist": (lambda graph: written(nx.write_weighted_edgelist, graph), "edgelist"),
    "adjlist": (lambda graph: written(nx.write_adjlist, graph), "adjlist"),
    "matrix": (_matrix, "matrix"),
    "counted": (_counted, "counted"),
    "gml": (lambda graph: written(nx.write_gml, graph), "gml"),
    "graphml": (lambda graph: written(nx.write_graphml, graph), "graphml"),
    "gexf": (lambda graph: written(nx.write_gexf, graph), "gexf"),
    "dot": (lambda graph: nx.nx_pydot.to_pydot(graph).to_string(), "dot"),
    "node-link": (lambda graph: json.dumps(nx.node_link_data(graph)), "json"),
    "dict of lists": (lambda graph: json.dumps(nx.to_dict_of_lists(graph)), "json"),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_no_format_takes_the_files_of_another(load, writer):
    chance, (write, own) = random.Random(writer), WRITERS[writer]
    for _ in range(5 if writer == "dot" else 30):
        graph = small_graph(chance, nx.Graph)
        text = write(graph)
        assert arcs(load(text, "download")) == arcs(load(text, format=own)) == arcs(graph), text


@pytest.mark.parametrize("writer", WRITERS)
def test_the_reader_of_another_format_refuses_a_file_or_reads_it_rightly(load, writer):
    graph = nx.wheel_graph("pqrst")
    nx.set_edge_attributes(graph, 7, "weight")
    text = WRITERS[writer][0](graph)
    for format in FORMATS:
        try:
            network = load(text, format=format)
        except TopologyError:
            continue
        assert arcs(network) == arcs(graph), format


@pytest.mark.parametrize("suffix", ["yaml", "json", "graphml", "gml", "csv"])
def test_our_own_files_are_known_without_their_suffix(load, tmp_path, suffix):
    chance, file = random.Random(suffix), tmp_path / f"saved.{suffix}"
    for _ in range(20):
        network = load(written(nx.write_edgelist, small_graph(chance, nx.MultiGraph)))
        save_topology(network, file)
        assert edges(load(file.read_bytes(), "download")) == edges(network)
