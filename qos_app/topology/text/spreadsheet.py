"""Writes CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

from qos_app.topology.errors import blame
from qos_app.topology.text.encoding import write_text


def as_text(name: object) -> str:
    """A name that a spreadsheet will not run as a formula. Reading it back undoes the change."""
    text = str(name)
    return f"'{text}" if text.lstrip("'").startswith(("=", "+", "-", "@")) else text


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """Text is quoted, and none of it is left as a spreadsheet would run it."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(
        [as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    text = buffer.getvalue()
    with blame(path):
        # Excel needs the byte-order mark to read names that are not ASCII.
        write_text(path, [text], "utf-8" if text.isascii() else "utf-8-sig")
