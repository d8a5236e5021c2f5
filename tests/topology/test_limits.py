import gzip
import sys

import pytest

from qos_app.topology import TopologyError, load_topology
from qos_app.topology.draft import Draft
from qos_app.topology.formats.nested import json_tree, tree_size, yaml_tree
from qos_app.topology.limits import LIMITS
from tests.topology.examples import EVERY_FORMAT


@pytest.mark.parametrize(
    ("name", "opening"),
    [("n.json", "["), ("n.yaml", "["), ("n.gml", "graph [ "), ("n.graphml", "<graph>")],
)
def test_deep_nesting_is_refused(refusal, name, opening):
    assert "more than 64 levels of nesting" in refusal(opening * 65, name)
    assert "nesting" in refusal(opening * 20_000, name)


def test_nesting_by_yaml_aliases_is_refused(refusal):
    chain = "".join(f"x-{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 200))
    assert "levels of nesting" in refusal(f"x-0: &a0 []\n{chain}", "n.yaml")


def test_yaml_aliases_cannot_multiply(refusal):
    levels = "".join(f"x-{n}: &a{n} [{f'*a{n - 1}, ' * 10}]\n" for n in range(1, 12))
    assert "values repeated by aliases" in refusal(f"x-0: &a0 [x]\n{levels}", "n.yaml")


def test_xml_entities_are_refused_before_any_is_expanded(refusal):
    text = '<!DOCTYPE graphml [<!ENTITY a "x"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>'
    assert "line 1: a DOCTYPE that declares entities" in refusal(text, "n.graphml")


def test_too_large_a_file_is_refused_unread(tmp_path):
    path = tmp_path / "sparse.csv"
    with path.open("wb") as file:
        file.truncate(LIMITS["bytes"] + 1)
    with pytest.raises(TopologyError, match="more than 1,073,741,824 bytes"):
        load_topology(path)


def test_the_size_limit_holds_after_unpacking(refusal, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes", 1000)
    assert "more than 1,000 bytes" in refusal(gzip.compress(b"a b\n" * 1000), "links.gz")


@pytest.mark.parametrize("name", EVERY_FORMAT)
def test_too_many_links_are_refused_before_any_is_parsed(refusal, monkeypatch, name):
    monkeypatch.setitem(LIMITS, "nodes and links", 1)
    monkeypatch.delattr(Draft, "add_link")
    assert "more than 1 nodes and links" in refusal(EVERY_FORMAT[name], name)


def test_too_wide_a_table_is_refused(refusal):
    assert "line 1: more than 1,000 columns" in refusal("src,dst" + ",x" * 2000)
    assert "line 1: more than 100,000 characters in a row" in refusal("x" * 200_000)


@pytest.mark.parametrize("shape", ["{} hub\n", "a b # {}\n"], ids=["star", "all parallel"])
def test_work_grows_in_step_with_the_links(load, shape):
    def lines_run(links):
        count = 0

        def trace(*_):
            nonlocal count
            count += 1
            return trace

        text = "src dst\n" + "".join(map(shape.format, range(links)))
        before = sys.gettrace()
        sys.settrace(trace)
        try:
            assert load(text).number_of_edges() == 2 * links
        finally:
            sys.settrace(before)
        return count

    assert lines_run(2000) < 4.1 * lines_run(500)


def _many(template, between=","):
    return between.join(template.replace("N", str(n)) for n in range(1500))


SHAPES = {
    "objects.json": (
        1500,
        '{"links": [' + _many('{"from": "a,[", "to": N, "o": {"bw": 1}}') + "]}",
    ),
    "nodes.json": (1500, '{"links": [], "nodes": [' + _many("N") + "]}"),
    "pairs.json": (1500, "[" + _many("[N, -1]") + "]"),
    "adjacency.json": (4500, "{" + _many('"N": {"0": 1, "1": 2}') + "}"),
    "flow.yaml": (1500, "links: [\n" + _many("[a, N]", ",\n") + "]"),
    "block.yaml": (1500, "links:\n" + _many("  - src: a\n    dst: N\n    bw: 1", "\n")),
    "mixed.yaml": (1500, "links:\n" + _many("- {src: a, dst: N, bw: 1}\n# note\n", "\n")),
    "nodes.yaml": (1500, "nodes:\n" + _many("  nN: {x: 1, y: 2}", "\n")),
    "adjacency.yaml": (4500, "net:\n" + _many("  N:\n    0: 1\n    1: 2", "\n")),
}


@pytest.mark.parametrize("name", SHAPES)
def test_every_shape_of_nested_data_is_counted_before_it_is_parsed(refusal, monkeypatch, name):
    entries, text = SHAPES[name]
    monkeypatch.setitem(LIMITS, "nodes and links", entries + 2)
    tree_size.check(bytearray(text.encode()))
    monkeypatch.setitem(LIMITS, "nodes and links", entries - 1)
    monkeypatch.delattr(json_tree, "parse")
    monkeypatch.delattr(yaml_tree, "parse")
    assert "nodes and links, which is the limit" in refusal(text, name)
