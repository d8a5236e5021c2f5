"""GML. networkx's reader refuses repeated labels, undeclared parallel links and all but ASCII."""

import html
import re
from collections.abc import Iterator
from typing import Any

from qos_app.topology import limits
from qos_app.topology.draft import Draft
from qos_app.topology.errors import FileError, quote
from qos_app.topology.schema.values import as_truth, as_written

_ENTRY = re.compile(
    r"""\s*(?: (?P<key>[^\W\d][\w.-]*)(?![\w.-]) \s*
                   (?: (?P<open>\[) | "(?P<string>[^"]*)" | (?P<bare>[^\s\[\]"]+) )
             | (?P<close>\]) | \#.* | (?P<other>\S+) | \Z )""",
    re.VERBOSE,
)
_ENTITY = re.compile(r"&#?\w{1,10};")
_STRUCTURE = frozenset({"graph", "node", "edge", "id", "source", "target", "directed", "graphics"})


def read(text: str, draft: Draft) -> None:
    graphs = 0
    for kind, record, line in _blocks(text):
        draft.skip(*(quote(key) for key in ("graphics", "LabelGraphics") if key in record))
        graphics = record.pop("graphics", None)
        record.pop("LabelGraphics", None)
        if not kind:
            draft.skip(*map(quote, record))
        elif kind == "node":
            if isinstance(graphics, dict):
                record = {axis: graphics[axis] for axis in "xy" if axis in graphics} | record
            draft.add_node(record, line)
        elif kind == "edge":
            draft.add_link(record, line)
        else:
            graphs += 1
            if graphs > 1:
                raise FileError("a second graph starts here", line)
            try:
                draft.directed = as_truth(record.pop("directed", 0))
            except ValueError as error:
                raise FileError(f"directed {error}", line) from None
            record.pop("multigraph", None)
            draft.describe(record)
    if not graphs:
        raise FileError('expected "graph [ ... ]"')


def _blocks(text: str) -> Iterator[tuple[str, dict[str, Any], int]]:
    """Each node, edge and graph as it closes, with its first line. Last, what is outside."""
    open_blocks: list[tuple[str, dict[str, Any], int]] = [("", {}, 1)]
    line, counted = 1, 0
    for entry in _ENTRY.finditer(text):
        kind, key = entry.lastgroup, entry["key"]
        if key and key.lower() in _STRUCTURE:
            key = key.lower()
        if kind == "bare":
            _put(open_blocks[-1][1], key, as_written(entry["bare"]))
        elif kind == "string":
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), entry["string"])
            _put(open_blocks[-1][1], key, value)
        elif kind == "close" and len(open_blocks) > 1:
            block = open_blocks.pop()
            if (block[0], len(open_blocks)) in (("graph", 1), ("node", 2), ("edge", 2)):
                yield block
            elif block[0] in ("node", "edge"):
                raise FileError(f"this {block[0]} is not directly inside the graph", block[2])
            else:
                _put(open_blocks[-1][1], block[0], block[1])
        elif kind:
            line += text.count("\n", counted, entry.start(kind))
            counted = entry.start(kind)
            if kind != "open":
                raise FileError(f"expected a key and its value, not {quote(entry[kind])}", line)
            open_blocks.append((key, {}, line))
            limits.check("levels of nesting", len(open_blocks) - 1, line)
    if len(open_blocks) > 1:
        key, _, line = open_blocks[-1]
        raise FileError(f'"{key} [" is never closed; is the file cut short?', line)
    yield open_blocks[0]


def _put(record: dict[str, Any], key: str, value: Any) -> None:
    """A repeated key is how GML writes a list."""
    if key not in record:
        record[key] = value
    elif isinstance(record[key], list):
        record[key].append(value)
    else:
        record[key] = [record[key], value]
