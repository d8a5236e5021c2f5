"""Graphviz's dot, parsed by pydot."""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from itertools import product
from typing import Any

from qos_app.topology import limits
from qos_app.topology.draft import Draft
from qos_app.topology.errors import FileError, quote
from qos_app.topology.schema.values import as_written

_END = re.compile(r'("(?:[^"\\]|\\.)*"|[^:]*)(?::(.*))?', re.DOTALL)
_NO_SYNTAX = re.compile(r'"(?:[^"\\]|\\.)*"|/\*.*?\*/|(?://|#)[^\n]*', re.DOTALL)

Values = dict[str, Any]


def read(text: str, draft: Draft) -> None:
    graph = _parse(text)
    draft.labelled = False
    draft.directed = graph["type"] == "digraph"
    if name := _unquoted(graph["name"]):
        draft.about["name"] = name
    nodes: dict[str, Values] = {}
    links: dict[object, Values] = {}
    for link in _walk(graph, {"node": {}, "edge": {}}, nodes, draft):
        ends = (link["src"], link["dst"])
        # A strict graph has one link between two nodes, however often it is named.
        same = (ends if draft.directed else frozenset(ends)) if graph["strict"] else len(links)
        links.setdefault(same, {}).update(link)
    for name, values in nodes.items():
        if values.get("label") == r"\N":
            del values["label"]
        draft.add_node(values | {"id": name}, f"node {quote(name)}")
    for link in links.values():
        if draft.directed and link.get("dir") in ("both", "none"):
            link |= {"dir": "", "directed": False}
        draft.add_link(link, f"link {quote(link['src'])} to {quote(link['dst'])}")


def _parse(text: str) -> Mapping[str, Any]:
    import pydot

    limits.check("characters of dot", len(text))
    syntax = _NO_SYNTAX.sub('""', text)
    depth = 0
    for brace in re.findall(r"[{}]", syntax):
        depth += 1 if brace == "{" else -1
        limits.check("levels of subgraphs", depth - 1)
    with redirect_stdout(io.StringIO()) as said:  # where pydot reports a fault
        try:
            graphs = pydot.graph_from_dot_data(text)
        except (pydot.Error, RecursionError, TypeError, ValueError, AttributeError):
            graphs = None
    if not graphs or depth or syntax.rpartition("}")[2].strip('"; \n\t'):
        line = re.search(r"line:(\d+)", said.getvalue())
        raise FileError("not valid Graphviz dot", int(line[1]) if line else None)
    if len(graphs) > 1:
        raise FileError("there is a second graph in it")
    return graphs[0].obj_dict


def _walk(
    graph: Mapping[str, Any], defaults: dict[str, Values], nodes: dict[str, Values], draft: Draft
) -> Iterator[Values]:
    """The links of a graph, in order. `node [...]` and `edge [...]` hold for what follows them."""
    defaults = {kind: dict(values) for kind, values in defaults.items()}
    draft.skip(*map(quote, graph["attributes"]))
    parts = (graph[kind].values() for kind in ("nodes", "edges", "subgraphs"))
    statements = [each for part in parts for group in part for each in group]
    for statement in sorted(statements, key=lambda each: each["sequence"]):
        values = {
            _unquoted(k): as_written(_unquoted(v)) for k, v in statement["attributes"].items()
        }
        if "edges" in statement:
            yield from _walk(statement, defaults, nodes, draft)
        elif "points" in statement:
            ends = []
            for point in statement["points"]:
                inner: dict[str, Values] = {}
                if not isinstance(point, str | int | float):  # a -- {b c}
                    yield from _walk(point, defaults, inner, draft)
                ends.append([(name, "") for name in inner] if inner else [_end(point)])
            for (src, src_port), (dst, dst_port) in product(*ends):
                for name in (src, dst):
                    nodes.setdefault(name, dict(defaults["node"]))
                ports = {"tailport": src_port, "headport": dst_port}
                yield defaults["edge"] | values | {"src": src, "dst": dst} | _ports(ports)
        elif statement["name"] in defaults:
            defaults[statement["name"]] |= values
        elif statement["name"] == "graph":
            draft.skip(*map(quote, values))
        else:
            nodes.setdefault(_end(statement["name"])[0], dict(defaults["node"])).update(values)


def _end(point: object) -> tuple[str, str]:
    match = _END.fullmatch(str(point))
    return (_unquoted(match[1]), _unquoted(match[2] or "")) if match else (str(point), "")


def _ports(ports: Mapping[str, str]) -> Values:
    """A port such as 2 or swp2 is port 2. Others only say where a line meets its box."""
    found: Values = {}
    for (key, port), name in zip(ports.items(), ("src_port", "dst_port"), strict=True):
        if number := re.fullmatch(r"(?:swp|port)?(\d{1,9})", port):
            found[name] = number[1]
        elif port:
            found[key] = port
    return found


def _unquoted(text: object) -> str:
    text = "" if text is None else str(text)
    return text[1:-1].replace('\\"', '"') if len(text) > 1 and text[0] == text[-1] == '"' else text
