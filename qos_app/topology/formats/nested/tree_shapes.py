"""Which shape nested values have: where their links are, and how they list neighbours."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from qos_app.topology.errors import FileError, quote
from qos_app.topology.formats.plain import matrix
from qos_app.topology.schema.fields import LINK
from qos_app.topology.schema.values import is_amount, is_blank, word

LINKS = re.compile(
    r"(?:host|switch|router|access|core|trunk)?(?:links|edges|connections)|link|edgelist"
)
NEIGHBOURS = re.compile(r"adj(?:acency)?(?:list|matrix)?|neighbou?rs|matrix")
NODES = ("nodes", "node", "vertices", "switches", "routers", "devices", "hosts")


def neighbours(entries: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """Each (node, neighbour, values) of {a: {b: values}}, {a: [b]} or {a: [[b, values]]}."""
    for node, others in entries.items():
        if isinstance(others, dict):
            yield from ((node, other, values) for other, values in others.items())
        elif isinstance(others, list):
            for other in others:
                if isinstance(other, dict):
                    key = next((k for k in other if _names_a_neighbour(k)), None)
                    if key is None:
                        raise FileError(
                            f'a neighbour of {quote(node)} has no "id", "node" or "name"'
                        )
                    yield node, other[key], {k: v for k, v in other.items() if k != key}
                elif isinstance(other, list) and other:
                    yield node, other[0], other[1:]
                else:
                    yield node, other, []
        elif not is_blank(others):
            raise FileError(f"{quote(others)} under {quote(node)} is no list of neighbours")


def has_nested_values(nodes: Any) -> bool:
    """Whether the links may be hidden in the nodes, as interfaces."""
    records = (
        nodes.values() if isinstance(nodes, dict) else nodes if isinstance(nodes, list) else ()
    )
    values = (value for record in records if isinstance(record, dict) for value in record.values())
    return any(isinstance(value, dict | list) for value in values)


def as_matrix(section: str, rows: list[Any]) -> matrix.Matrix | None:
    if not all(isinstance(row, list) and len(row) == len(rows) for row in rows):
        return None
    return matrix.find((f"{section}[{index}]", row) for index, row in enumerate(rows))


def _names_a_neighbour(key: str) -> bool:
    return word(key) in ("id", "node", "name") or LINK.meaning(key) == "dst"


def is_values(value: Any) -> bool:
    """Whether this can be what a link has: an amount, or a mapping with a link's values."""
    if isinstance(value, dict):
        return not value or any(LINK.meaning(key) not in (None, "src", "dst") for key in value)
    return is_amount(value) or is_blank(value)


def is_adjacency(entries: dict[str, Any]) -> bool:
    if not all(isinstance(value, dict | list) for value in entries.values()):
        return False
    pairs = list(zip(range(1000), neighbours(entries), strict=False))
    known = sum(str(other) in entries for _, (_, other, _) in pairs)
    valued = all(isinstance(v, dict) and v and is_values(v) for _, (*_, v) in pairs)
    return bool(pairs) and (2 * known >= len(pairs) or valued)


def holds_links(value: dict[str, Any]) -> bool:
    keys = [key for key, item in value.items() if isinstance(item, list | dict)]
    return any(LINKS.fullmatch(word(key)) or NEIGHBOURS.fullmatch(word(key)) for key in keys)


def with_neighbours_gathered(value: dict[str, Any]) -> dict[str, Any] | None:
    """Where each node lists its own neighbours, the same with all those lists under one key."""

    def is_of_neighbours(key: str) -> bool:
        return word(key) in ("neighbors", "neighbours", "peers", "links", "connections")

    section = next((key for key in value if word(key) in NODES and word(key) != "hosts"), None)
    nodes = value if section is None else value[section]
    records = list(nodes.values()) if isinstance(nodes, dict) else nodes
    if not (isinstance(records, list) and len(records) > 1):
        return None
    if not all(isinstance(record, dict) for record in records):
        return None
    keys = [next(filter(is_of_neighbours, record), None) for record in records]
    lists = [record.get(key) for record, key in zip(records, keys, strict=True)]
    if 2 * sum(isinstance(each, list | dict) for each in lists) <= len(records):
        return None
    if section is None and not is_adjacency(dict(zip(value, lists, strict=True))):
        return None
    for record, key in zip(records, keys, strict=True):
        record.pop(key, None)
    return ({"nodes": value} if section is None else value) | {"neighbours": lists}


def wraps(items: list[Any]) -> bool:
    return len(items) == 1 and isinstance(items[0], dict) and holds_links(items[0])


def unwrapped(value: Any) -> Any:
    return value[0] if isinstance(value, list) and wraps(value) else value
