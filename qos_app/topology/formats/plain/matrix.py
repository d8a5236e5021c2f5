"""A square table with a row and a column for each node: of links, or of demands."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, takewhile
from typing import Any, NamedTuple

from qos_app.topology.draft import Draft
from qos_app.topology.errors import FileError, Place, listing, quote, span
from qos_app.topology.formats.plain.fit import Fit, Interpretation
from qos_app.topology.schema.columns import flag
from qos_app.topology.schema.values import folded, is_amount, is_blank, unit_kinds
from qos_app.topology.text.table import judge_notation, plain_rows
from qos_app.units import NUMBER, USUAL, Notation, UnitError

Row = tuple[Place, Sequence[Any]]

_NOTHING = re.compile(
    r"[+-]?(?:inf\w*|\u221e|nan|x|false|0+[.,]?0*(?:e[+-]?0+)?)|-1(?:\.0*)?", re.I
)
_NINES = re.compile(r"9{3,}(?:\.0*)?")
_FAR_ABOVE = 100
_TITLE_ROWS = 4


class Matrix(NamedTuple):
    names: list[str] | None
    rows: list[Row]
    notation: Notation = USUAL

    def entries(self) -> Iterator[tuple[Place, int, int, str]]:
        """Each cell off the diagonal that is neither blank nor nothing, with its row and column."""
        for row, (place, cells) in enumerate(self.rows):
            for column, cell in enumerate(cells):
                if row != column and not _is_nothing(cell):
                    yield place, row, column, cell


def interpret(text: str, draft: Draft) -> Interpretation | None:
    notes: list[str] = []
    if not (square := in_text(text, notes, sure=bool(draft.layout))):
        return None
    # As links, this would have a weight of 0, and a self-loop or a link that is listed twice.
    grid = [cells for _, cells in square.rows]
    certain = _is_symmetric(grid) and _is_nothing(grid[0][0])
    return Interpretation(
        Fit.CERTAIN if certain else Fit.LIKELY, lambda: read(square, draft, notes)
    )


def in_text(text: str, notes: list[str], sure: bool = False) -> Matrix | None:
    """The matrix that a text is, below a title if it has one."""
    top = list(islice(plain_rows(text), _TITLE_ROWS + 1))
    titles = list(takewhile(lambda row: len(row[1]) < 3 and not is_amount(row[1][0]), top))
    skipped = 0
    if not (found := find(plain_rows(text), sure)) and 0 < len(titles) < len(top):
        skipped = len(titles)
        found = find(islice(plain_rows(text), skipped, None), sure)
    if not found:
        return None
    if skipped:
        notes.append(f"skipped {span(titles[0][0], titles[-1][0])} as a title")
    cells = ((place, cell) for place, _, _, cell in found.entries())
    semicolons = ";" in text.rstrip().rpartition("\n")[2]
    return found._replace(notation=judge_notation(cells, semicolons, notes))


def find(source: Iterable[Row], sure: bool = False) -> Matrix | None:
    """The rows as a matrix, if that is what they are. Names may stand above, beside, or both.

    Unless the caller is `sure`, a square with no names needs the diagonal of a matrix.
    """
    source = iter(source)
    rows = list(islice(source, 3))
    rows += islice(source, max((len(cells) for _, cells in rows), default=0))
    rows = [(place, [str(cell) for cell in cells]) for place, cells in rows]
    if len(rows) < 3 or not all(cells for _, cells in rows) or next(source, None):
        return None
    if all(len(cells) == 2 for _, cells in rows):  # three links
        return None
    (_, top), *below = rows = _with_names_first(rows)
    above = list(top[-len(below) :]) if len(top) - len(below) in (0, 1) else []
    # A number in the corner is a cell, unless the rest of that row plainly counts the columns.
    counting = len(below) > 2 and above == [str(number + 1) for number in range(len(below))]
    cornered = len(top) == len(below) or not is_amount(top[0]) or counting
    by_name = {folded(cells[0]): (place, cells) for place, cells in below}
    if cornered and len(by_name) == len(below) and sorted(by_name) == sorted(map(folded, above)):
        ordered = [by_name[folded(name)] for name in above]
        names = [cells[0] for _, cells in ordered]
        if found := _square(names, [(place, cells[1:]) for place, cells in ordered], sure, True):
            return found
    beside = [cells[0] for _, cells in rows]
    readings: list[tuple[list[str] | None, list[Row]]] = [(None, rows)]
    if len(top) == len(below):
        readings.append((above, below))
    if len(set(beside)) == len(rows) and all(beside) and not any(map(is_amount, beside)):
        readings.append((beside, [(place, cells[1:]) for place, cells in rows]))
    found = next(filter(None, (_square(*reading, sure=sure) for reading in readings)), None)
    if not found and not top[0]:
        refuse_stray_names(rows)
    return found


def _with_names_first(rows: list[Row]) -> list[Row]:
    """Move the rows' names to the front, if they stand under a blank heading further right."""
    (place, top), *below = rows
    at = [*top, ""].index("")
    beside = sorted(cell for _, cells in below for cell in cells[at : at + 1])
    if not at or beside != sorted(filter(None, top)) or beside == sorted(c[0] for _, c in below):
        return rows
    padded = [(place, [*top, ""][: max(len(top), at + 1)]), *below]
    return [
        (place, [*cells[at : at + 1], *cells[:at], *cells[at + 1 :]]) for place, cells in padded
    ]


def refuse_stray_names(rows: Sequence[Row]) -> None:
    """Name the row or column that keeps these rows from being a matrix, if they nearly are one."""
    (line, top), *below = rows
    above, beside = set(map(folded, top)), {folded(cells[0]) for _, cells in below}
    if len(above & beside) < 2 and (top[0] or len(beside - above) != 1):
        return
    strays = [("column", cells[0], at) for at, cells in below if folded(cells[0]) not in above]
    strays += [("row", cell, line) for cell in top[1:] if folded(cell) not in beside]
    for kind, name, place in strays:
        raise FileError(f"this looks like a matrix, but no {kind} is called {quote(name)}", place)


def _square(
    names: list[str] | None, rows: list[Row], sure: bool, named_twice: bool = False
) -> Matrix | None:
    size = len(rows)
    if any(len(cells) > size for _, cells in rows):
        return None
    grid = [[*cells, *[""] * (size - len(cells))] for _, cells in rows]
    if not any(is_amount(cell) for cells in grid for cell in cells):
        return None
    numeric = all(is_amount(cell) or _is_nothing(cell) for cells in grid for cell in cells)
    if not (numeric or named_twice):
        return None
    if not (sure or named_twice):  # then only its shape tells a matrix from a short list of links
        diagonal = {grid[index][index] for index in range(size)}
        hollow = all(_is_nothing(cell) or _NINES.fullmatch(cell) for cell in diagonal)
        full = all(len(cells) >= size - 1 for _, cells in rows)
        if size < 3 or not full or not (hollow or _is_symmetric(grid)):
            return None
    return Matrix(names, [(place, cells) for (place, _), cells in zip(rows, grid, strict=True)])


def _is_symmetric(grid: Sequence[Sequence[str]]) -> bool:
    """Whether it is its own mirror image, with one value all along the diagonal."""
    diagonal = {cells[index] for index, cells in enumerate(grid)}
    return len(diagonal) == 1 and list(map(tuple, grid)) == list(zip(*grid, strict=True))


def read(matrix: Matrix, draft: Draft, notes: Sequence[str] = ()) -> None:
    """The cells are costs, unless they have a unit or --columns names another value."""
    draft.notes += notes
    size = len(matrix.rows)
    names = matrix.names or (list(draft.nodes) if len(draft.nodes) == size else None)
    if names is None:
        names = [str(number) for number in range(size)]
        draft.note("numbered the matrix's nodes from 0")
    for name, (place, _) in zip(names, matrix.rows, strict=True):
        if name not in draft.nodes:
            draft.add_node({"id": name}, place)
    entries = list(matrix.entries())
    full = len(entries) == size * (size - 1)
    absent = _stand_ins({cell for *_, cell in entries}, full, matrix.notation)
    entries = [entry for entry in entries if entry[3] not in absent]
    if absent:
        draft.note(f"took {listing(sorted(absent))} in the matrix as no link")
    key = meaning({cell for *_, cell in entries}, draft, "the matrix")
    draft.by_direction = True
    for place, row, column, cell in entries:
        record = {"src": names[row], "dst": names[column], key: cell}
        draft.add_link(record, place, ordered=True, notation=matrix.notation)


def meaning(cells: set[str], draft: Draft, what: str) -> str:
    """The key for the one value that each link has."""
    if assignment := draft.vocabulary.assignment:
        values = [entry for entry in assignment.listed if entry.name not in ("src", "dst")]
        if len(values) != 1:
            raise FileError(f"each link has one value here; name it as in {flag('delay:ms')}")
        assignment.list_after_ends()
        return "matrix"
    if kinds := unit_kinds(*cells):
        return kinds[0]
    if cells - {"1", "1.0"}:
        draft.note(f"read {what} as costs; {flag('delay:ms')} would make them delays")
    return "cost"


def _stand_ins(cells: set[str], full: bool, notation: Notation) -> set[str]:
    """What stands for no link: 9999, or in a full matrix a number far above the rest."""
    numbers = {}
    for cell in cells:
        with suppress(UnitError):
            numbers[cell] = NUMBER.parse(cell, "", notation)
    absent = {cell for cell, number in numbers.items() if _NINES.fullmatch(f"{number:f}")}
    if absent or not full or len(set(numbers.values())) < 2:
        return absent
    *_, second, largest = sorted(set(numbers.values()))
    far = largest >= _FAR_ABOVE * second or (largest == 99 and second < 50)
    return {cell for cell, number in numbers.items() if far and number == largest}


def _is_nothing(cell: str) -> bool:
    return is_blank(cell) or bool(_NOTHING.fullmatch(cell))
