"""The kinds of file that people keep, each with the values that it means."""

import io
import json

import networkx as nx
import openpyxl
import pytest

from qos_app.topology import catalog, dpids, load_topology
from qos_app.topology.draft import DEFAULTS
from qos_app.topology.files import read_network
from qos_app.topology.network import links
from tests.topology.examples import BRITE, edges, notes

MINIEDIT = {
    "application": {"ipBase": "10.0.0.0/8"},
    "hosts": [{"number": "1", "opts": {"hostname": "h1", "ip": "10.1.0.1"}}],
    "switches": [{"opts": {"hostname": "s1", "dpid": "1a"}}, {"opts": {"hostname": "s2"}}],
    "links": [
        {"src": "s1", "dest": "s2", "opts": {"bw": 5, "delay": "40ms", "loss": 1}},
        {"src": "h1", "dest": "s1", "opts": {"delay": "2000"}},
    ],
}
RYU = [
    {
        end: {"dpid": f"{dpid:016x}", "port_no": f"{port:08x}", "name": f"s{dpid}-eth{port}"}
        for end, (dpid, port) in zip(("src", "dst"), ends, strict=True)
    }
    for ends in [((1, 2), (2, 16)), ((1, 3), (2, 4)), ((2, 4), (1, 3)), ((2, 16), (1, 2))]
]

# name: (content, the links as "a-b" or "a>b" with what is not a default, a remark)
KINDS = {
    "two-tables.csv": (
        "LINKS\nnode_name\tpeer_name\tcost\tcapacity\nP\tQ\t10\t100\n\n"
        "DEMANDS\nsource\tdest\ttraffic\nP\tS\t5\n",
        {"P-Q": {"cost": 10, "capacity": 100}},
        "skipped the demands on lines 6-7",
    ),
    "untitled-tables.csv": (
        "id,type\na,core\nb,edge\n\nsrc,dst,delay\na,b,4\n\nsrc,dst,demand\nb,a,9\n",
        {"a-b": {"delay": 4}},
        "the demands on lines 8-9",
    ),
    "fractions.csv": (
        "src,dst,bw,loss\na,b,10,1\nb,c,10,0.5",
        {"a-b": {"capacity": 10, "loss": 1}, "b-c": {"capacity": 10, "loss": 0.5}},
        "Mininet means percent, and --columns loss:% says so",
    ),
    "percent.csv": (
        "Node1,Node2,Loss\na,b,0.3\nb,c,1.4\nc,d,2%",
        {"a-b": {"loss": 0.003}, "b-c": {"loss": 0.014}, "c-d": {"loss": 0.02}},
        "read loss in percent",
    ),
    "miniedit.mn": (
        MINIEDIT,
        {"s1-s2": {"capacity": 5, "delay": 40, "loss": 0.01}, "h1-s1": {"delay": 2}},
        "microseconds",
    ),
    "nested.json": (
        {"switches": ["a", "b"], "links": [{"src": "a", "dst": "b", "params": {"delay": "70ms"}}]},
        {"a-b": {"delay": 70}},
        'read "params.delay" as delay',
    ),
    "two-nested.json": (
        [{"src": "a", "dst": "b", "up": {"delay": 3}, "down": {"delay": 4}}],
        {"a-b": {"up": {"delay": 3}, "down": {"delay": 4}}},
        "--columns delay=up.delay",
    ),
    "value-and-unit.json": (
        [{"src": "a", "dst": "b", "delay": {"value": 2, "unit": "s"}}],
        {"a-b": {"delay": 2000}},
        "",
    ),
    "unused.csv": (
        "Source,Destination,OSPF,rtt_ms,Available Bandwidth (Mbps)\na,b,900,60,10",
        {"a-b": {"cost": 900, "capacity": 10, "rtt_ms": 60}},
        '"rtt_ms" (to use them, give --columns delay=rtt_ms)',
    ),
    "abbreviated.csv": (
        "node1,node2,bwd,delay,pkloss\n1,2,25000,3.5,0.0",
        {"1-2": {"delay": 3.5, "bwd": 25000, "pkloss": 0}},
        "--columns loss=pkloss,capacity=bwd",
    ),
    "paired-ends.csv": ("R1,R2,Delay\na,b,4", {"a-b": {"delay": 4}}, '"R1" as src'),
    "count-line.txt": (
        "4 3 1\n1 2 5\n2 3 6\n3 4 7",
        {"1-2": {"cost": 5}, "2-3": {"cost": 6}, "3-4": {"cost": 7}},
        "4 nodes and 3 links",
    ),
    "no-count-line.txt": ("3 1\n1 2\n2 3", {"1-3": {}, "1-2": {}, "2-3": {}}, ""),
    "wrong-count.txt": ("3 3\n1 2", {"1-2": {}}, "read line 1 as a link, since 3 links do not"),
    "count-and-header.csv": ("2\nsrc,dst,delay\na,b,4", {"a-b": {"delay": 4}}, "of 2 nodes"),
    "header-or-link.txt": ("node1 node2\nnode5 node6", {"node5-node6": {}}, "line 1 as a header"),
    "header-and-link.txt": (
        "src dst\nnode1 node2\nnode5 node6",
        {"node1-node2": {}, "node5-node6": {}},
        "",
    ),
    "no-header.txt": ("node1 node2\nnode2 node3", {"node1-node2": {}, "node2-node3": {}}, ""),
    "mininet-links.txt": ("a-eth1<->b-eth2 (OK OK)", {"a-b": {"src_port": 1, "dst_port": 2}}, ""),
    "count-lines.txt": (
        "# Number of nodes\n3\n2\n1 2 800\n2 3 450",
        {"1-2": {"cost": 800}, "2-3": {"cost": 450}},
        "3 nodes and 2 links",
    ),
    "counts-then-nodes.txt": (
        "2\n1\n1 10.0.0.1 80\n2 10.0.0.2 80\n1 2 7",
        {"1-2": {"cost": 7}},
        "",
    ),
    "counted-blocks.txt": ("2\na 5 6\nb 7 8\n1\na b 9", {"a-b": {"cost": 9}}, "lines 2-3"),
    "named-counts.txt": (
        "number_of_nodes 2\nnumber_of_links 1\nSrc_ID Src_ip Dst_ID Dst_ip\n0 10.0.0.1 1 10.0.0.2",
        {"0-1": {"Src_ip": "10.0.0.1", "Dst_ip": "10.0.0.2"}},
        '"Src_ip"',
    ),
    "ns3.txt": (
        "3 1 2\n2\n0 2 25Gbps 2000ns 0\n1 2 25Gbps 2000ns 0.001\n\nFirst line: three counts",
        {
            "0-2": {"capacity": 25_000, "delay": 0.002},
            "1-2": {"capacity": 25_000, "delay": 0.002, "loss": 0.001},
        },
        "the text on line 6",
    ),
    "devices.txt": (
        "# Devices\nr1 up\nr2 up\nr3 down\n\n# Links\nr1 r2\nr2 r3",
        {"r1-r2": {}, "r2-r3": {}},
        "lines 2-4",
    ),
    "grouped-links.txt": ("# Links\ns1 s2\n# Hosts\nh1 s1", {"s1-s2": {}, "h1-s1": {}}, ""),
    "pajek.net": ('*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2 3', {"1-2": {"cost": 3}}, "lines 2-3"),
    "mini-ndn.conf": ("[nodes]\na: _\nb: _\n[links]\na:b delay=3ms", {"a-b": {"delay": 3}}, ""),
    "keywords.txt": ("node a\nnode b\nlink a b 5ms", {"a-b": {"delay": 5}}, ""),
    "arrows.txt": ("a -> b 5ms\nb -- c 6ms", {"a>b": {"delay": 5}, "b-c": {"delay": 6}}, ""),
    "commas-in-names.txt": (
        "Aa,+X1 Bb,+Y2 2.5\nBb,+Y2 Aa,+X1 2.5",
        {"Aa,+X1-Bb,+Y2": {"cost": 2.5}},
        "",
    ),
    "matrix.csv": (
        ",p,q,r\np,0,4,9999\nq,4,0,6\nr,9999,6,0",
        {"p-q": {"cost": 4}, "q-r": {"cost": 6}},
        "took 9999 in the matrix as no link",
    ),
    "titled-matrix.csv": (
        "Costs;;\n;P;Q;R\np;0;4,5;9.999\nq;4,5;0;1.600\nr;9.999;1.600;0",
        {"p-q": {"cost": 4.5}, "q-r": {"cost": 1600}},
        "skipped line 1 as a title",
    ),
    "long-title.csv": ("a,report\n" * 9 + "\nsrc,dst\na,b", {"a-b": {}}, "lines 1-9 as a title"),
    "titled-tables.txt": ("Our network\nLINKS\na b", {"a-b": {}}, "skipped the table on line 1"),
    "bare-matrix.txt": ("0 1 0\n1 0 1\n0 1 0", {"0-1": {}, "1-2": {}}, "from 0"),
    "counted-matrix.txt": (
        "3\n0 2 inf\n2 0 inf\n5 inf 0",
        {"0-1": {"cost": 2}, "2>0": {"cost": 5}},
        "one-way",
    ),
    "triangle.csv": (
        "x,a,b,c\na,,2ms,\nb,,,3ms\nc",
        {"a-b": {"delay": 2}, "b-c": {"delay": 3}},
        "",
    ),
    "matrix.json": (
        {"nodes": ["a", "b", "c"], "matrix": [[0, 2, 0], [2, 0, 0], [0, 0, 0]]},
        {"a-b": {"cost": 2}},
        "as costs",
    ),
    "ports-of-node1.json": (
        [{"source": "a", "target": "b", "node1": "b", "node2": "a", "port1": 7, "port2": 2}],
        {"a-b": {"src_port": 2, "dst_port": 7}},
        "",
    ),
    "port-zero.json": (
        [{"source": "h", "target": "s", "node1": "s", "node2": "h", "port1": 3, "port2": 0}],
        {"h-s": {"dst_port": 3}},
        "port 0",
    ),
    "pairs.json": (
        {"links": [["a", "b"], ["b", "c", {"capacity": 100}]]},
        {"a-b": {}, "b-c": {"capacity": 100}},
        "",
    ),
    "p4-tutorial.json": (
        {
            "hosts": {"h1": {"ip": "10.0.1.1/24"}},
            "switches": {"s1": {}, "s2": {}},
            "links": [["h1", "s1-p1"], ["s1-p2", "s2-p3", "5", 10]],
        },
        {
            "h1-s1": {"dst_port": 1},
            "s1-s2": {"src_port": 2, "dst_port": 3, "delay": 5, "capacity": 10},
        },
        "delay and bandwidth",
    ),
    "p4app.json": (
        {
            "p4_src": "a.p4",
            "topology": {
                "default": {"bw": 10},
                "links": [["s1", "s2", {"loss": 1}]],
                "hosts": {},
                "switches": {"s1": {}, "s2": {}},
            },
        },
        {"s1-s2": {"capacity": 10, "loss": 0.01}},
        'skipped "p4_src"',
    ),
    "dict-of-dicts.json": (
        {
            "a": {"b": {"delay": 2}},
            "b": {"a": {"delay": 2}, "c": {"delay": 3}},
            "c": {"b": {"delay": 3}},
        },
        {"a-b": {"delay": 2}, "b-c": {"delay": 3}},
        "",
    ),
    "neighbours.txt": ("{'config': {'a': ['b'], 'b': ['a']}}", {"a-b": {}}, ""),
    "own-neighbours.json": (
        {"routers": [{"id": 0, "neighbors": [{"id": 1, "weight": 4}]}, {"id": 1, "neighbors": []}]},
        {"0-1": {"cost": 4}},
        "",
    ),
    "own-neighbours.yaml": (
        "a: {ip: x, neighbors: {b: 4}}\nb: {neighbors: {a: 4}}",
        {"a-b": {"cost": 4}},
        "",
    ),
    "ends-together.json": (
        {"nodes": [{"index": 1}, {"index": 2}], "links": [{"link": [1, 2], "cost": 3}]},
        {"1-2": {"cost": 3}},
        "",
    ),
    "idle-hosts.json": (
        {
            "hosts": [{"name": "h", "dpid": 1}],
            "switches": [{"name": "a", "dpid": 1}],
            "links": [["a", "b"]],
        },
        {"a-b": {}},
        'dropped hosts with no link: "h"',
    ),
    "numbered-links.csv": ("Link,From,To\nLink 1,a,b", {"a-b": {"Link": "Link 1"}}, ""),
    "weights.yaml": ("a: {b: 4}\nb: {a: 4}", {"a-b": {"cost": 4}}, "as its cost"),
    "adjacency-data.json": (
        nx.adjacency_data(nx.Graph([(1, 2, {"delay": 3})])),
        {"1-2": {"delay": 3}},
        "",
    ),
    "cytoscape.json": (
        nx.cytoscape_data(nx.Graph([(1, 2, {"delay": 3})])),
        {"1-2": {"delay": 3}},
        "",
    ),
    "named-links.yaml": ("links:\n  l1: {src: a, dst: b}\n", {"a-b": {}}, "names"),
    "joined-ends.json": ({"links": {"a-b": {"delay": 2}}}, {"a-b": {"delay": 2}}, ""),
    "containerlab.yml": (
        "topology:\n  nodes: {a: {kind: x}, b: {}}\n  links:\n  - endpoints: ['a:eth1', 'b:eth2']",
        {"a-b": {"src_port": 1, "dst_port": 2}},
        '"kind"',
    ),
    "srlinux.clab.yml": (
        "topology:\n  nodes: {a: {}, b: {}}\n  links:\n  - endpoints: ['a:e1-1', 'b:eth2']",
        {"a-b": {"dst_port": 2}},
        "skipped the names of ports that are no numbers",
    ),
    "management.clab.yml": (
        "topology:\n  nodes: {a: {}, host: {}}\n  links:\n  - endpoints: ['a:eth1', 'host:eth1']\n"
        "  - endpoints: ['a:eth2', 'mgmt-net:a-2']\n  - {type: macvlan, endpoint: {node: a}}",
        {"a-host": {"src_port": 1, "dst_port": 1}},
        'skipped the links to "mgmt-net", the links to "macvlan"',
    ),
    "neighbours.adjlist": ("0 1 2\n1 2\n2", {"0-1": {}, "0-2": {}, "1-2": {}}, "its neighbours"),
    "neighbours-by-name.txt": ("a b c\nb a\nc a", {"a-b": {}, "a-c": {}}, "its neighbours"),
    "after-colons.txt": ("1: 2, 3\n2: 1", {"1-2": {}, "1-3": {}}, 'added "3"'),
    "after-arrows.txt": ("a -> b, c\nb -> a\nc -> a", {"a-b": {}, "a-c": {}}, ""),
    "weighted-neighbours.txt": (
        "A: B(3) C:4\nB: [(A, 3)]\nC: A 4",
        {"A-B": {"cost": 3}, "A-C": {"cost": 4}},
        "as costs",
    ),
    "timed-neighbours.txt": (
        "a b 7ms c 6ms\nb\nc",
        {"a-b": {"delay": 7}, "a-c": {"delay": 6}},
        "",
    ),
    "costs-like-nodes.txt": (
        "1 2 3\n2 3 1\n3 1 2",
        {"1-2": {"cost": 3}, "2-3": {}, "1-3": {"cost": 2}},
        "",
    ),
    "numbered-arrows.txt": ("1 -> 2 5\n2 -> 3 6", {"1>2": {"cost": 5}, "2>3": {"cost": 6}}, ""),
    "mininet-net.txt": (
        "mininet> net\nh h-eth0:p-eth4\np lo:  p-eth4:h-eth0 p-eth2:q-eth7\nc0",
        {"h-p": {"dst_port": 4}, "p-q": {"src_port": 2, "dst_port": 7}},
        'dropped hosts with no link: "c0"',
    ),
    "joined-ends.txt": ("a-b 10\nb-c 20", {"a-b": {"cost": 10}, "b-c": {"cost": 20}}, "two nodes"),
    "hyphens.txt": ("x-1 10\nx-2 10", {"10-x-1": {}, "10-x-2": {}}, ""),
    "joined-ends.yaml": ("links: [a-b, b -> c]", {"a-b": {}, "b>c": {}}, ""),
    "tuples.txt": ("[('a', 'b', 4),\n ('b', 'c', 1)]", {"a-b": {"cost": 4}, "b-c": {}}, ""),
    "statements.txt": ("a b 4;\nb c 1;", {"a-b": {"cost": 4}, "b-c": {}}, ""),
    "ends-with-ports.txt": (
        "a:1 b:2\nb:3 c:4",
        {"a-b": {"src_port": 1, "dst_port": 2}, "b-c": {"src_port": 3, "dst_port": 4}},
        "with their ports",
    ),
    "addresses.txt": (
        "1.1.1.1:80 2.2.2.2:80\n1.1.1.1:81 3.3.3.3:80",
        {"1.1.1.1:80-2.2.2.2:80": {}, "1.1.1.1:81-3.3.3.3:80": {}},
        "",
    ),
    "sockets.txt": ("pc:1 pc:2", {"pc:1-pc:2": {}}, ""),
    "ends-and-ports.csv": (
        "nodeId1,portId1,nodeId2,portId2\na,1,b,2",
        {"a-b": {"src_port": 1, "dst_port": 2}},
        "",
    ),
    "format-comment.txt": (
        "# Format: <src> <dst> <delay in s>\na b 2",
        {"a-b": {"delay": 2000}},
        "",
    ),
    "units-in-a-comment.csv": (
        "# Delays are in us, bandwidth (Gbps)\nsrc,dst,delay,bw\na,b,500,2\nb,c,3ms,",
        {"a-b": {"delay": 0.5, "capacity": 2000}, "b-c": {"delay": 3}},
        "read a bare delay in us, as line 1 says",
    ),
    "units-in-a-column.csv": (
        "src,dst,bw,bw_unit\na,b,5,Gbps\nb,c,5,",
        {"a-b": {"capacity": 5000}, "b-c": {"capacity": 5}},
        "",
    ),
    "units-in-keys.json": (
        {"units": {"delay": "s", "x": "m"}, "bw_unit": "Gbps"}
        | {"links": [["a", "b", {"delay": 2, "bw": 3}]]},
        {"a-b": {"delay": 2000, "capacity": 3000}},
        'skipped "units.x"',
    ),
    "bits.csv": ("src,dst,bw\na,b,1e9", {"a-b": {"capacity": 1e9}}, "--columns capacity:bps"),
    "counted-names.txt": ("4\na b c d\na b 4\nEND", {"a-b": {"cost": 4}}, "the text on line 4"),
    "between-counts.txt": ("3\n1 0 1 0 1\n2\n1 2\n2 3", {"1-2": {}, "2-3": {}}, "skipped line 2"),
    "tagged.csv": ("SW,a,8,\nES,b,1,\nLINK,a,b,", {"a-b": {}}, ""),
    "positions-in-a-list.json": (
        {"nodes": [{"id": 1}, {"id": 2}, {"id": 3}], "links": [{"source": 0, "target": 2}]},
        {"1-3": {}},
        "as positions",
    ),
    "attached-hosts.json": (
        {"hosts": [{"name": "h", "switch": "a", "port": 3, "bw": 10}], "links": [["a", "b"]]},
        {"a-b": {}, "a-h": {"src_port": 3, "capacity": 10}},
        "",
    ),
    "graph.dot": (
        'graph net {\n a -- b [delay=5, capacity="2Gbps"];\n edge [delay=7]\n'
        ' subgraph x { b -- "c d" -- e }\n e -- {f g} [delay=1] }',
        {"a-b": {"delay": 5, "capacity": 2000}, "b-c d": {"delay": 7}, "c d-e": {"delay": 7}}
        | {"e-f": {}, "e-g": {}},
        "",
    ),
    "digraph": (
        '// ours\ndigraph { a:2 -> b:3 [label="9 ms"] }',
        {"a>b": {"src_port": 2, "dst_port": 3, "label": "9 ms"}},
        "--columns delay=label",
    ),
    "gephi.gexf": (
        "\n".join(nx.generate_gexf(nx.Graph([("a", "b", {"delay": 3.0, "weight": 2.0})]))),
        {"a-b": {"delay": 3, "cost": 2}},
        "",
    ),
}


def stated(network):
    found = {}
    for src, dst, _, values, two_way in links(network):
        if two_way and src > dst:
            src, dst, values = dst, src, network.edges[dst, src, 0]
        own = {name: value for name, value in values.items() if DEFAULTS.get(name) != value}
        found[f"{src}{'-' if two_way else '>'}{dst}"] = own
    return found


def text_of(content):
    return content if isinstance(content, str) else json.dumps(content)


@pytest.mark.parametrize("name", KINDS)
def test_a_file_gives_the_values_that_it_means(load, name):
    content, expected, remark = KINDS[name]
    network = load(text_of(content), name)
    assert stated(network) == expected
    assert remark in notes(network)


def test_listed_nodes_are_kept_and_hosts_are_marked(load):
    network = load(json.dumps(MINIEDIT), "net.mn")
    assert dict(network.nodes(data="role")) == {"h1": "host", "s1": None, "s2": None}
    assert (network.nodes["h1"]["ip"], dpids(network)["s1"]) == ("10.1.0.1", 0x1A)
    assert list(load('{"switches": ["a", "b", "c"], "links": [["a", "b"]]}', "n.json")) == [*"abc"]
    assert list(load(KINDS["devices.txt"][0], "n.txt")) == ["r1", "r2", "r3"]


@pytest.mark.parametrize("above", ["", "# Exported today\n", "Sites,,\n", "NODES\nOur sites\n"])
@pytest.mark.parametrize("between", ["", "\n", "\nThe backbone,,\n"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_table_of_nodes_is_found_by_its_header(load, above, between, order):
    nodes, joined = (
        "".join(",".join(row.split()[::order]) + "\n" for row in rows)
        for rows in (["id lat lon", "a 1 2", "b 3 4", "c 5 6"], ["src dst delay", "a b 7"])
    )
    network = load(above + nodes + between + joined)
    assert dict(network.nodes(data="lat")) == {"a": 1, "b": 3, "c": 5}
    assert stated(network) == {"a-b": {"delay": 7}}


def test_a_last_node_with_no_position_is_no_title(load):
    network = load("id,lat,lon\na,1,2\nb,3,4\nc,,\n\nsrc,dst\na,b")
    assert list(network) == ["a", "b", "c"]


def test_a_dump_of_ryu_pairs_the_directions_of_parallel_links(load):
    network = load(json.dumps(RYU), "links.json")
    assert dpids(network) == {"s1": 1, "s2": 2}
    found = [(v["src_port"], v["dst_port"], two_way) for *_, v, two_way in links(network)]
    assert found == [(2, 16, True), (3, 4, True)]


def test_a_dump_of_kytos_gives_the_slower_ports_speed_in_bytes(load):
    one, two = "00:00:00:00:00:00:00:0a", "00:00:00:00:00:00:00:07"
    link = {
        "endpoint_a": {"switch": one, "port_number": 2, "speed": 1_250_000_000},
        "endpoint_b": {"switch": two, "port_number": 3, "speed": 12_500_000},
    }
    topology = {"switches": {one: {"id": one}, two: {"id": two}}, "links": {"abc": link}}
    network = load(json.dumps({"topology": topology}), "kytos.json")
    assert stated(network) == {f"{two}-{one}": {"src_port": 3, "dst_port": 2, "capacity": 100}}
    assert dpids(network) == {one: 10, two: 7}


def test_a_node_that_is_named_by_its_dpid_has_it(load):
    text = '[{"src-switch": "00:00:00:00:00:00:00:0a", "dst-switch": "0000000000000007"}]'
    assert list(dpids(load(text, "links.json")).values()) == [10, 7]


def test_a_workbook_gives_its_sheets_of_links_and_nodes(load, refusal):
    book = openpyxl.Workbook()
    book.active.title = "Traffic"
    sheets = {
        "Traffic": [["from", "to", "rate"], ["a", "b", 3]],
        "Sites": [["name", "lat", "lon"], ["a", 1, 2], ["b", 2, 2], ["c", 3, 2]],
        "Sheet3": [
            ["Our links"],
            [],
            ["from", "to", "Delay (us)", "Loss (%)"],
            ["a", "b", 1.125, 0.02],
        ],
    }
    for title, rows in sheets.items():
        sheet = book[title] if title in book else book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    sheet["D4"].number_format = "0%"

    def saved():
        book.save(file := io.BytesIO())
        return file.getvalue()

    network = load(saved(), "net.xlsx")
    assert stated(network) == {"a-b": {"delay": 0.001125, "loss": 0.02}}
    assert network.nodes["c"] == {"lat": 3, "lon": 2}
    assert 'skipped the sheet "Traffic"' in notes(network)
    sheet["C4"] = "fast"
    assert 'sheet "Sheet3" row 4: Delay (us) "fast" is not' in refusal(saved(), "net.xlsx")
    sheet["C4"] = "=1+1"
    assert "cell C4: this formula has no stored result" in refusal(saved(), "net.xlsx")
    assert "damaged" in refusal(saved()[:-40], "net.xlsx")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("3\n3\n1 2 800\n2 3 450", "line 1: 3 links are announced, but 2 follow"),
        ("2 2\n1 2 8\n2 3 4", "line 1: 2 nodes are announced, but 3 follow"),
        (",a,b\na,0,x1\nb,1,0", 'line 2: cost "x1" is not a number'),
        (",a,b\na,0,1\nc,1,0", 'line 3: this looks like a matrix, but no column is called "c"'),
        (",a,b,Notes\na,0,1,x\nb,1,0,y", 'but no row is called "Notes"'),
        ("EDGES 2\na b", "line 1: 2 links are announced, but 1 follow"),
        ('{"num_links": 2, "links": [["a", "b"]]}', "2 links are announced, but 1 follow"),
        ("from mininet.topo import Topo\n", "Python script, which is run only when asked"),
        ("#!/bin/bash\novs-vsctl add-br s1", "this is a shell script"),
        ("set ns [new Simulator]", "this is an ns-2 script"),
        ("<!DOCTYPE html>\n<html>", "this is a web page"),
        ("<domain><name/></domain>", 'this is XML of the kind "domain"'),
        (b"\x80\x04\x95", "this is a Python pickle"),
        ("version https://git-lfs.github.com/spec/v1\nsize 3", "this is a Git LFS pointer"),
        ('[{"dpid": "01", "ports": []}]', "this is a list of switches"),
        ('{"a": {"links": []}, "b": {"links": []}}', '"a" and "b" are two networks'),
        ("id,x,y\na,1,2\nb,3,4", "this is a table of nodes"),
        ("a 1.5 2.5\nb 3.5 4.5\nc 5.5 6.5", "nodes and their positions"),
        ("name: lab\nversion: 3", "neither links nor nodes with their neighbours"),
        ('{"elements": [], "connections": []}', "this is a GNPy network"),
        ('{"links": {"of:01/2-of:02/2": {"basic": {}}}}', "this is a configuration of ONOS"),
        ("DEMANDS 1\nlabel src dest bw\nd 0 1 5", "expected nodes and edges, not demands"),
        ("c roads\np sp 2 1\na 1 2 5", "this is a DIMACS graph"),
        ("<NUMBER OF ZONES> 2\n", "this is a TNTP road network"),
        ('{"adjacency": {"a": [{"key": 1}]}}', 'a neighbour of "a" has no "id"'),
        ("graph {\n a -- b\n c -- [ }", "not valid Graphviz dot"),
    ],
)
def test_another_kind_of_file_or_a_wrong_count_is_refused_as_that(refusal, content, message):
    assert message in refusal(content, "download")


def test_links_that_hide_in_the_nodes_are_not_taken_for_none(refusal):
    text = "routers:\n  a: {eth0: {ip: 10.0.0.1}}\n  b: {eth0: {ip: 10.0.0.2}}"
    assert "found nodes, but no links" in refusal(text, "net.yaml")


def test_the_nul_that_brites_generator_writes_is_passed_over(load):
    text = BRITE.replace("1024.0\n", "1024.0\0\n")
    assert edges(load(text, "net.brite")) == edges(load(BRITE, "net.brite"))


@pytest.mark.parametrize("name", ["sndlib/france", "sndlib/india35"])
def test_points_of_a_drawing_give_no_delay(name):
    network = load_topology(name)
    assert set(edges(network, "delay").values()) == {1}
    assert not nx.get_node_attributes(network, "lat")
    assert "not of the globe" in notes(network)


def test_no_named_network_has_links_that_typically_span_an_ocean():
    far_flung = {"topozoo/Airtel"}
    for name, path in catalog.topohub_networks().items():
        if name.startswith(("sndlib/", "topozoo/")) and name not in far_flung:
            delays = sorted(edges(read_network(path), "delay").values())
            assert delays[len(delays) // 2] < 20, name


@pytest.mark.parametrize("name", [None, ""])
def test_a_network_with_an_empty_name_is_named_after_its_file(tmp_path, name):
    path = tmp_path / "campus.json"
    path.write_text(json.dumps({"name": name, "links": [{"src": "a", "dst": "b"}]}))
    assert load_topology(path).graph["name"] == "campus"
