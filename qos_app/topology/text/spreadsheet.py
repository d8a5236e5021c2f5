"""Writes CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

from qos_app.topology.errors import blame
from qos_app.topology.text.encoding import write_text


def as_csv(rows: Iterable[Iterable[object]]) -> str:
    """Text is quoted, and gets an apostrophe if it looks like a formula. Reading undoes that."""

    def safe(cell: object) -> object:
        formula = isinstance(cell, str) and cell.lstrip("'").startswith(("=", "+", "-", "@"))
        return f"'{cell}" if formula else cell

    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(safe, row) for row in rows)
    return text.getvalue()


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    text = as_csv(rows)
    with blame(path):
        # Excel needs the byte-order mark to read names that are not ASCII.
        write_text(path, [text], "utf-8" if text.isascii() else "utf-8-sig")
