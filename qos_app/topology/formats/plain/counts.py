"""The bare numbers above a list of links, with which ns-3 and many simulators count it.

14 21        14           14 4 21          14
LINKS        21           SWITCHES' IDS    NODES
             [NODES]      LINKS            21
             LINKS                         LINKS
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain, islice, takewhile

from qos_app.topology.draft import Announced, Draft
from qos_app.topology.errors import span
from qos_app.topology.formats.plain import edge_list, matrix
from qos_app.topology.formats.plain.fit import Fit, Interpretation
from qos_app.topology.formats.plain.nodes import read_nodes
from qos_app.topology.schema.fields import HOST
from qos_app.topology.schema.values import is_amount
from qos_app.topology.text.table import TextRow, plain_rows

_MOST_COUNTS = 3


@dataclass
class _CountedList:
    line: int
    numbers: list[int]
    links: list[TextRow]
    nodes: list[TextRow] = field(default_factory=list)
    # Only ns-3's files name these. Their other nodes are hosts.
    switches: list[str] | None = None
    skipped: list[str] = field(default_factory=list)


def interpret(text: str, draft: Draft) -> Interpretation | None:
    line, _ = next(plain_rows(text), (1, []))
    first = re.findall(r"[^\s,;]+", _only(text, line, line).partition("#")[0])
    if not (0 < len(first) <= _MOST_COUNTS and _whole(first)):
        return None
    numbers = list(map(int, first))
    if not _may_count(numbers, text, line):
        return None
    found = _take_apart(line, numbers, list(plain_rows(_only(text, line + 1))))
    if not (rows := found.links):
        return None
    fit, doubt = Fit.LIKELY, ""
    if len(first) > 1 and numbers[0] < 2:
        fit = Fit.UNLIKELY
    elif 1 < len(first) != len(rows[0][1]) and _are_right(numbers, rows):
        fit = Fit.CERTAIN
    elif 1 < len(first) == len(rows[0][1]) and not found.nodes and found.switches is None:
        # The first line has the shape of a link, so it is counts only if they are right.
        (nodes, links, *_), highest = numbers, _highest_end(rows)
        if not _are_right(numbers, rows):
            fit = Fit.UNLIKELY
            if nodes >= highest and links >= max(len(rows), nodes - 1):
                doubt = f"read line {line} as a link, since {links:,} links do not follow it"
        elif nodes == links or highest == math.inf or highest <= nodes < links - 1 < len(rows):
            fit = Fit.CERTAIN  # as a link, it is a self-loop or leaves the numbering of the nodes
    return Interpretation(fit, lambda: _read(text, found, draft), doubt)


def _take_apart(line: int, numbers: list[int], rows: list[TextRow]) -> _CountedList:
    """Sort the rows below the first counts into more counts, nodes, links and other text."""
    found = _CountedList(line, numbers, rows)
    if len(numbers) == 3 and _lists_switches(numbers, rows):
        found.switches = rows.pop(0)[1]
        del numbers[1]
    elif len(numbers) == 1 and len(rows) > numbers[0] + 1 and _is_count(rows[numbers[0]]):
        found.nodes, rows = rows[: numbers[0]], rows[numbers[0] :]
    elif len(numbers) == 1 and _lists_nodes(numbers[0], rows):
        at, names = rows.pop(0)
        found.nodes = [(at, [name]) for name in names]
    elif len(numbers) == 1 and (at := _count_of_the_rest(rows)):
        found.skipped.append(span(rows[0][0], rows[at - 1][0]))
        rows = rows[at:]
    while rows and len(numbers) < _MOST_COUNTS and _is_count(rows[0]):
        numbers.append(int(rows.pop(0)[1][0]))
    if prose := _text_at_the_end(rows):
        found.skipped.append(f"the text on {span(prose[-1][0], prose[0][0])}")
        rows = rows[: -len(prose)]
    if any(numbers[1:2]) and len(rows) == sum(numbers[:2]) and _differ(rows, numbers[0]):
        found.nodes, rows = rows[: numbers[0]], rows[numbers[0] :]
    found.links = rows
    return found


def _read(text: str, found: _CountedList, draft: Draft) -> None:
    """The counts go to the draft, which checks them."""
    line, rows, switches = found.line, found.links, found.switches
    stated = _stated(found.numbers, rows)
    draft.announced += [Announced(what, number, line) for what, number in stated.items()]
    said = " and ".join(f"{number:,} {what}" for what, number in stated.items())
    draft.note(f"read the numbers from line {line} as counts, of {said}")
    if len(found.numbers) > len(stated):
        draft.skip(f"the other count from line {line}")
    draft.skip(*found.skipped)
    if found.nodes:
        read_nodes(found.nodes, draft)
    text = _only(text, rows[0][0], rows[-1][0])
    if square := matrix.in_text(text, draft.notes):
        return matrix.read(square, draft)
    edge_list.read(text, draft, bare="cost" if switches is None else "loss (fraction)")
    if switches is not None:
        for node in chain(switches, *(link[:2] for link in draft.links)):
            draft.nodes.setdefault(node, {} if node in switches else {"role": HOST})


def _may_count(numbers: list[int], text: str, line: int) -> bool:
    """Spares a long list whose first row is plainly a link from being read twice."""
    rows = list(islice(plain_rows(_only(text, line + 1, line + 20)), 2))
    if any(len(cells) != len(numbers) for _, cells in rows):
        return True
    return max(numbers) * 4 + 20 >= text.count("\n") - line


def _lists_switches(numbers: list[int], rows: list[TextRow]) -> bool:
    listed = len(rows) > 1 and len(rows[0][1]) == numbers[1] and _whole(rows[0][1])
    return listed and len(rows[1][1]) > 3 and not _whole(rows[1][1][2:4])


def _lists_nodes(number: int, rows: list[TextRow]) -> bool:
    """Whether the first row names that many nodes, which are all that the links below join."""
    names = set(rows[0][1]) if len(rows) > 1 else set()
    links = [cells for _, cells in rows[1:] if len(cells) > 1]
    like_a_link = any(map(is_amount, names)) and any(len(cells) == number for cells in links)
    named = len(names) == number > 2 and not like_a_link
    return named and all(names >= set(cells[:2]) for cells in links)


def _count_of_the_rest(rows: list[TextRow]) -> int:
    """Where a row counts the rows below it; 0 if none does."""
    counts = ((at, int(row[1][0])) for at, row in enumerate(rows) if _is_count(row))
    at, number = next(counts, (0, 0))
    return at if number == len(rows) - at - 1 > 0 else 0


def _text_at_the_end(rows: list[TextRow]) -> list[TextRow]:
    """Words below links between numbered nodes, or the one word END. The last row comes first."""
    if rows and rows[0][1][0].isdecimal():
        return list(takewhile(lambda row: not row[1][0].isdecimal(), reversed(rows)))
    return [row for row in rows[1:][-1:] if " ".join(row[1]).lower() in ("end", "eof")]


def _differ(rows: list[TextRow], nodes: int) -> bool:
    """Whether the first rows are nodes: each has a name of its own, which the links then use."""
    names = {cells[0] for _, cells in rows[:nodes]}
    return len(names) == nodes and all(cells[0] in names for _, cells in rows[nodes:])


def _are_right(numbers: list[int], rows: list[TextRow]) -> bool:
    ends = {cell for _, cells in rows for cell in cells[:2]}
    if numbers[0] == len(ends):
        return len(rows) in numbers[1:]
    return numbers[0] > _highest_end(rows) and len(rows) == numbers[1] > 2  # some have no links


def _highest_end(rows: list[TextRow]) -> float:
    ends = {cell for _, cells in rows for cell in cells[:2]}
    return max(map(int, ends)) if _whole(ends) else math.inf


def _stated(numbers: list[int], rows: list[TextRow]) -> dict[str, int]:
    """Which number counts what. Nodes come first, unless the rows show otherwise."""
    links = len(rows) - (any(map(is_amount, rows[-1][1])) > any(map(is_amount, rows[0][1])))
    ends = len({cell for _, cells in rows[-links:] for cell in cells[:2]})
    if len(numbers) == 1:
        square = all(len(cells) >= numbers[0] > 3 for _, cells in rows)
        counts_links = numbers[0] == links != ends and not square
        return {"links" if counts_links else "nodes": numbers[0]}
    if numbers[0] == links != numbers[1] and numbers[1] == ends:
        return {"nodes": numbers[1], "links": numbers[0]}
    return {"nodes": numbers[0], "links": links if links in numbers[1:] else numbers[1]}


def _is_count(row: TextRow) -> bool:
    return len(row[1]) == 1 and _whole(row[1])


def _whole(cells: Iterable[str]) -> bool:
    return all(cell.isdecimal() and len(cell) < 13 for cell in cells)


def _only(text: str, first: int, last: int | None = None) -> str:
    """These lines of a text, where they were."""
    kept = text.split("\n", last or first - 1)[first - 1 : last]
    return "\n" * (first - 1) + "\n".join(kept)
