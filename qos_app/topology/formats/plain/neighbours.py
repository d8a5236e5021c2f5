"""Text with one line for each node, which names its neighbours.

a: b, c        a: b(4) c(7)        a b c        a b 4 c 7        h1 h1-eth0:s1-eth1
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from qos_app.topology import limits
from qos_app.topology.draft import Draft
from qos_app.topology.errors import FileError
from qos_app.topology.formats.plain import matrix
from qos_app.topology.formats.plain.fit import Fit, Interpretation
from qos_app.topology.schema.fields import HOST
from qos_app.topology.schema.values import is_amount
from qos_app.topology.text import lines

_MARKED = re.compile(r"([^\s:{]+)\s*(?:(:)(?!\S)|-> )(.*)")
_PUNCTUATION = re.compile(r"[\[\]'\"]|->|,(?![^(]{0,50}\))")
_ENTRY = re.compile(r"\(([^\s,()]+), *(\d[\w.]*)\)|([^\s;:=()]+)(?: ?[:(] ?(\d[\w.]*)\)?)?")
_OF_MININET = re.compile(r"([\w.-]+)( lo:)?((?: +[\w.-]+\d:[\w.-]+\d)*)")
_INTERFACE = re.compile(r"(.+)-[a-z]+(\d{1,9})")


class NeighbourList(NamedTuple):
    number: int
    has_colon: bool
    others: list[tuple[str, str]]  # each with its amount, or ""


def interpret(text: str, draft: Draft) -> Interpretation | None:
    assignment = draft.vocabulary.assignment
    _, first = next(_rows(text), (0, ""))
    one_word = len(first.split()) < 2 and not first.endswith(":")  # as in CSV, or a count
    if not draft.layout and (one_word or (assignment and assignment.in_order)):
        return None
    nodes = _find(text)
    return Interpretation(_fit(nodes), lambda: _read(nodes, draft)) if nodes else None


def _read(nodes: dict[str, NeighbourList], draft: Draft) -> None:
    draft.note("read each line as a node and its neighbours")
    amounts = {amount for line in nodes.values() for _, amount in line.others if amount}
    key = matrix.meaning(amounts, draft, "the amounts")
    draft.by_direction, draft.complete = True, False
    for node, line in nodes.items():
        if node not in draft.nodes:
            draft.add_node({"id": node}, line.number)
        for other, amount in line.others:
            link = {"src": node, "dst": other, key: amount}
            # A node with no line of its own has no way to name the way back.
            draft.add_link(link if other in nodes else link | {"directed": False}, line.number)


def _find(text: str) -> dict[str, NeighbourList] | None:
    nodes: dict[str, NeighbourList] = {}
    entries = 0
    for number, content in _rows(text):
        marked = _MARKED.fullmatch(content)
        node, rest = (marked[1], marked[3]) if marked else [*content.split(None, 1), ""][:2]
        others = _entries(_PUNCTUATION.sub(" ", rest) if marked else rest, node)
        if others is None or node in nodes:
            return None
        limits.check("nodes and links", entries := entries + 1 + len(others), number)
        nodes[node] = NeighbourList(number, bool(marked and marked[2]), others)
    return nodes


def _fit(nodes: dict[str, NeighbourList]) -> Fit:
    """Lists of links can look the same, but what stands after their ends has no line of its own."""
    pairs = {(node, other) for node, line in nodes.items() for other, _ in line.others}
    widths = [len(line.others) for line in nodes.values()]
    known = sum(other in nodes for _, other in pairs)
    if pairs and all(line.has_colon for line in nodes.values()):
        if not known:
            raise FileError("these lines are neither links nor nodes with their neighbours")
        return Fit.CERTAIN
    if not pairs or known < sum(widths) or any(a == b for a, b in pairs) or set(widths) == {1}:
        return Fit.UNLIKELY
    # Among numbers, "1 2 3" is a link with a cost. networkx ends its list with a lone node.
    mirrored = set(widths) != {2} and all((other, node) in pairs for node, other in pairs)
    likely = mirrored or not widths[-1] or not any(map(is_amount, nodes))
    return Fit.LIKELY if likely else Fit.POSSIBLE


def _entries(text: str, node: str) -> list[tuple[str, str]] | None:
    if _ENTRY.sub("", text).strip(" \t,;"):
        return None
    entries: list[tuple[str, str]] = []
    for found in _ENTRY.finditer(text):
        name, amount = found[1] or found[3].rstrip(","), found[2] or found[4] or ""
        if entries and not entries[-1][1] and is_amount(name) and not is_amount(node):
            entries[-1] = entries[-1][0], name
        elif name:
            entries.append((name, amount))
    return entries


def interpret_mininet(text: str, draft: Draft) -> Interpretation | None:
    """What Mininet's `net` prints. Only its switches list "lo:"."""
    nodes, links = {}, []
    for number, content in _rows(text):
        if content.startswith("mininet>"):
            continue
        if not (found := _OF_MININET.fullmatch(content)):
            return None
        nodes[found[1]] = {} if found[2] else {"role": HOST}
        for pair in found[3].split():
            here, there = map(_INTERFACE.fullmatch, pair.split(":"))
            if not (here and there and here[1] == found[1]):
                return None
            ports = {"src_port": here[2], "dst_port": there[2]}
            links.append(({"src": here[1], "dst": there[1]} | ports, number))

    def read() -> None:
        draft.nodes |= nodes
        draft.by_direction, draft.directed, draft.complete = True, False, False
        for link, number in links:
            draft.add_link(link, number)

    return Interpretation(Fit.CERTAIN, read) if links else None


def _rows(text: str) -> Iterator[tuple[int, str]]:
    for number, content in lines(text):
        if not content.startswith(("#", "//")):
            limits.check("characters in a row", len(content), number)
            yield number, content
