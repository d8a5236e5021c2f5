"""Rows of text as people and spreadsheets save them: finds the header, separator and notation."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, zip_longest

from qos_app.topology import limits
from qos_app.topology.errors import FileError, Place, describe, quote, span
from qos_app.topology.schema.values import UNIT_KINDS
from qos_app.topology.schema.vocabulary import Vocabulary
from qos_app.topology.text.encoding import lines
from qos_app.units import USUAL, Notation, Quantity, decimal_mark

SPACE = " "
TextRow = tuple[int, list[str]]  # the line, and its cells

_SEPARATORS = (";", ",", "\t", "|", SPACE)
_LINES_SEARCHED = 200
_CELLS_SEARCHED = 100
_COMMENT = ("#", "%", "//", "```")
_WORD = re.compile(r'"([^"]*)"|(\{.*)|(#(?:\s.*)?$)|(\S+)')
_NUMBER = re.compile(r"[+-]?[\d.,]*\d(?:[eE][+-]?\d+)?")
_DICT = re.compile(r"\{(?:'.*)?\}")  # of a link's attributes, as networkx writes it
_LABELLED = re.compile(r"(?:[\w ]{1,40}: +|(?=<))(.+)")  # "Format: <src> <dst> <delay>"
_RULE = re.compile(r"[-=+|:\s]{3,}")
# How spreadsheets are told that a cell is text: ="007", and an apostrophe before a formula's sign.
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'('*[=+@-].*)""")


class Table:
    """`header` is empty if no line names the columns src and dst."""

    def __init__(
        self, text: str, vocabulary: Vocabulary, notes: list[str], *, headed: bool = True
    ) -> None:
        self._text, self._vocabulary, self._notes = text, vocabulary, notes
        self.header: list[str] = []
        self._header_line = 0
        self._mentioned = False
        top = list(islice(self._lines(), _LINES_SEARCHED))
        self._separator = (headed and self._find_header(top)) or _commonest_separator(top)

    def take_first_row_as_header(self) -> None:
        line, cells = next(self.rows())
        self._take_header(line, cells, [])

    def rows(self) -> Iterator[TextRow]:
        """The cells of each row below the header, without blank cells at its end."""
        for line, cells in self._split_lines():
            while cells and not cells[-1]:
                cells.pop()
            if cells and cells != self.header:  # files joined end to end repeat it
                limits.check("columns", len(cells), line)
                yield line, cells

    def records(self) -> Iterator[tuple[int, dict[str, str]]]:
        return ((line, self.record(cells, line)) for line, cells in self.rows())

    def record(self, cells: list[str], line: int) -> dict[str, str]:
        """A row by the header's names. Every name is there, so that all rows are read alike."""
        header = self.header
        if len(cells) > len(header) or (len(cells) < len(header) and self._separator == SPACE):
            raise FileError(self._wrong_width(cells), line)
        record = dict(zip_longest(header, cells, fillvalue=""))
        if record.pop("", None) is not None:
            self._check_unnamed(cells, line)
        return record

    def _check_unnamed(self, cells: list[str], line: int) -> None:
        """Columns with no name on the left are a margin, or the row numbers that pandas writes."""
        for index, cell in enumerate(cells):
            if cell and not self.header[index]:
                if any(self.header[:index]):
                    raise FileError(f"{quote(cell)} is in a column with no name", line)
                if (note := f"skipped column {index + 1}, which has no name") not in self._notes:
                    self._notes.append(note)

    def notation(self) -> Notation:
        commas = '"' if self._separator == "," else ","
        if self._separator != ";" and commas not in self._text:
            return USUAL
        columns = self._vocabulary.columns(tuple(filter(None, self.header)), False, True)
        amounts = [
            self.header.index(column.key)
            for column in columns
            if column.field and isinstance(column.field.kind, Quantity)
        ]
        cells = ((line, row[at]) for line, row in self.rows() for at in amounts if at < len(row))
        return judge_notation(cells, self._separator == ";", self._notes)

    def _wrong_width(self, cells: list[str]) -> str:
        advice = {
            ",": "; a decimal comma, or a comma in a name, needs quotes around the value",
            SPACE: "; put quotes around a name with a space, and - for a missing value",
        }
        cause = f"{len(cells)} values for {len(self.header)} columns"
        return cause + advice.get(self._separator, "")

    def _find_header(self, top: list[tuple[int, str]]) -> str | None:
        for position, (number, line) in enumerate(top):
            bare = line.lstrip("#%/ ") if line.lstrip().startswith(_COMMENT) else line
            if labelled := bare != line and _LABELLED.fullmatch(bare):
                bare = re.sub("[<>]", '"', labelled[1])
            if not (separator := header_separator(bare, self._vocabulary)):
                continue
            cells = _split(bare, separator)
            while not cells[-1]:
                cells.pop()
            below = [row for _, row in top[position + 1 :] if not _is_comment(row)][:1]
            if separator == "\t" and below and ("\t" not in below[0] or "" in cells[1:]):
                separator, cells = SPACE, _split(bare, SPACE)  # tabs that only line columns up
            spare = len(_split(below[0], separator)) - len(cells) if below else 0
            if (bare != line and spare < 0) or (labelled and spare):
                continue  # a comment about something else
            rows = (_split(row, separator)[:2] for _, row in top if not _is_comment(row))
            names = {cell for row in rows if row != cells for cell in row}
            if len(cells) == 2 and names & set(cells):
                continue  # "node1 node2", above "node2 node3"
            if len(cells) == 2 and len({x.rstrip("0123456789") for x in (*cells, *names)}) == 1:
                self._notes.append(
                    f"read line {number} as a header; if it is a link, put src and dst above it"
                )
            self._take_header(number, cells, top[:position])
            return separator
        return None

    def _take_header(self, line: int, cells: list[str], above: list[tuple[int, str]]) -> None:
        named = [cell for cell in cells if cell]
        try:
            self._vocabulary.columns(tuple(named), True, True)
        except FileError as fault:
            raise FileError(fault, line) from None
        if twice := [cell for cell in named if named.count(cell) > 1]:
            raise FileError(f"two columns are called {quote(twice[0])}", line)
        titles = [n for n, title in above if not _is_comment(title) and title.strip(",; \t")]
        if titles:
            skipped = span(titles[0], titles[-1])
            self._notes.append(f"skipped {skipped} as a title: the header is line {line}")
        self.header, self._header_line = cells, line

    def _lines(self) -> Iterator[tuple[int, str]]:
        for number, line in lines(self._text, strip=False):
            limits.check("characters in a row", len(line), number)
            yield number, line

    def _mention_if_a_row(self, number: int, comment: str) -> None:
        """In "#1,#2,5ms", the # may be part of a name."""
        if self._mentioned or not re.match(r"\s*[#%]\w", comment):
            return
        if len(_split(comment, self._separator)) == len(self.header):
            self._notes.append(
                f"skipped line {number} as a comment; put quotes around a name with #"
            )
            self._mentioned = True

    def _split_lines(self) -> Iterator[TextRow]:
        source = self._lines()
        for number, line in source:
            if number <= self._header_line:
                continue
            if _is_comment(line):
                self._mention_if_a_row(number, line)
                continue
            if self._separator == SPACE or '"' not in line:
                yield number, _split(line, self._separator)
                continue
            # A quoted cell may run over several lines, which the reader then takes from `source`.
            reader = csv.reader(
                _continued(line, source, number), delimiter=self._separator, skipinitialspace=True
            )
            try:
                yield number, _tidy(next(reader))
            except csv.Error:
                raise FileError("a quote is opened and not closed", number) from None


def judge_notation(
    amounts: Iterable[tuple[Place, str]], semicolons: bool, notes: list[str]
) -> Notation:
    """What 1.500 and 1,500 mean among these amounts."""
    proven, unsure = set(), ""
    for place, cell in amounts:
        if "," in cell or "." in cell:
            if mark := decimal_mark(cell):
                proven.add(mark)
            elif "," in cell and not unsure:
                unsure = f"{quote(cell)} on {describe(place)}"
    if proven:
        marks = {".": Notation(".", ","), ",": Notation(",", ".")}
        return marks[proven.pop()] if len(proven) == 1 else Notation("", "")
    if not semicolons:
        return USUAL
    if unsure:
        notes.append(f"read the comma in {unsure} as a decimal mark")
    return Notation(",", "")


def header_separator(line: str, vocabulary: Vocabulary) -> str | None:
    """What separates the columns of a line that is a header; None if it is none."""
    scored = [(_score(_split(line, mark), mark, vocabulary), mark) for mark in _SEPARATORS]
    score, separator = max(scored, key=lambda entry: entry[0])
    return separator if score else None


def _score(cells: Sequence[str], separator: str, vocabulary: Vocabulary) -> int:
    """How many fields a header of these cells would name; 0 if they are no header."""
    if any(_NUMBER.fullmatch(cell) or _DICT.fullmatch(cell) for cell in cells):
        return 0
    named = list(filter(None, cells[:_CELLS_SEARCHED]))
    found, plain = {}, set()
    for cell in named:
        try:
            column = vocabulary.recognise(cell)
        except FileError:
            found[cell] = cell  # a field in an unknown unit, reported once this is the header
        else:
            if column.field and column.field.name not in plain:
                found[column.field.name] = cell
                plain.update([] if column.guessed else [column.field.name])
    if found and (pair := vocabulary.paired(named)):
        found["src"], found["dst"] = pair
    if "src" not in found or "dst" not in found:
        return 0
    apart = abs(cells.index(found["src"]) - cells.index(found["dst"])) > 1
    sentence = separator == SPACE and apart and len(found) < len(cells) - 1
    sentence &= not all("_" in cell for cell in cells)
    # "a b" and "left right" are more likely links.
    two_nodes = len(found) == 2 and (len(found["src"]) == 1 or not plain)
    return 0 if sentence or two_nodes else len(found)


def plain_rows(text: str) -> Iterator[TextRow]:
    """The cells of every row, with no header looked for."""
    return Table(text, Vocabulary(), [], headed=False).rows()


def _continued(line: str, source: Iterator[tuple[int, str]], number: int) -> Iterator[str]:
    yield line + "\n"
    for _, more in source:
        yield more + "\n"
    raise FileError("a quote is opened and not closed", number)


def _is_comment(line: str) -> bool:
    line = line.lstrip()
    if line[0].isalnum():
        return False
    return line.startswith(_COMMENT) or bool(_RULE.fullmatch(line))


def _commonest_separator(top: list[tuple[int, str]]) -> str:
    rows = [line for _, line in top if not _is_comment(line)]
    for separator in (";", "\t", "|"):
        if sum(separator in row for row in rows) > len(rows) / 2:
            return SPACE if separator == "\t" and any("\t\t" in row for row in rows) else separator
    # In "a b 2,5" and "a b {'delay': 1, 'cost': 2}" commas are not what separates the columns.
    spaced = all(re.match(r"\s*[^\s,]+\s+[^\s,]+(\s*$|\s+[\d{])", row) for row in rows)
    # Nor are they in Rocketfuel's "Paris,+France1 Lyon,+France2 2.5".
    spaced |= all(
        re.fullmatch(r"\s*(?:[^\s,](?:\S*[^\s,])?\s+){2}\d[\d.]*\s*", row) for row in rows
    )
    return "," if not spaced and any("," in row for row in rows) else SPACE


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACE:
        return _words(line)
    cells, _, rest = line.partition(separator + "{")
    if rest and _DICT.fullmatch(attributes := "{" + rest.rstrip()):
        return [*_split(cells, separator), attributes]
    if '"' not in line:
        return _tidy(line.split(separator))
    try:
        return _tidy(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
    except csv.Error:
        return []


def _tidy(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    for index, cell in enumerate(cells):
        if cell[:1] in ("=", "'") and (match := _KEPT_AS_TEXT.fullmatch(cell)):
            cells[index] = match[1] or match[2] or ""
    return cells


def _words(line: str) -> list[str]:
    """Split at spaces, but keep "New York", 5 ms, Delay (us) and a final {...} whole."""
    words: list[str] = []
    for quoted, braces, comment, word in _WORD.findall(line):
        unit = len(words) > 2 and not word[:1].isdigit() and _is_unit_of(words[-1], word)
        if unit or (words and word.startswith(("(", "["))):
            words[-1] += f" {word}"
        elif not comment:
            words.append(quoted.strip() or braces or word)
    return words


def _is_unit_of(number: str, word: str) -> bool:
    return bool(_NUMBER.fullmatch(number)) and any(kind.knows(word) for kind in UNIT_KINDS.values())
