"""Counts the nodes and links of a large JSON or YAML file without parsing it.

They are the members of the first level of nesting that is wider than any record can be. Where
that level maps nodes to their neighbours, the level below it counts too.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from qos_app.topology import limits

_CHUNK = 2**20
_DEEPEST = 16
_OTHER_BYTES = bytes(set(range(256)) - set(b'{}[],:"'))
_OPEN, _OPEN_UNDER_KEY, _CLOSE, _COMMA, _COLON, _QUOTE, _KINDS = range(7)
_KIND_OF_BYTE = bytes.maketrans(
    b'{[}],:"', bytes([_OPEN] * 2 + [_CLOSE] * 2 + [_COMMA, _COLON, _QUOTE])
)
_HAS_RECORDS = re.compile(rb"""\b(?:nodes|switches|hosts|src|source|from|node1)["']?\s*:""", re.I)


class _Level(NamedTuple):
    members: int
    keyed: bool


def check(data: bytearray) -> None:
    if len(data) <= limits.LIMITS["nodes and links"]:
        return
    if 0 in data[:4]:  # UTF-16
        data = data.replace(b"\0", b"")
    wide = limits.LIMITS["columns"]
    adjacency = not _HAS_RECORDS.search(data[: 2**16])

    def check_levels(levels: list[_Level]) -> None:
        for level, below in zip(levels, [*levels[1:], _Level(0, False)], strict=True):
            if level.members > wide:
                more = below.members if level.keyed and adjacency else 0
                return limits.check("nodes and links", level.members + more)

    opened, brackets = 0, list[_Level]()
    for opened, listed, brackets in _bracketed(data):
        limits.check("nodes and links", listed)
        if opened <= wide:
            check_levels(brackets)
    if opened > wide or not any(level.members > wide for level in brackets):
        check_levels(_indented(data) + brackets[:1])


def _bracketed(data: bytearray) -> Iterator[tuple[int, int, list[_Level]]]:
    """After each chunk: the outermost brackets so far, the records in lists, and the levels."""
    import numpy as np

    totals = np.zeros((256, _KINDS), np.int64)
    steps = np.array([1, 1, 255, 0, 0, 0], np.uint8)  # 255 is -1
    depth, quoted = np.uint8(0), False
    for start in range(0, len(data), _CHUNK):
        chunk = data[start : start + _CHUNK]
        if b"\\" in chunk:
            chunk = chunk.replace(b"\\\\", b"").replace(b'\\"', b"")
        marks = np.frombuffer(chunk.translate(_KIND_OF_BYTE, _OTHER_BYTES), np.uint8)
        if not marks.size:
            continue
        quotes = marks == _QUOTE
        inside = np.logical_xor.accumulate(quotes) ^ quoted
        quoted = bool(inside[-1])
        marks = marks[~(inside | quotes)]
        if not marks.size:
            continue
        marks[1:] += (marks[1:] == _OPEN) & (marks[:-1] == _COLON)
        depths = np.cumsum(steps.take(marks), dtype=np.uint8) + depth
        depth = depths[-1]
        cells = depths.astype(np.uint16) * _KINDS + marks
        totals += np.bincount(cells, minlength=totals.size).reshape(totals.shape)
        opened = totals[:, _OPEN] + totals[:, _OPEN_UNDER_KEY]
        members, colons = opened + totals[:, _COMMA], totals[:, _COLON]
        levels = [_Level(members[d], 2 * colons[d] > members[d]) for d in range(1, _DEEPEST)]
        yield opened[1], totals[2:_DEEPEST, _OPEN].sum(), levels


def _indented(data: bytearray) -> list[_Level]:
    """YAML's lines by their indentation, as far as the level below the first wide one."""
    levels: list[_Level] = []
    deeper = data.count(b"\n")
    for spaces in range(2 * _DEEPEST):
        start = b"\n" + b" " * spaces
        lines, deeper = deeper, data.count(start + b" ")
        if lines > deeper:
            items = data.count(start + b"- ")
            idle = data.count(start + b"#") + len(re.findall(start + rb"(?=[\r\n])", data))
            members = lines - deeper - idle
            levels.append(_Level(members, 2 * items < members))
        if not deeper or any(level.members > limits.LIMITS["columns"] for level in levels[:-1]):
            break
    return levels
