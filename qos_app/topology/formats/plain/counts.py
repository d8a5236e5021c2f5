"""The bare numbers above a list of links, with which ns-3 and many simulators count it.

14 21        14           14 4 21          14
LINKS        21           SWITCHES' IDS    NODES
             [NODES]      LINKS            21
             LINKS                         LINKS
"""

import math
from collections.abc import Iterable
from itertools import islice, takewhile
from typing import NamedTuple

from qos_app.topology.draft import Announced, Draft
from qos_app.topology.errors import span
from qos_app.topology.schema.values import is_amount
from qos_app.topology.text.table import plain_rows

Row = tuple[int, list[str]]

_MOST_COUNTS = 3


class Counted(NamedTuple):
    links: str
    nodes: list[Row] = []  # noqa: RUF012 (never changed)
    # Only ns-3's files name these. Their other nodes are hosts.
    switches: list[str] | None = None


def take_off(text: str, draft: Draft) -> Counted:
    """The text with only its links left. The counts go to the draft, which checks them."""
    top = list(islice(plain_rows(text), 1))
    first = text.split("\n", top[0][0])[top[0][0] - 1].partition("#")[0] if top else ""
    line_one = first.replace(",", " ").replace(";", " ").split()
    if not (0 < len(line_one) <= _MOST_COUNTS and _whole(line_one)):
        return Counted(text)
    line, numbers = top[0][0], list(map(int, line_one))
    if not _may_count(numbers, text, line):
        return Counted(text)
    rows = list(plain_rows(_only(text, line + 1)))
    nodes: list[Row] = []
    switches = None
    if len(numbers) == 3 and _lists_switches(numbers, rows):
        switches = rows.pop(0)[1]
        del numbers[1]
    elif len(numbers) == 1 and len(rows) > numbers[0] + 1 and _is_count(rows[numbers[0]]):
        nodes, rows = rows[: numbers[0]], rows[numbers[0] :]
    elif len(numbers) == 1 and _lists_nodes(numbers[0], rows):
        at, names = rows.pop(0)
        nodes = [(at, [name]) for name in names]
    elif len(numbers) == 1 and (at := _count_of_the_rest(rows)):
        draft.skip(span(rows[0][0], rows[at - 1][0]))
        rows = rows[at:]
    while rows and len(numbers) < _MOST_COUNTS and _is_count(rows[0]):
        numbers.append(int(rows.pop(0)[1][0]))
    if not rows:
        return Counted(text)
    prose: list[Row] = []
    if rows[0][1][0].isdecimal():
        prose = list(takewhile(lambda row: not row[1][0].isdecimal(), reversed(rows)))
    elif len(rows) > 1 and _is_the_end(rows[-1]):
        prose = rows[-1:]
    rows = rows[: len(rows) - len(prose)]
    if any(numbers[1:2]) and len(rows) == sum(numbers[:2]) and _differ(rows, numbers[0]):
        nodes, rows = rows[: numbers[0]], rows[numbers[0] :]

    like_a_link = 1 < len(line_one) == len(rows[0][1]) and not nodes and switches is None
    if like_a_link and not _fit(numbers, rows):
        if numbers[0] >= _highest_end(rows) and numbers[1] >= max(len(rows), numbers[0] - 1):
            draft.note(f"read line {line} as a link, since {numbers[1]:,} links do not follow it")
        return Counted(text)
    advice = "; if it is a link, add a header" if like_a_link else ""
    stated = _stated(numbers, rows)
    draft.announced += [Announced(what, number, line) for what, number in stated.items()]
    said = " and ".join(f"{number:,} {what}" for what, number in stated.items())
    draft.note(f"read the numbers from line {line} as counts, of {said}{advice}")
    if len(numbers) > len(stated):
        draft.skip(f"the other count from line {line}")
    if prose:
        draft.skip(f"the text on {span(prose[-1][0], prose[0][0])}")
    return Counted(_only(text, rows[0][0], rows[-1][0]), nodes, switches)


def _may_count(numbers: list[int], text: str, line: int) -> bool:
    """Spares a long list whose first row is plainly a link from being read twice."""
    rows = list(islice(plain_rows(_only(text, line + 1, line + 20)), 2))
    if any(len(cells) != len(numbers) for _, cells in rows):
        return True
    return max(numbers) * 4 + 20 >= text.count("\n") - line


def _lists_switches(numbers: list[int], rows: list[Row]) -> bool:
    listed = len(rows) > 1 and len(rows[0][1]) == numbers[1] and _whole(rows[0][1])
    return listed and len(rows[1][1]) > 3 and not _whole(rows[1][1][2:4])


def _lists_nodes(number: int, rows: list[Row]) -> bool:
    """Whether the first row names that many nodes, which are all that the links below join."""
    names = set(rows[0][1]) if len(rows) > 1 else set()
    links = [cells for _, cells in rows[1:] if len(cells) > 1]
    like_a_link = any(map(is_amount, names)) and any(len(cells) == number for cells in links)
    named = len(names) == number > 2 and not like_a_link
    return named and all(names >= set(cells[:2]) for cells in links)


def _count_of_the_rest(rows: list[Row]) -> int:
    """Where a row counts the rows below it; 0 if none does."""
    counts = ((at, int(row[1][0])) for at, row in enumerate(rows) if _is_count(row))
    at, number = next(counts, (0, 0))
    return at if number == len(rows) - at - 1 > 0 else 0


def _is_the_end(row: Row) -> bool:
    return len(row[1]) == 1 and row[1][0].lower() in ("end", "eof")


def _differ(rows: list[Row], nodes: int) -> bool:
    """Whether the first rows are nodes: each has a name of its own, which the links then use."""
    names = {cells[0] for _, cells in rows[:nodes]}
    return len(names) == nodes and all(cells[0] in names for _, cells in rows[nodes:])


def _fit(numbers: list[int], rows: list[Row]) -> bool:
    ends = {cell for _, cells in rows for cell in cells[:2]}
    if numbers[0] == len(ends):
        return len(rows) in numbers[1:]
    return numbers[0] > _highest_end(rows) and len(rows) == numbers[1] > 2  # some have no links


def _highest_end(rows: list[Row]) -> float:
    ends = {cell for _, cells in rows for cell in cells[:2]}
    return max(map(int, ends)) if _whole(ends) else math.inf


def _stated(numbers: list[int], rows: list[Row]) -> dict[str, int]:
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


def _is_count(row: Row) -> bool:
    return len(row[1]) == 1 and _whole(row[1])


def _whole(cells: Iterable[str]) -> bool:
    return all(cell.isdecimal() and len(cell) < 13 for cell in cells)


def _only(text: str, first: int, last: int | None = None) -> str:
    """These lines of a text, where they were."""
    kept = text.split("\n", last or first - 1)[first - 1 : last]
    return "\n" * (first - 1) + "\n".join(kept)
