"""What a switch says of itself: its make, and the features of its tables, groups and meters.

Each function takes the parts of a reply, and raises `struct.error` if they are malformed.
"""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from qos_app.network.abilities import Make
from qos_app.openflow.wire import FAST_FAILOVER

_DESCRIPTION = struct.Struct("!256s256s256s")
_TABLE_HEAD = 64
_INSTRUCTIONS, _NEXT_TABLES, _MATCH, _APPLY_SET_FIELD = 0, 2, 8, 14  # properties (7.3.5.5.2)
_APPLY_ACTIONS = b"\x00\x04"
_BASIC_CLASS, _EXPERIMENTER_CLASS = b"\x80\x00", b"\xff\xff"


class TableFeatures(NamedTuple):
    applies_actions: bool
    next_tables: bytes
    matches: set[int]  # the numbers of fields
    sets: set[int]


def description(parts: Iterable[bytes]) -> tuple[Make, str]:
    """The make, and the switch's own words for its hardware and software."""
    texts = _DESCRIPTION.unpack_from(b"".join(parts))
    maker, hardware, software = (x.partition(b"\0")[0].decode(errors="replace") for x in texts)
    words = "".join(filter(str.isprintable, f"{hardware} {software}".strip()))
    if hardware == "Open vSwitch":
        return Make.OPEN_VSWITCH, words
    return Make.BOFUSS if "CPqD" in maker else Make.OTHER, words


def tables(parts: Iterable[bytes]) -> dict[int, TableFeatures]:
    found = {}
    for entry in _items(b"".join(parts), length_at=0, shortest=_TABLE_HEAD):
        listed = {item[1]: item[4:] for item in _items(entry[_TABLE_HEAD:]) if not item[0]}
        instructions = listed.get(_INSTRUCTIONS, b"")
        found[entry[2]] = TableFeatures(
            _APPLY_ACTIONS in (instructions[at : at + 2] for at in range(0, len(instructions), 4)),
            listed.get(_NEXT_TABLES, b""),
            set(_field_numbers(listed.get(_MATCH, b""))),
            set(_field_numbers(listed.get(_APPLY_SET_FIELD, b""))),
        )
    return found


def has_fast_failover(parts: Iterable[bytes]) -> bool:
    """The types are a bitmap, but BOFUSS gives the number of its highest type."""
    types, room = struct.unpack_from("!I16xI", b"".join(parts))
    return bool(types >> FAST_FAILOVER & 1 or (types == FAST_FAILOVER and room))


def highest_meter(parts: Iterable[bytes]) -> int:
    return int(struct.unpack_from("!I", b"".join(parts))[0])


def _items(data: bytes, length_at: int = 2, shortest: int = 4) -> Iterator[bytes]:
    """Each is padded to a multiple of 8 bytes, which its length does not count."""
    start = 0
    while start < len(data):
        [size] = struct.unpack_from("!H", data, start + length_at)
        if not shortest <= size <= len(data) - start:
            raise struct.error("a table's features do not fit their length")
        yield data[start : start + size]
        start += size + -size % 8


def _field_numbers(headers: bytes) -> Iterator[int]:
    start = 0
    while start + 4 <= len(headers):
        kind = headers[start : start + 2]
        if kind == _BASIC_CLASS:
            yield headers[start + 2] >> 1
        start += 8 if kind == _EXPERIMENTER_CLASS else 4
