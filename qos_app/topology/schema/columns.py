"""What `--columns` says: which column or key holds which value, and in which unit."""

import re
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from qos_app.topology.errors import FileError, quote
from qos_app.topology.schema.values import word

Columns = str | Iterable[str] | Mapping[str, str]

SKIP = "skip"
_SKIPS = ("", "-", "_", SKIP)


class ColumnSpec(NamedTuple):
    name: str
    unit: str = ""
    # The column's heading or number. Empty if the entry goes by its place in the list.
    key: str = ""

    def __str__(self) -> str:
        key, unit = self.key and f"={self.key}", self.unit and f":{self.unit}"
        return f"{self.name}{key}{unit}"


class Assignment:
    """Columns in order ("src,dst,delay:us"), by name ("delay=rtt:us"), or only a unit ("loss:%").

    `proper` gives the field's own name for a word, or None if the word names no field.
    """

    def __init__(self, columns: Columns, proper: Callable[[str], str | None]) -> None:
        if isinstance(columns, Mapping):
            columns = [f"{name}={key}" for name, key in columns.items()]
        texts = columns.split(",") if isinstance(columns, str) else map(str, columns)
        self.entries = [_entry(text, proper) for text in texts]
        names = [entry.name for entry in self.entries if entry.name != SKIP]
        if twice := [name for name in names if names.count(name) > 1]:
            raise FileError(f"--columns names {twice[0]} twice")
        self.listed = [entry for entry in self.entries if not entry.key]
        self.in_order = {"src", "dst"} <= {entry.name for entry in self.listed}
        self._matched: set[ColumnSpec] = set()
        self._keys: dict[str, None] = {}

    def list_after_ends(self) -> None:
        """Where columns have no names, a list without the ends starts at the third."""
        if self.listed and not {"src", "dst"} & {entry.name for entry in self.entries}:
            self.listed[:0] = ColumnSpec("src"), ColumnSpec("dst")
            self.in_order = True

    def by_name(self, key: str) -> ColumnSpec | None:
        return next((e for e in self.entries if e.key and word(e.key) == word(key)), None)

    def match(
        self, keys: Sequence[str], meanings: Sequence[str | None], ordered: bool
    ) -> dict[int, ColumnSpec]:
        """The entry for each column that has one. `meanings` are the fields that `keys` name.

        A list goes by place, unless the columns have its names already. In an `ordered` record,
        which is a table's row, one entry for each column always goes by place.
        """
        known = all(entry.name in meanings for entry in self.listed)
        if self.in_order and (not known or (ordered and len(self.listed) == len(keys))):
            found = dict(zip(range(len(keys)), self.listed, strict=False))
        else:
            found = {meanings.index(e.name): e for e in self.listed if e.name in meanings}
        numbered = {entry.key: entry for entry in self.entries}
        for index, key in enumerate(keys):
            if entry := self.by_name(key) or numbered.get(str(index + 1)):
                found[index] = entry
        self._matched.update(found.values())
        self._keys.update(dict.fromkeys(keys))
        return found

    def check_all_matched(self) -> None:
        for entry in self.entries:
            if entry not in self._matched and entry != ColumnSpec(SKIP):
                there = ", ".join(map(quote, list(self._keys)[:20])) or "nothing"
                raise FileError(
                    f"no column fits {quote(entry)} of --columns; the links have {there}"
                )


def flag(*entries: object) -> str:
    """The option as it has to be typed."""
    return f"--columns {shlex.quote(','.join(map(str, entries)))}"


def named(name: str, key: str) -> ColumnSpec:
    """The entry that reads the column `key` as `name`."""
    return ColumnSpec(name, key=" ".join(re.sub(r"[,:=\x00-\x1f]", " ", key[:100]).split()))


def _entry(text: str, proper: Callable[[str], str | None]) -> ColumnSpec:
    left, _, right = text.partition("=")
    (name, _, unit), (key, _, key_unit) = left.partition(":"), right.partition(":")
    name, key = name.strip(), key.strip()
    if key and name not in _SKIPS and not proper(name) and proper(key):
        name, key = key, name  # written as COLUMN=FIELD
    name = SKIP if name in _SKIPS else proper(name) or name
    return ColumnSpec(name, (unit or key_unit).strip(), key)
