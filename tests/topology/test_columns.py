"""`columns=`, and the promise that whatever a file holds is used or named."""

import io
import json
import re
import shlex

import networkx as nx
import openpyxl
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from qos_app.topology import load_topology
from tests.topology.examples import EVERY_FORMAT, edges, notes


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("a b 12 40", "src,dst,delay,capacity"),
        ("a b 12 40", "delay,bw"),
        ("a b 12 40", "delay=3,capacity=4"),
        ("7 b a 12000 0.04 x", ["-", "dst", "src", "delay:us", "capacity:Gbps"]),
        ("Von,Nach,Zeit,Breite\na,b,12,40", "src,dst,delay,capacity"),
        ("Von,Nach,Zeit,Breite\na,b,12,40", "src=von,dst=nach,delay=Zeit,Breite=capacity"),
        ("src,dst,delay,rtt_us,bw\na,b,1,12000,40", {"delay": "rtt_us"}),
        ("src,dst,bw,delay,cost\na,b,40,0.012,1", "src,dst,delay:s"),
        ("src,dst,bw,delay\na,b,12,40", "src,dst,delay,capacity"),
        ("src,dst,delay,bw,speed\na,b,12,fast,40", "capacity=speed"),
        ("src,dst,Delay (ticks),bw\na,b,12,40", "delay=Delay (ticks)"),
        ('[{"x": "a", "y": "b", "t": 12, "w": {"max": 40}}]', "src=x,dst=y,delay=t,bw=w.max"),
        ('[{"x": "a", "y": "b", "t": 12, "w": 40}]', "src,dst,delay,capacity"),
        ('{"links": [["a", "b", 40, 12]]}', "src,dst,capacity,delay"),
        ("graph { a -- b [label=12, penwidth=40] }", "delay=label,capacity=penwidth"),
    ],
)
def test_columns_are_assigned_in_order_or_by_name(load, text, columns):
    network = load(text, "net", columns=columns)
    assert edges(network, "delay", "capacity") == {("a", "b", 0): (12, 40), ("b", "a", 0): (12, 40)}


def test_columns_give_a_unit_a_matrix_and_a_metric_of_ones_own(load):
    assert edges(load("src,dst,loss\na,b,1", columns="loss:%"), "loss")["a", "b", 0] == 0.01
    assert edges(load(",a,b\na,0,5\nb,5,0", columns="delay:s"), "delay")["a", "b", 0] == 5000
    assert edges(load("a b 3", columns="src,dst,risk"), "risk")["a", "b", 0] == 3


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("delay=rtt", 'no column fits "delay=rtt" of --columns; the links have "src", "dst", "t"'),
        ("loss:%", 'no column fits "loss:%"'),
        ("src,dst,delay,cost", 'no column fits "cost"'),
        ("src,dst,delay:Gbps", '"Gbps" in --columns is no unit of "delay"'),
        ("src,dst,delay,latency", "--columns names delay twice"),
    ],
)
def test_columns_that_do_not_fit_the_file_are_refused(refusal, columns, message):
    assert message in refusal("src,dst,t\na,b,1", columns=columns)


@pytest.mark.parametrize(
    "text",
    [
        "a b 12 40",
        "Quelle,Ziel,Latenz\na,b,5",
        "src,dst,bw,speed\na,b,1,2",
        "src,dst,latancy\na,b,1",
        "src,dst,port1\na,b,Gi0/1",
        '[{"here": "a", "there": "b"}]',
        '{"links": [["a", "b", 1, 2]]}',
    ],
)
def test_the_flag_that_a_refusal_shows_repairs_it(load, refusal, text):
    flag = re.search(r"--columns ('.*'|\S+)", refusal(text, "net"))
    assert set(load(text, "net", columns=shlex.split(flag[0])[1])) == {"a", "b"}


def _graph(extra):
    return nx.Graph([("a", "b", extra)])


def _dict(extra):
    return {"src": "a", "dst": "b", **extra}


def _workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


# How each reader may be given a value under a key.
WITH_A_VALUE = {
    "column.csv": lambda k, v: f"src,dst,{k}\na,b,{v}",
    "dict.txt": lambda k, v: f"a b { ({k: v}) }",
    "named.txt": lambda k, v: f"a b {k}={v}",
    "title.csv": lambda k, v: f"{k},{v}\nsrc,dst\na,b",
    "node.txt": lambda k, v: f"NODES\nid {k}\na {v}\nb {v}\nLINKS\na b",
    "column.xlsx": lambda k, v: _workbook(Links=[["src", "dst", k], ["a", "b", v]]),
    "node.xlsx": lambda k, v: _workbook(Nodes=[["id", k], ["a", v]], Links=[["a", "b"]]),
    "sheet.xlsx": lambda k, v: _workbook(Links=[["src", "dst"], ["a", "b"]], **{k: [[v]]}),
    "link.json": lambda k, v: json.dumps([_dict({k: v})]),
    "nested.json": lambda k, v: json.dumps([_dict({"opts": {"more": {k: v}}})]),
    "top.json": lambda k, v: json.dumps({k: v, "net": {"links": [["a", "b"]]}}),
    "graph.json": lambda k, v: json.dumps({"graph": {k: v}, "links": [["a", "b"]]}),
    "node.json": lambda k, v: json.dumps({"nodes": {"a": {k: v}, "b": {}}, "links": [["a", "b"]]}),
    "end.json": lambda k, v: json.dumps([{"src": {"dpid": "1", k: v}, "dst": {"dpid": "2"}}]),
    "adjacency.json": lambda k, v: json.dumps({"a": {"b": {k: v}}, "b": {}}),
    "link.yaml": lambda k, v: yaml.dump({"links": [["a", "b", {k: v}]]}),
    "defaults.yaml": lambda k, v: yaml.dump({"defaults": {k: v}, "links": [["a", "b"]]}),
    "link.gml": lambda k, v: "\n".join(nx.generate_gml(_graph({k: v}))),
    "nested.gml": lambda k, v: "\n".join(nx.generate_gml(_graph({"opts": {k: v}}))),
    "graph.gml": lambda k, v: "\n".join(nx.generate_gml(nx.Graph([("a", "b")], **{k: v}))),
    "link.graphml": lambda k, v: "\n".join(nx.generate_graphml(_graph({k: v}))),
    "tag.graphml": lambda k, v: EVERY_FORMAT["net.graphml"].replace(
        'target="B"', f'target="B" {k}="{v}"'
    ),
    "link.gexf": lambda k, v: "\n".join(nx.generate_gexf(_graph({k: v}))),
    "link.dot": lambda k, v: f"graph {{ a -- b [{k}={v}] }}",
    "graph.dot": lambda k, v: f"graph {{ {k}={v}; a -- b }}",
    "link.xml": lambda k, v: EVERY_FORMAT["net.xml"].replace(
        "<routingCost>", f"<{k}>{v}</{k}><routingCost>"
    ),
    "section.txt": lambda k, v: f"{EVERY_FORMAT['net.txt']}{k} (\n {v}\n)\n",
}
KEYS = st.sampled_from(["bw", "rtt", "jitter", "OSPF", "queue"]) | st.from_regex(
    r"q[qxz]{2,6}", fullmatch=True
)


@pytest.mark.parametrize("name", WITH_A_VALUE)
@settings(max_examples=12, derandomize=True, deadline=None)
@given(key=KEYS, value=st.integers(11, 99))
def test_any_value_is_used_or_named(tmp_path_factory, name, key, value):
    path, content = tmp_path_factory.getbasetemp() / name, WITH_A_VALUE[name](key, value)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    network = load_topology(path)
    used = any(value in row for row in edges(network).values())
    named = key.lower() in notes(network).lower() or "skipped line 1" in notes(network)
    assert used or named


@pytest.mark.parametrize("name", sorted(EVERY_FORMAT.keys() - {"net.xml", "net.graphml"}))
def test_any_line_changes_the_network_is_named_or_is_refused(load, name):
    lines = EVERY_FORMAT[name].splitlines()
    before = load(EVERY_FORMAT[name], name)
    for at in range(len(lines) + 1):
        try:
            after = load("\n".join([*lines[:at], "P9 Q9 7", *lines[at:]]), name)
        except ValueError:
            continue
        assert (edges(after), notes(after)) != (edges(before), notes(before)), at
