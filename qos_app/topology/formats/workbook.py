"""Excel's xlsx, parsed by openpyxl. Each sheet becomes a table whose lines are its rows."""

import csv
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from qos_app.topology import limits
from qos_app.topology.draft import Draft
from qos_app.topology.errors import FileError, describe, quote
from qos_app.topology.formats import plain
from qos_app.topology.formats.plain import matrix
from qos_app.topology.text.table import Table, plain_rows

_OF_LINKS = re.compile(r"link|edge|topo|adjacen|connection", re.IGNORECASE)
_OF_NODES = re.compile(r"node|switch|router|site|device", re.IGNORECASE)
OF_DEMANDS = re.compile(r"demand|traffic|request|flow", re.IGNORECASE)


def is_one(data: bytearray) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook" in data


def read(data: bytearray, draft: Draft) -> None:
    found = sheets(data)
    ranks = {}
    for title, text in found.items():
        with _in_sheet(title):
            tabled = Table(text, draft.vocabulary, []).header or matrix.in_text(text, [])
        ranks[title] = not OF_DEMANDS.search(title), bool(tabled), bool(_OF_LINKS.search(title))
    chosen = max(ranks, key=ranks.__getitem__)
    for title, text in found.items():
        if title != chosen and _OF_NODES.search(title) and not ranks[title][1]:
            with _in_sheet(title):
                plain.read_nodes(plain_rows(text), draft)
        elif title != chosen:
            draft.skip(f"the sheet {quote(title)}")
    with _in_sheet(chosen):
        plain.read(found[chosen], draft)


def sheets(data: bytearray) -> dict[str, str]:
    """The sheets that hold anything, as CSV."""
    import openpyxl

    try:
        _check_parts(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions
            books = [
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            ]
            texts = {
                values.title: _as_csv(values, formulas)
                for values, formulas in zip(*(book.worksheets for book in books), strict=True)
            }
    except (
        zipfile.BadZipFile,
        zlib.error,
        SyntaxError,
        LookupError,
        ValueError,
        TypeError,
        OSError,
    ):
        raise FileError("the workbook is damaged; save it again, or as CSV") from None
    if texts := {title: text for title, text in texts.items() if any(plain_rows(text))}:
        return texts
    raise FileError("the workbook is empty")


@contextmanager
def _in_sheet(title: str) -> Iterator[None]:
    try:
        yield
    except FileError as fault:
        row = "" if fault.place is None else f" {describe(fault.place).replace('line', 'row')}"
        raise FileError(fault, f"sheet {quote(title)}{row}") from None


def _check_parts(data: bytearray) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check("bytes", sum(part.file_size for part in archive.infolist()))
        for part in archive.infolist():
            with archive.open(part) as file:
                if b"<!ENTITY" in file.read(4096):
                    raise FileError("a DOCTYPE that declares entities is not allowed")


def _as_csv(values: Any, formulas: Any) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # which some writers state wrongly
    for number, (row, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        limits.check("nodes and links", number)
        for cell, source in zip(row, written, strict=True):
            if cell.value is None and source.data_type == "f" and cell.data_type == "n":
                cause = "this formula has no stored result; open the workbook and save it"
                raise FileError(cause, f"sheet {quote(values.title)} cell {source.coordinate}")
        # The last comma shows what separates the columns, even in a row of one cell.
        writer.writerow([*map(_as_text, row), "", ""])
    return text.getvalue()


def _as_text(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float) and "%" in (cell.number_format or "").replace('"%"', ""):
        return f"{Decimal(repr(value)) * 100:f}%"
    if isinstance(value, float):
        return f"{Decimal(repr(value)):f}".removesuffix(".0")
    return "" if value is None else " ".join(str(value).split())
