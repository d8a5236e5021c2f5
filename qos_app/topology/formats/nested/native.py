"""Writes the project's own YAML: the one format that holds everything a network can have."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx

from qos_app.topology.network import links, node_values

_UNITS = {"delay": "ms", "jitter": "ms", "capacity": "Mbps", "distance": "km"}
_NEEDS_NO_QUOTES = re.compile(r"(?!(?i:y|n|yes|no|on|off|true|false|null)$)[^\W\d][\w.-]*")


def write(network: nx.MultiDiGraph) -> Iterator[str]:
    for key in ("name", "description"):
        if network.graph.get(key):
            yield f"{key}: {_value(network.graph[key])}\n"
    yield "nodes:\n"
    for node in network:
        yield f"  {_value(str(node))}: {_mapping(node_values(network, node))}\n"
    yield "links:\n"
    for src, dst, _, values, two_way in links(network):
        record = {"src": str(src), "dst": str(dst), **values}
        yield f"  - {_mapping(record if two_way else record | {'directed': True}, _UNITS)}\n"


def _mapping(record: Mapping[str, Any], units: Mapping[str, str] | None = None) -> str:
    units = units or {}
    entries = (f"{_value(key)}: {_value(item)}{units.get(key, '')}" for key, item in record.items())
    return f"{{{', '.join(entries)}}}"


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return _mapping(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return "" if value is None else str(value).removesuffix(".0")
    if _NEEDS_NO_QUOTES.fullmatch(value):
        return value
    quoted = json.dumps(value, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in quoted)
