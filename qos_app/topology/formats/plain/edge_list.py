"""Tables of links, one on each row, with or without a header."""

import ast
import re
from collections.abc import Iterator
from itertools import chain, groupby, islice
from typing import Any

import networkx as nx

from qos_app.topology.draft import DEFAULTS, Draft
from qos_app.topology.errors import FileError, quote
from qos_app.topology.formats import amounts
from qos_app.topology.formats.plain.fit import Fit, Interpretation
from qos_app.topology.network import flat, links
from qos_app.topology.schema.values import JOINED_ENDS, is_amount, is_blank, unit_kinds, unit_of
from qos_app.topology.text.spreadsheet import as_csv
from qos_app.topology.text.table import Table, plain_rows

_NAMED_VALUE = re.compile(r"([A-Za-z_][\w.]*)=(.+)")
_ARROW = re.compile(r"<?-{1,2}>?|<=>")
_MININET_LINK = re.compile(r"(\S+)<->(\S+)(?: \(OK OK\))?")  # as its `links` prints it
_NUMPY_NUMBER = re.compile(r"\bnp\.\w+(?=\()")  # np.float64(0.5)
_FRACTION = re.compile(r"-?\d+\.\d+")
_DIRECTIONS = {
    "directed": True,
    "oneway": True,
    "undirected": False,
    "twoway": False,
    "both": False,
}
_TOP = 200
_HEADINGS = {
    "delay": "delay (ms)",
    "capacity": "capacity (Mbps)",
    "jitter": "jitter (ms)",
    "distance": "distance (km)",
}


def interpret(text: str, draft: Draft) -> Interpretation:
    rows = [cells for _, cells in islice(plain_rows(text), _TOP)]
    assignment = draft.vocabulary.assignment
    widest = max(3, len(assignment.listed)) if assignment and assignment.in_order else 3
    if not all(2 <= len(cells) <= widest and _is_a_link(cells) for cells in rows):
        fit = Fit.UNLIKELY
    elif len(rows) > 1 and len(rows[0]) not in map(len, rows[1:]):  # counts or names, perhaps
        fit = Fit.POSSIBLE
    else:
        fit = Fit.NETWORKX if _in_networkx_order(rows, draft) else Fit.POSSIBLE
    return Interpretation(fit, lambda: read(text, draft))


def _is_a_link(cells: list[str]) -> bool:
    lists_neighbours = ": " in f"{cells[0]} "
    return not lists_neighbours and all(is_amount(cell) or cell[:1] == "{" for cell in cells[2:])


def _in_networkx_order(rows: list[list[str]], draft: Draft) -> bool:
    """networkx writes a node's links together. Only a directed graph has a link both ways."""
    sources = [source for source, _ in groupby(cells[0] for cells in rows)]
    pairs = {(src, dst) for src, dst, *_ in rows if src != dst}
    mirrored = {(src, dst) for src, dst in pairs if (dst, src) in pairs}
    directions_fit = draft.told_directed or not mirrored or mirrored == pairs
    return len(sources) == len(set(sources)) and directions_fit


def read(text: str, draft: Draft, bare: str = "cost") -> None:
    """With no header, a number that has no unit is `bare`."""
    table = Table(text, draft.vocabulary, draft.notes)
    if not table.header and _starts_with_names(table, draft):
        table.take_first_row_as_header()
    if table.header:
        _read_headed(table, draft)
    else:
        _read_bare(table, draft, bare)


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


def _read_bare(table: Table, draft: Draft, bare: str) -> None:
    top = [cells for _, cells in islice(table.rows(), _TOP)]
    if joined := not draft.exact_names and _first_cells_are_links(top):
        draft.note(f"read {quote(top[0][0])} and the like as two nodes each")
    elif len(top) > 2 and all(map(_is_a_position, top)) and not draft.vocabulary.assignment:
        raise FileError("these look like nodes and their positions, with no links")
    draft.exact_names |= all(cells[-1].startswith("{") for cells in top)  # no person typed these
    gaps = _lack_some_weights(top, sure=bool(draft.layout))
    for line, cells in islice((row for row in table.rows() if len(row[1]) == 3 or not gaps), 1):
        table.header = _implied_header(_parts(cells, line, joined)[0], line, draft, bare)
    notation = table.notation()
    for line, cells in table.rows():
        cells, named = _parts(cells, line, joined)
        record = table.record([*cells, ""] if gaps and len(cells) == 2 else cells, line)
        record |= {key: value for key, value in named.items() if key not in record}
        draft.add_link(record, line, typed_by_hand=True, ordered=not named, notation=notation)
    if len(draft.links) > 2:
        first, *others = draft.links
        if {first.src, first.dst}.isdisjoint(chain.from_iterable(link[:2] for link in others)):
            draft.notes.append(
                f"line {first.place} was read as a link that touches no other; "
                "if it is a header, call the columns src and dst"
            )


def _lack_some_weights(rows: list[list[str]], sure: bool) -> bool:
    """networkx writes no weight for a link that has none. In "a 5", a node is missing instead."""
    if set(map(len, rows)) != {2, 3}:
        return False
    plain = not any(unit_of(weight) or not is_amount(weight) for row in rows for weight in row[2:])
    alike = len({is_amount(end) for cells in rows for end in cells[:2]}) == 1
    titled = min(map(len, rows[1:])) == 3 and not any({*rows[0]} & {*row[:2]} for row in rows[1:])
    return plain and (sure or (alike and not titled))


def _first_cells_are_links(rows: list[list[str]]) -> bool:
    """Whether rows are as "a-b 5ms". In "core-1 10", that may be a node and its neighbour."""
    ends = [JOINED_ENDS.fullmatch(cells[0]) for cells in rows]
    if not (rows and all(ends) and all(len(cells) > 1 and is_amount(cells[1]) for cells in rows)):
        return False
    left, right = ({pair[side].strip() for pair in ends if pair} for side in (1, 2))
    return bool(left & right or unit_kinds(*(cells[1] for cells in rows)))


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
    names = amounts.names(cells[2:], line, bare, "add a header, or ")
    if bare == "cost" and bare in names:
        column = names.index(bare) + 3
        draft.note(f"with no header, column {column} was read as the cost; {amounts.advice(names)}")
    return ["src", "dst", *names]


def _attributes(text: str, line: int) -> dict[str, Any]:
    """The dict that networkx.write_edgelist puts after the two nodes."""
    try:
        values = ast.literal_eval(_NUMPY_NUMBER.sub("", text))
        return {str(key): value for key, value in values.items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise FileError(f"{quote(text)} is not a dict of attributes", line) from None


def write(network: nx.MultiDiGraph) -> Iterator[str]:
    rows = [flat(values) | {"directed": not two_way} for *_, values, two_way in links(network)]
    keys = list(dict.fromkeys(chain(DEFAULTS, *rows)))
    if not any(row["directed"] for row in rows) and "directed" in keys:
        keys.remove("directed")
    yield as_csv([["src", "dst", *(_HEADINGS.get(key, key) for key in keys)]])
    yield as_csv(
        [str(link.src), str(link.dst), *(row.get(key, "") for key in keys)]
        for link, row in zip(links(network), rows, strict=True)
    )
