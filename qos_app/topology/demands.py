"""Who wants to reach whom: a list of requests, SNDlib's demands, or a traffic matrix."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx

from qos_app.topology import catalog, formats
from qos_app.topology.errors import FileError, Place, blame, count, listing, quote
from qos_app.topology.formats import sndlib, workbook
from qos_app.topology.formats.nested import json_tree, tree_shapes, tree_size, yaml_tree
from qos_app.topology.formats.plain import matrix, sections
from qos_app.topology.network import NodeFinder, is_host
from qos_app.topology.schema.fields import REQUEST
from qos_app.topology.schema.values import is_amount
from qos_app.topology.schema.vocabulary import Vocabulary
from qos_app.topology.text.encoding import decode, read_bytes
from qos_app.topology.text.table import Table
from qos_app.units import BANDWIDTH, USUAL, Notation

log = logging.getLogger("qos_app.topology")

# In a file of demands a bare number is a rate. Among requests it may as well be a bound.
_DEMAND = REQUEST.with_units(bandwidth="Mbps")

Records = Iterable[tuple[Place, Mapping[str, Any]]]


class Demand(NamedTuple):
    src: Any
    dst: Any
    rate_mbps: float


def load_demands(
    source: str | os.PathLike[str], network: nx.Graph, encoding: str | None = None
) -> list[Demand]:
    """The demands above zero between two nodes of `network`, from a file or a named network.

    A list with no rates at all gives each pair a rate of 1.
    """
    notes: list[str] = []
    with blame(source):
        requests = list(read_requests(source, _DEMAND, network, encoding, notes))
        rated = any("bandwidth" in values for _, values in requests)
        nodes, demands = NodeFinder(network), []
        for place, values in requests:
            if rated and "bandwidth" not in values:
                raise FileError("this demand has no rate", place)
            demands.append(Demand(*pop_ends(values, nodes, place), values.get("bandwidth", 1.0)))
        kept = [demand for demand in demands if demand.rate_mbps and demand.src != demand.dst]
        if not kept:
            raise FileError("there is no demand above 0 between two nodes in it")
    keys = dict.fromkeys(key for _, values in requests for key in values)
    if unused := [quote(key) for key in keys if key not in ("name", "bandwidth")]:
        notes.append(f"did not use {listing(unused)}")
    if not rated:
        notes.append("no rates are given, so all pairs count alike")
    if dropped := len(demands) - len(kept):
        notes.append(f"dropped {count(dropped, 'demand')} of 0, or from a node to itself")
    if notes:
        log.warning("%s: %s", source, "; ".join(notes))
    return kept


def read_requests(
    source: str | os.PathLike[str],
    vocabulary: Vocabulary,
    network: nx.Graph,
    encoding: str | None,
    notes: list[str],
) -> Iterator[tuple[Place, dict[str, Any]]]:
    """The values of each request, with `src` and `dst` as the file has them. Raises FileError."""
    path = Path(source).expanduser()
    path = path if path.exists() else catalog.topohub_networks().get(str(source), path)
    records, notation = _records(path, vocabulary, network, encoding, notes)
    empty = True
    for place, record in records:
        values = vocabulary.read(record, place, typed_by_hand=True, notation=notation)
        if missing := [end for end in ("src", "dst") if end not in values]:
            raise FileError(f"this request has no {missing[0]}", place)
        empty = False
        yield place, values
    if empty:
        raise FileError("there are no requests in it")


def pop_ends(values: dict[str, Any], nodes: NodeFinder, place: Place) -> tuple[Any, Any]:
    try:
        return nodes.find(values.pop("src")), nodes.find(values.pop("dst"))
    except ValueError as error:
        raise FileError(error, place) from None


def _records(
    path: Path, vocabulary: Vocabulary, network: nx.Graph, encoding: str | None, notes: list[str]
) -> tuple[Records, Notation]:
    data = read_bytes(path)
    format = formats.detect(path, data)
    if format == formats.WORKBOOK:
        sheets = workbook.sheets(data)
        title = next(filter(workbook.OF_DEMANDS.search, sheets), next(iter(sheets)))
        if len(sheets) > 1:
            notes.append(f"read only the sheet {quote(title)}")
        return _from_table(sheets[title], vocabulary, network, notes)
    text = decode(data, encoding, notes)
    if format == "sndlib":
        return sndlib.native_demands(text), USUAL
    if format == "sndlib-xml":
        return sndlib.xml_demands(text), USUAL
    if format in ("json", "yaml") or text.lstrip().startswith(("[{", "[]", "{")):
        tree_size.check(data)
        parse = yaml_tree.parse if format == "yaml" else json_tree.parse
        return _from_tree(parse(text), network, notes), USUAL
    if format != "csv":
        raise FileError(f"this is a network in the format {format}, which holds no requests")
    tables = sections.split(text, [])
    wanted = [table for table in tables if table.kind == "demands"]
    if len(tables) > 1 and wanted:
        notes.append(f"read only {wanted[0]}")
    return _from_table(wanted[0].text if wanted else text, vocabulary, network, notes)


def _from_table(
    text: str, vocabulary: Vocabulary, network: nx.Graph, notes: list[str]
) -> tuple[Records, Notation]:
    if square := matrix.in_text(text, notes):
        return _from_matrix(square, network, notes), square.notation
    table = Table(text, vocabulary, notes)
    if not table.header:
        rows = [cells for _, cells in table.rows()]
        if rows and rows[0] == [str(len(rows) - 1)]:  # a line that counts them
            table.take_first_row_as_header()
            del rows[0]
        if all(len(cells) == 2 for cells in rows):
            table.header = ["src", "dst"]
        elif all(len(cells) == 3 and _is_rate(cells[2], vocabulary) for cells in rows):
            table.header = ["src", "dst", "bandwidth"]
            notes.append("with no header, column 3 was read as the bandwidth")
        else:
            raise FileError('no line names the columns; add a header such as "src,dst,max_delay"')
    return table.records(), table.notation()


def _is_rate(cell: str, vocabulary: Vocabulary) -> bool:
    unit = cell.lstrip("0123456789.,e+- ")
    return is_amount(cell) and (BANDWIDTH.knows(unit) if unit else vocabulary is _DEMAND)


def _from_matrix(square: matrix.Matrix, network: nx.Graph, notes: list[str]) -> Records:
    names = square.names
    if names is None:
        hosts = [node for node in network if is_host(network, node)]
        switches = [node for node in network if not is_host(network, node)]
        size = len(square.rows)
        order = next(
            (nodes for nodes in (switches, hosts, list(network)) if len(nodes) == size), None
        )
        if order is None:
            raise FileError(
                f"the matrix has {size} rows and no names; the network has {len(network)} nodes"
            )
        names = list(map(str, order))
        stems = {name.rstrip("0123456789") for name in names}
        if len(stems) == 1 and all(name[-1].isdigit() for name in names):  # s1, s2, ..., s10
            names.sort(key=lambda name: (len(name), name))
        notes.append(f"took the matrix's rows for the nodes {listing(list(map(quote, names)), 4)}")
    for place, row, column, cell in square.entries():
        yield place, {"src": names[row], "dst": names[column], "bandwidth": cell}


def _from_tree(document: Any, network: nx.Graph, notes: list[str]) -> Records:
    labels = {}
    if isinstance(document, dict) and isinstance(document.get("graph"), dict):  # as topohub has it
        nodes = [node for node in document.get("nodes") or () if isinstance(node, dict)]
        labels = {str(node.get("id")): node["name"] for node in nodes if "name" in node}
        document = document["graph"].get("demands") or []
    if isinstance(document, dict):
        for key in (k for k in document if k == "items" or workbook.OF_DEMANDS.search(k)):
            if len(document) > 1:
                notes.append(f"read only {quote(key)}")
            document = document[key]
            break
    if isinstance(document, dict) and all(isinstance(v, dict) for v in document.values()):
        return _from_mapping(document, labels)
    if isinstance(document, list):
        rows = [(f"request {number}", entry) for number, entry in enumerate(document, 1)]
        if all(isinstance(entry, dict) for entry in document):
            return rows
        if all(isinstance(entry, list) for entry in document):
            if square := matrix.find(rows):
                return _from_matrix(square, network, notes)
            if all(len(entry) in (2, 3) for entry in document):
                keys = ("src", "dst", "bandwidth")
                return [(place, dict(zip(keys, entry, strict=False))) for place, entry in rows]
    raise FileError('expected a list of objects such as {"src": "a", "dst": "b"}')


def _from_mapping(
    rates: Mapping[str, Any], labels: Mapping[str, str]
) -> Iterator[tuple[Place, Mapping[str, Any]]]:
    for src, dst, rate in tree_shapes.neighbours(rates):
        values = rate if isinstance(rate, dict) else {"bandwidth": rate}
        ends = {"src": labels.get(src, src), "dst": labels.get(dst, dst)}
        yield f"the demand from {quote(src)} to {quote(dst)}", values | ends
