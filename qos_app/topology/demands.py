"""Who wants to reach whom: a list of requests, SNDlib's demands, or a traffic matrix."""

import logging
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx

from qos_app.topology import catalog, formats
from qos_app.topology.errors import FileError, Place, blame, count, listing, quote
from qos_app.topology.formats import brite_repetita, sndlib, workbook
from qos_app.topology.formats.nested import json_tree, tree_shapes, tree_size, yaml_tree
from qos_app.topology.formats.plain import matrix, sections
from qos_app.topology.network import NodeFinder, is_host
from qos_app.topology.schema.fields import REQUEST
from qos_app.topology.schema.values import is_amount, unit_kinds, unit_of
from qos_app.topology.schema.vocabulary import Vocabulary
from qos_app.topology.text.encoding import decode, read_bytes
from qos_app.topology.text.table import Table, plain_rows
from qos_app.units import USUAL, Notation

log = logging.getLogger("qos_app.topology")

# In a file of demands a bare number is a rate. Among requests it may as well be a bound.
_DEMAND = REQUEST.with_units(bandwidth="Mbps")

Records = Iterable[tuple[Place, Mapping[str, Any]]]


class Demand(NamedTuple):
    src: Any
    dst: Any
    rate_mbps: float


def load_demands(
    source: str | os.PathLike[str],
    network: nx.Graph,
    encoding: str | None = None,
    matrix_number: int | None = None,
) -> list[Demand]:
    """The demands above zero between two nodes of `network`, from a file or a named network.

    A list with no rates at all gives each pair a rate of 1.
    """
    notes: list[str] = []
    with blame(source):
        requests = list(read_requests(source, _DEMAND, network, encoding, notes, matrix_number))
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
    matrix_number: int | None = None,
) -> Iterator[tuple[Place, dict[str, Any]]]:
    """The values of each request, with `src` and `dst` as the file has them. Raises FileError.

    `matrix_number` counts from 1, in a file that has a whole matrix on each line.
    """
    path = Path(source).expanduser()
    path = path if path.exists() else catalog.topohub_networks().get(str(source), path)
    reader = _RequestReader(vocabulary, network, notes, matrix_number)
    records = reader.records(path, encoding)
    if reader.matrix_number:
        raise FileError("--matrix is for a file that has a whole matrix on each line")
    empty = True
    for place, record in records:
        values = vocabulary.read(record, place, typed_by_hand=True, notation=reader.notation)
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


@dataclass
class _RequestReader:
    vocabulary: Vocabulary
    network: nx.Graph
    notes: list[str]
    matrix_number: int | None  # None once it is used
    notation: Notation = USUAL

    def records(self, path: Path, encoding: str | None) -> Records:
        data = read_bytes(path)
        format = formats.detect(path, data)
        if format == formats.WORKBOOK:
            sheets = workbook.sheets(data)
            title = next(filter(workbook.OF_DEMANDS.search, sheets), next(iter(sheets)))
            if len(sheets) > 1:
                self.notes.append(f"read only the sheet {quote(title)}")
            return self._from_table(sheets[title])
        text = decode(data, encoding, self.notes)
        if format in ("sndlib", "sndlib-xml"):
            return sndlib.demands(text, xml=format == "sndlib-xml")
        if format == "repetita":
            ids = {values.get("id", node): node for node, values in self.network.nodes.items()}
            return _renamed(brite_repetita.repetita_demands(text, self.notes), ids)
        if format in ("json", "yaml") or text.lstrip().startswith(("[{", "[]", "{")):
            tree_size.check(data)
            return self._from_tree((yaml_tree if format == "yaml" else json_tree).parse(text))
        if format != "csv":
            raise FileError(f"this is a network in the format {format}, which holds no requests")
        tables = sections.split(text, [])
        wanted = [table for table in tables if table.kind == "demands"]
        if len(tables) > 1 and wanted:
            self.notes.append(f"read only {wanted[0]}")
        return self._from_table(wanted[0].text if wanted else text)

    def _from_table(self, text: str) -> Records:
        if square := self._matrix_on_one_line(text) or matrix.in_text(text, self.notes):
            return self._from_matrix(square)
        table = Table(text, self.vocabulary, self.notes)
        if not table.header:
            rows = list(table.rows())
            if rows and rows[0][1] == [str(len(rows) - 1)]:  # a line that counts them
                table.take_first_row_as_header()
                del rows[0]
            if all(len(cells) == 2 for _, cells in rows):
                table.header = ["src", "dst"]
            elif all(len(cells) == 3 and self._is_rate(cells[2]) for _, cells in rows):
                table.header = ["src", "dst", "bandwidth"]
                self.notes.append("with no header, column 3 was read as the bandwidth")
            else:
                matrix.refuse_stray_names(rows)
                raise FileError(
                    'no line names the columns; add a header such as "src,dst,max_delay"'
                )
        self.notation = table.notation()
        return table.records()

    def _is_rate(self, cell: str) -> bool:
        bare = is_amount(cell) and not unit_of(cell)
        return self.vocabulary is _DEMAND if bare else "capacity" in unit_kinds(cell)

    def _matrix_on_one_line(self, text: str) -> matrix.Matrix | None:
        """A series of traffic matrices has each on one line, row after row."""
        _, first = next(plain_rows(text), (0, []))
        size = math.isqrt(len(first))
        if size < 2 or size**2 != len(first) or not all(map(is_amount, first)):
            return None
        if not self._nodes_in_order(size) or self._nodes_in_order(len(first)):
            return None
        rows = list(plain_rows(text))
        number, self.matrix_number = 1 if self.matrix_number is None else self.matrix_number, None
        if not 0 < number <= len(rows):
            raise FileError(f"there is no matrix {number}; it has {len(rows):,}")
        line, cells = rows[number - 1]
        if len(cells) != len(first):
            raise FileError(f"{len(cells)} values for a matrix of {size} nodes", line)
        self.notes.append(f"read matrix {number} of {len(rows):,}; --matrix N chooses another")
        return matrix.Matrix(
            None, [(line, cells[at : at + size]) for at in range(0, size**2, size)]
        )

    def _from_matrix(self, square: matrix.Matrix) -> Records:
        self.notation, size = square.notation, len(square.rows)
        if not (names := square.names):
            if not (names := self._nodes_in_order(size)):
                nodes = count(len(self.network), "node")
                raise FileError(f"the matrix has {size} rows and no names; the network has {nodes}")
            order = listing(list(map(quote, names)), 4)
            self.notes.append(f"took the matrix's rows for the nodes {order}")
        return (
            (place, {"src": names[row], "dst": names[column], "bandwidth": cell})
            for place, row, column, cell in square.entries()
        )

    def _nodes_in_order(self, size: int) -> list[str]:
        """The switches, the hosts or all nodes, whichever there are that many of."""
        hosts = [node for node in self.network if is_host(self.network, node)]
        switches = [node for node in self.network if not is_host(self.network, node)]
        groups = (switches, hosts, list(self.network))
        names = list(map(str, next((nodes for nodes in groups if len(nodes) == size), ())))
        stems = {name.rstrip("0123456789") for name in names}
        if len(stems) == 1 and all(name[-1].isdigit() for name in names):  # s1, s2, ..., s10
            names.sort(key=lambda name: (len(name), name))
        return names

    def _from_tree(self, document: Any) -> Records:
        labels = {}
        if isinstance(document, dict) and isinstance(document.get("graph"), dict):  # topohub's
            nodes = [node for node in document.get("nodes") or () if isinstance(node, dict)]
            labels = {str(node.get("id")): node["name"] for node in nodes if "name" in node}
            document = document["graph"].get("demands") or []
        if isinstance(document, dict):
            for key in (k for k in document if k == "items" or workbook.OF_DEMANDS.search(k)):
                if len(document) > 1:
                    self.notes.append(f"read only {quote(key)}")
                document = document[key]
                break
        if isinstance(document, dict) and all(isinstance(v, dict) for v in document.values()):
            return _renamed(_from_mapping(document), labels)
        if isinstance(document, list):
            rows = [(f"request {number}", entry) for number, entry in enumerate(document, 1)]
            if all(isinstance(entry, dict) for entry in document):
                return rows
            if all(isinstance(entry, list) for entry in document):
                if square := matrix.find(rows):
                    return self._from_matrix(square)
                if all(len(entry) in (2, 3) for entry in document):
                    keys = ("src", "dst", "bandwidth")
                    return [(place, dict(zip(keys, entry, strict=False))) for place, entry in rows]
        raise FileError('expected a list of objects such as {"src": "a", "dst": "b"}')


def _from_mapping(rates: Mapping[str, Any]) -> Records:
    for src, dst, rate in tree_shapes.neighbours(rates):
        values = rate if isinstance(rate, dict) else {"bandwidth": rate}
        yield f"the demand from {quote(src)} to {quote(dst)}", values | {"src": src, "dst": dst}


def _renamed(records: Records, names: Mapping[str, str]) -> Records:
    for place, record in records:
        yield (
            place,
            {**record, **{end: names.get(record[end], record[end]) for end in ("src", "dst")}},
        )
