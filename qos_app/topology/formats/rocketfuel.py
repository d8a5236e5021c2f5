"""Rocketfuel's inferred backbones: latencies.intra (ms) and weights.intra, one direction a line."""

import re
from collections.abc import Iterator
from pathlib import Path

from qos_app.topology.draft import Draft
from qos_app.topology.errors import FileError, blame, count
from qos_app.topology.text import lines, read_text
from qos_app.units import DELAY, NUMBER, Quantity, UnitError

_WHICH = re.compile(r"latencies|weights", re.IGNORECASE)
_OTHER = {"latencies": "weights", "weights": "latencies"}
_FIELDS = {"latencies": ("delay", DELAY), "weights": ("cost", NUMBER)}


def read(text: str, draft: Draft) -> None:
    """Read one of the two files, and the other if it lies beside it."""
    which = _WHICH.search(draft.path.name)
    if not which:
        raise FileError('the name must say whether the values are "latencies" or "weights"')
    mine = which[0].lower()
    draft.directed = True
    draft.about["name"] = draft.path.resolve().parent.name
    field, quantity = _FIELDS[mine]
    other_field, other_quantity = _FIELDS[_OTHER[mine]]

    others: dict[tuple[str, str], list[float]] = {}
    if beside := _find(draft.path, _WHICH.sub(_OTHER[mine], draft.path.name, count=1)):
        with blame(beside):
            other_text = read_text(beside, draft.encoding, draft.notes)
            for _, src, dst, value in reversed(list(_rows(other_text, other_quantity))):
                others.setdefault((src, dst), []).append(value)
    for line, src, dst, value in _rows(text, quantity):
        values = others.get((src, dst))
        record = {"src": src, "dst": dst, field: value}
        draft.add_link(record | {other_field: values.pop() if values else None}, line)

    rest = [(*ends, value) for ends, values in others.items() for value in reversed(values)]
    for src, dst, value in rest:
        draft.add_link({"src": src, "dst": dst, other_field: value}, f"in {beside}")
    if rest:
        draft.notes.append(f"only {beside} has {count(len(rest), 'link')}")


def _find(path: Path, name: str) -> Path | None:
    return next((file for file in path.parent.iterdir() if file.name.lower() == name.lower()), None)


def _rows(text: str, quantity: Quantity) -> Iterator[tuple[int, str, str, float]]:
    for line, content in lines(text):
        if content.startswith("#"):
            continue
        cells = content.split()
        if len(cells) != 3:
            raise FileError("expected three values: from, to and a number", line)
        try:
            yield line, cells[0], cells[1], quantity.parse(cells[2])
        except UnitError as error:
            raise FileError(error, line) from None
