"""Tables of links, one a row, with or without a header, and whatever stands round them."""

import ast
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import networkx as nx

from qos_app.topology.draft import DEFAULTS, Draft
from qos_app.topology.errors import FileError, quote, span
from qos_app.topology.formats.plain import counts, matrix, neighbours, sections
from qos_app.topology.network import flat, links
from qos_app.topology.schema.columns import flag
from qos_app.topology.schema.fields import HOST, NODE
from qos_app.topology.schema.values import AMOUNT, JOINED_ENDS, is_amount, is_blank
from qos_app.topology.text import lines
from qos_app.topology.text.spreadsheet import as_text
from qos_app.topology.text.table import UNIT_KINDS, Table, header_separator, plain_rows

_NAMED_VALUE = re.compile(r"([A-Za-z_][\w.]*)=(.+)")
_ARROW = re.compile(r"<?-{1,2}>?|<=>")
_MININET_LINK = re.compile(r"(\S+)<->(\S+)(?: \(OK OK\))?")  # as its `links` prints it
_TUPLE = re.compile(r"^[ \t]*\[?\(([^()\n]*)\)[,\]]*[ \t]*$", re.MULTILINE)
_FRACTION = re.compile(r"-?\d+\.\d+")
_UNIT_IN_WORDS = re.compile(r"\b([a-z]+)(?:(?: is| are)? in |: | ?[(\[])([a-z\u00b5/%]+)", re.I)
_SNAP_DIRECTED = re.compile(r"^# *directed graph", re.IGNORECASE | re.MULTILINE)
_DIRECTIONS = {
    "directed": True,
    "oneway": True,
    "undirected": False,
    "twoway": False,
    "both": False,
}
_TOP = 200
_TITLE_ROWS = 5
_HEADINGS = {
    "delay": "delay (ms)",
    "capacity": "capacity (Mbps)",
    "jitter": "jitter (ms)",
    "distance": "distance (km)",
}


def read(text: str, draft: Draft) -> None:
    draft.directed = True if _SNAP_DIRECTED.search(text, 0, 1000) else None
    _adopt_units_of_comments(text, draft)
    found = sections.split(_without_wrapping(text), draft.announced)
    if len(found) == 1:
        if found[0].kind == "nodes" and not draft.vocabulary.assignment:
            raise FileError(
                "this is a table of nodes, and no header names the src and dst of links; "
                f"if its rows are links, name their columns as in {flag('src', 'dst')}"
            )
        found = [found[0]._replace(kind="links")]
    for section in sorted(found, key=lambda section: section.kind == "links"):
        if section.kind == "links":
            read_links(section.text, draft)
        elif section.kind in ("nodes", "hosts"):
            read_nodes(plain_rows(section.text), draft, hosts=section.kind == "hosts")
        else:
            draft.skip(str(section))
    if not draft.links and not draft.by_direction:
        raise FileError("there are no links in it")


def _adopt_units_of_comments(text: str, draft: Draft) -> None:
    """As in "# delay in us, bandwidth (Gbps)"."""
    for line, content in islice(lines(text), _TOP):
        if content.startswith(("#", "//", "%")):
            said = _UNIT_IN_WORDS.findall(content[:1000])
            if said and not header_separator(content.lstrip("#%/ "), draft.vocabulary):
                for name, unit in said:
                    draft.adopt_unit(name, unit, line)


def _without_wrapping(text: str) -> str:
    """Rows that were copied out of a program: "('a', 'b', 5)," or "a b 5;"."""
    rows = [row for _, row in islice(lines(text), _TOP) if row[0] not in "#%/"]
    if rows and all(map(_TUPLE.fullmatch, rows)):
        return _TUPLE.sub(lambda row: row[1].replace("'", '"'), text)
    if rows and all(row.find(";") == len(row) - 1 for row in rows):
        return re.sub(r"(?m);[ \t]*$", "", text)
    return text


def read_nodes(source: Iterable[counts.Row], draft: Draft, hosts: bool = False) -> None:
    """A row is a node. With no header, only its first column is known, as the node's id."""
    rows = list(source)
    draft.complete = False
    if rows[0][1] == [str(len(rows) - 1)]:
        del rows[0]
    if len(rows) == 1 and not any(map(is_amount, rows[0][1][1:])):  # all the names on one line
        rows = [(rows[0][0], [cell]) for cell in rows[0][1]]
    rows = _without_titles(rows, draft)
    header = rows[0][1] if rows else []
    meanings = [NODE.meaning(cell) for cell in header]
    if any(map(is_amount, header)) or not {"id", "label", "lat", "x"} & set(meanings[:3]):
        header = ["id"]
    else:
        rows = [row for row in rows if row[1] != header]
        header = header if {"id", "label"} & set(meanings) else ["id", *header[1:]]
    for line, cells in rows:
        record = dict(zip(header, [cells[0].removesuffix(":"), *cells[1:]], strict=False))
        draft.add_node({"role": HOST} | record if hosts else record, line)
    if any(len(cells) > len(header) for _, cells in rows):
        draft.skip(f"the nodes' columns after {len(header)} on {span(rows[0][0], rows[-1][0])}")


def _without_titles(rows: list[counts.Row], draft: Draft) -> list[counts.Row]:
    """Words above a header of nodes are their title, and words below them the next table's."""
    for at, (_, cells) in enumerate(rows[:_TITLE_ROWS]):
        if len(cells) > 1 and {"id", "label"} & set(map(NODE.meaning, cells)):
            above, (header, *body) = rows[:at], rows[at:]
            break
    else:
        return rows
    if any(is_amount(cell) for _, cells in (*above, header) for cell in cells):
        return rows
    numeric = [any(map(is_amount, cells[1:])) for _, cells in body]
    apart = len(body) > 1 and (body[-1][0] > body[-2][0] + 1 or not body[-1][1][0])
    if apart and all(numeric[:-1]) and not numeric[-1] and not is_amount(body[-1][1][0]):
        above.append(body.pop())
    draft.skip(*(f"the title on line {line}" for line, _ in above))
    return [header, *body]


def read_links(text: str, draft: Draft) -> None:
    if square := matrix.in_text(text, draft.notes):
        return matrix.read(square, draft)
    if neighbours.read(text, draft):
        return None
    text, nodes, switches = counts.take_off(text, draft)
    if nodes:
        read_nodes(nodes, draft)
    if square := matrix.in_text(text, draft.notes):
        return matrix.read(square, draft)
    table = Table(text, draft.vocabulary, draft.notes)
    if not table.header and _starts_with_names(table, draft):
        table.take_first_row_as_header()
    if table.header:
        _read_headed(table, draft)
    else:
        _read_bare(table, draft, last="cost" if switches is None else "loss (fraction)")
    if switches is not None:
        ends = dict.fromkeys(chain(switches, *(link[:2] for link in draft.links)))
        for node in ends:
            draft.nodes.setdefault(node, {} if node in switches else {"role": HOST})


def _read_headed(table: Table, draft: Draft) -> None:
    notation = table.notation()
    # Gephi and others say which way a link runs in a column of words.
    ways = [key for key in table.header if key.lower() in ("type", "direction")]
    for line, row in table.records():
        record: dict[str, Any] = row
        for key in ways:
            word = re.sub(r"\W", "", row[key].lower())
            if word in _DIRECTIONS:
                record |= {key: "", "directed": _DIRECTIONS[word]}
        draft.add_link(record, line, typed_by_hand=True, ordered=True, notation=notation)


def _read_bare(table: Table, draft: Draft, last: str) -> None:
    top = [cells for _, cells in islice(table.rows(), _TOP)]
    if joined := _first_cells_are_links(top):
        draft.note(f"read {quote(top[0][0])} and the like as two nodes each")
    elif len(top) > 2 and all(map(_is_a_position, top)) and not draft.vocabulary.assignment:
        raise FileError("these look like nodes and their positions, with no links")
    for line, cells in islice(table.rows(), 1):
        table.header = _implied_header(_parts(cells, line, joined)[0], line, draft, last)
    notation = table.notation()
    for line, cells in table.rows():
        cells, named = _parts(cells, line, joined)
        record = table.record(cells, line)
        record |= {key: value for key, value in named.items() if key not in record}
        draft.add_link(record, line, typed_by_hand=True, ordered=not named, notation=notation)
    if len(draft.links) > 2:
        first, *others = draft.links
        if {first.src, first.dst}.isdisjoint(chain.from_iterable(link[:2] for link in others)):
            draft.notes.append(
                f"line {first.place} was read as a link that touches no other; "
                "if it is a header, call the columns src and dst"
            )


def _first_cells_are_links(rows: list[list[str]]) -> bool:
    """Whether rows are as "a-b 5ms". In "core-1 10", that may be a node and its neighbour."""
    ends = [JOINED_ENDS.fullmatch(cells[0]) for cells in rows]
    amounts = [AMOUNT.fullmatch(cells[1]) if len(cells) > 1 else None for cells in rows]
    if not (rows and all(ends) and all(amounts)):
        return False
    left, right = ({pair[side].strip() for pair in ends if pair} for side in (1, 2))
    units = {amount[1] for amount in amounts if amount}
    return bool(left & right) or any(all(map(kind.knows, units)) for kind in UNIT_KINDS.values())


def _is_a_position(cells: list[str]) -> bool:
    numbers = [bool(_FRACTION.fullmatch(cell)) for cell in cells]
    return numbers == [False, True, True]


def _starts_with_names(table: Table, draft: Draft) -> bool:
    """Whether the first row is a header that only --columns explains: words above numbers."""
    rows = [cells for _, cells in islice(table.rows(), 2)]
    if not draft.vocabulary.assignment or len(rows) < 2 or any(map(is_amount, rows[0])):
        return False
    return any(is_amount(below) and not is_blank(top) for top, below in zip(*rows, strict=False))


def _parts(cells: list[str], line: int, joined: bool) -> tuple[list[str], dict[str, Any]]:
    """A row's plain cells, and the values that it names, as delay=5ms or in a dict."""
    named: dict[str, Any] = {}
    if len(cells) > 2 and cells[-1].startswith("{"):
        named = _attributes(cells.pop(), line)
    while len(cells) > 1 and "=" in cells[-1] and (pair := _NAMED_VALUE.fullmatch(cells[-1])):
        named = {pair[1]: pair[2].strip("'\",")} | named
        cells.pop()
    if both := _MININET_LINK.fullmatch(" ".join(cells)) if "<->" in cells[0] else None:
        cells = [both[1], both[2]]
    elif len(cells) > 2 and cells[1][:1] in "<-" and _ARROW.fullmatch(cells[1]):
        named |= {"directed": True} if cells.pop(1) in ("->", "-->") else {}
    elif (joined or len(cells) == 1) and (ends := JOINED_ENDS.fullmatch(cells[0])):
        cells = [ends[1], ends[2], *cells[1:]]
    return cells, named


def _implied_header(cells: list[str], line: int, draft: Draft, bare: str) -> list[str]:
    """With no header, --columns or else the first row's units have to show what each column is."""
    if len(cells) < 2:
        raise FileError(
            f"{quote(cells[0])} is not a link, and this is no known kind of topology", line
        )
    if assignment := draft.vocabulary.assignment:
        assignment.list_after_ends()
        ends = [] if assignment.in_order or assignment.by_name("1") else ["src", "dst"]
        return ends + [f"column {number + 1}" for number in range(len(ends), len(cells))]
    amounts = [AMOUNT.fullmatch(cell) for cell in cells[2:]]
    kinds = [
        [name for name, kind in UNIT_KINDS.items() if amount and kind.knows(amount[1])]
        for amount in amounts
    ]
    header = ["src", "dst"]
    for cell, amount, names in zip(cells[2:], amounts, kinds, strict=True):
        header += names or [bare]
        if not amount:
            cause = f"{quote(cell)} is no amount, and no header names the columns src and dst"
        elif len(names) > 1 or header.count(header[-1]) > 1 or (amount[1] and not names):
            cause = f"nothing says what {quote(cell)} is"
        else:
            continue
        raise FileError(f"{cause}; add a header, or name them as in {_example(kinds)}", line)
    if bare == "cost" and bare in header:
        column = header.index(bare) + 1
        other = next((name for name in ("delay", "capacity") if name not in header), "jitter")
        choice = flag(*(other if name == bare else name for name in header))
        draft.note(
            f"with no header, column {column} was read as the cost; "
            f"{choice} would make it the {other}"
        )
    return header


def _example(kinds: list[list[str]]) -> str:
    known = {names[0] for names in kinds if names}
    spare = [
        name for name in ("delay:ms", "capacity:Mbps", "cost") if name.split(":")[0] not in known
    ]
    entries = ["src", "dst"]
    for names in kinds:
        if names and names[0] not in entries:
            entries.append(names[0])
        else:
            entries.append(spare.pop(0) if spare else "skip")
    return flag(*entries)


def _attributes(text: str, line: int) -> dict[str, Any]:
    """The dict that networkx.write_edgelist puts after the two nodes."""
    try:
        values = ast.literal_eval(text)
        return {str(key): value for key, value in values.items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise FileError(f"{quote(text)} is not a dict of attributes", line) from None


def write(network: nx.MultiDiGraph) -> Iterator[str]:
    rows = [flat(values) | {"directed": not two_way} for *_, values, two_way in links(network)]
    keys = list(dict.fromkeys(chain(DEFAULTS, *rows)))
    if not any(row["directed"] for row in rows) and "directed" in keys:
        keys.remove("directed")
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(["src", "dst", *(as_text(_HEADINGS.get(key, key)) for key in keys)])
    for link, row in zip(links(network), rows, strict=True):
        cells = [str(link.src), str(link.dst), *(row.get(key, "") for key in keys)]
        writer.writerow(cell if isinstance(cell, int | float) else as_text(cell) for cell in cells)
    yield text.getvalue()
