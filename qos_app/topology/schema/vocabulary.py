"""What a column or a key means, whatever it is called and whichever unit it is in."""

import copy
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from qos_app.topology import limits
from qos_app.topology.errors import FileError, Place, quote
from qos_app.topology.schema.columns import SKIP, Assignment, Columns, ColumnSpec, flag, named
from qos_app.topology.schema.values import as_written, is_blank
from qos_app.units import USUAL, Notation, Quantity

OF_A_UNIT = re.compile(r"(.+?)[ _-]?units?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Field:
    """Words are in lower case, without punctuation. The field's own name outranks `synonyms`.

    One of `guesses`, or a key inside a nested value, counts only if nothing else gives the field.
    """

    name: str
    kind: Quantity | Callable[[Any], Any]
    synonyms: str = ""
    guesses: str = ""
    may_be_nested: bool = True
    # Whether only the whole file can tell the unit of a bare number, which is then a Unitless.
    unit_varies: bool = False


class Unitless(float):
    """A number whose unit is still to be decided."""


class Column(NamedTuple):
    key: str
    field: Field | None
    unit: str = ""
    guessed: bool = False
    # The attribute that keeps a value which is no field, if not `key`. SKIP keeps nothing.
    kept_as: str = ""
    # The key that gives each record's unit, as "bw_unit" does for "bw".
    unit_key: str = ""


class KeyUsage:
    """What became of the keys of all records read so far."""

    def __init__(self) -> None:
        # Each key that gave no field, with one of its values.
        self.unused: dict[str, Any] = {}
        # Each key that was taken for a field which it does not plainly name.
        self.guessed: dict[str, str] = {}


class _Nested(str):
    """A key such as "opts.bw", which stands for record["opts"]["bw"]."""

    path: tuple[str, ...]


class Vocabulary:
    """The fields that one kind of record may have."""

    def __init__(self, *fields: Field, filler: str = "", assignable: bool = False) -> None:
        """`assignable` says that --columns applies, so that a refusal may offer it."""
        self.fields = {field.name: field for field in fields}
        self._assignable = assignable
        self.assignment: Assignment | None = None
        self._units: Mapping[str, str] = {}
        self._filler = set(filler.split())
        self._by_word = {
            word: field
            for field in fields
            for word in (field.name.replace("_", ""), *field.synonyms.split())
        }
        self._by_guess = {word: field for field in fields for word in field.guesses.split()}
        self.columns = lru_cache(maxsize=256)(self._columns)

    def assigned(self, columns: Columns) -> "Vocabulary":
        """A copy that reads columns as the user has assigned them."""
        assignment = Assignment(columns, self.meaning)
        for entry in assignment.entries:
            kind = self.fields[entry.name].kind if entry.name in self.fields else None
            if entry.unit and not (isinstance(kind, Quantity) and kind.knows(entry.unit)):
                raise FileError(
                    f"{quote(entry.unit)} in --columns is no unit of {quote(entry.name)}"
                )
        return self._copy(assignment=assignment)

    def with_units(self, **units: str) -> "Vocabulary":
        """A copy in which these are the units of bare numbers."""
        return self._copy(_units={**self._units, **units})

    def _copy(self, **changes: Any) -> "Vocabulary":
        other = copy.copy(self)
        vars(other).update(changes, columns=lru_cache(maxsize=256)(other._columns))
        return other

    def read(
        self,
        record: Mapping[str, Any],
        place: Place,
        usage: KeyUsage | None = None,
        *,
        typed_by_hand: bool = False,
        ordered: bool = False,
        notation: Notation = USUAL,
    ) -> dict[str, Any]:
        """Give a record's values their proper names and units. Blank values are left out."""
        if not ordered and any(isinstance(value, dict) for value in record.values()):
            record = dict(_flattened(record))
        usage = usage or KeyUsage()
        values: dict[str, Any] = {}
        try:
            columns = self.columns(tuple(record), typed_by_hand, ordered)
        except FileError as fault:
            raise FileError(fault, place) from None
        for column, (key, value) in zip(columns, record.items(), strict=True):
            if value is None or value == "":
                continue
            if field := column.field:
                unit = (
                    str(record[column.unit_key] or column.unit) if column.unit_key else column.unit
                )
                try:
                    parsed = _parse(field, value, unit, notation)
                except ValueError as error:
                    if is_blank(value):
                        continue
                    if not column.guessed:
                        advice = "" if isinstance(field.kind, Quantity) else self._way_round(column)
                        raise FileError(f"{key} {error}{advice}", place) from None
                else:
                    if parsed not in ("", []):
                        values[field.name] = parsed
                    if column.guessed:
                        usage.guessed[key] = field.name
                    continue
            if not column.kept_as:
                usage.unused.setdefault(key, value)
            name = column.kept_as or key
            outermost = name.path[0] if isinstance(name, _Nested) else name
            if column.kept_as != SKIP and outermost not in self.fields:
                _keep(values, name, as_written(value, notation) if typed_by_hand else value)
        return values

    def recognise(self, key: str) -> Column:
        """Find the field and the unit in a key such as "Latency (us)" or "bw_gbps"."""
        if self.assignment and (entry := self.assignment.by_name(key)):
            return self._as_assigned(key, entry)
        if column := self._spelt_out(key, self._by_word):
            return column
        last = key.rpartition(".")[2]
        inner = self._spelt_out(last, self._by_word) if last != key else None
        column = inner or self._spelt_out(last, self._by_guess)
        if column and column.field and (last == key or column.field.may_be_nested):
            return column._replace(key=key, guessed=True)
        bracketed = re.fullmatch(
            r"(.+?)[(\[](.*)[)\]]\s*", unicodedata.normalize("NFKC", key[:100])
        )
        column = self.recognise(bracketed[1]) if bracketed else Column(key, None)
        field = None if column.guessed else column.field
        if bracketed and field and isinstance(field.kind, Quantity) and field.kind.factors:
            raise FileError(
                f"{quote(bracketed[2])} in {quote(key)} is no unit of {field.name}, "
                f"as in {field.kind.example}{self._way_round(Column(key, field))}"
            )
        return Column(key, field)

    def meaning(self, key: str) -> str | None:
        """The name of the field that a key gives, if any."""
        try:
            field = self.recognise(key).field
        except FileError:
            return None
        return field.name if field else None

    def paired(self, keys: Sequence[str]) -> tuple[str, str] | None:
        """Two keys such as Router1 and Router2, or i and j, if no key names an end."""
        meanings = [self.meaning(key) for key in keys[:4]]
        if "src" not in self.fields or {"src", "dst"} & set(meanings):
            return None
        columns = list(zip(keys, meanings, strict=False))
        # As in "node_id1, port_id1, node_id2, port_id2".
        with_ports = (
            [(columns[0], columns[2])] if meanings[1::2] == ["src_port", "dst_port"] else []
        )
        for (one, first), (other, second) in (*with_ports, *pairwise(columns)):
            alike = len(one) == len(other) and sum(map(str.__ne__, one, other)) == 1
            if alike and not first and not second and one[0].isalpha() and one + other != "xy":
                return one, other
        return None

    def flag(self, *entries: ColumnSpec) -> str:
        """The --columns that is in force, with these entries added."""
        given = self.assignment.entries if self.assignment else []
        names = {entry.name for entry in entries} - {SKIP}
        return flag(*(entry for entry in given if entry.key or entry.name not in names), *entries)

    def _way_round(self, column: Column) -> str:
        if not self._assignable or not column.field or column.field.name in ("src", "dst"):
            return ""
        return "" if self.assignment else f"; {flag(named(SKIP, column.key))} leaves it out"

    def _spelt_out(self, key: str, known: Mapping[str, Field]) -> Column | None:
        words = _words(key)
        for cut in range(len(words), 0, -1):
            name = [word.casefold() for word in words[:cut]]
            bare = "".join(word for word in name if word not in self._filler)
            if field := known.get("".join(name)) or known.get(bare):
                unit = "".join(word for word in words[cut:] if word.lower() != "in")
                if not unit or (isinstance(field.kind, Quantity) and field.kind.knows(unit)):
                    return Column(key, field, unit)
        return None

    def _as_assigned(self, key: str, entry: ColumnSpec) -> Column:
        if not (field := self.fields.get(entry.name)):
            return Column(key, None, kept_as=entry.name)
        unit, last = entry.unit, "".join(_words(key)[-1:])
        if not unit and isinstance(field.kind, Quantity) and field.kind.knows(last):
            unit = last if len(last) > 1 or key.endswith((")", "]", "%", "_s")) else ""
        return Column(key, field, unit)

    def _columns(
        self, keys: tuple[str, ...], typed_by_hand: bool, ordered: bool = False
    ) -> list[Column]:
        limits.check("columns", len(keys))
        entries = {}
        if self.assignment:
            entries = self.assignment.match(keys, [self.meaning(key) for key in keys], ordered)
        assigned = {index: self._as_assigned(keys[index], e) for index, e in entries.items()}
        columns = [assigned.get(index) or self.recognise(key) for index, key in enumerate(keys)]
        if not any(column.field and column.field.name in ("src", "dst") for column in columns):
            for key, end in zip(self.paired(keys) or (), ("src", "dst"), strict=False):
                columns[keys.index(key)] = Column(key, self.fields[end], guessed=True)
        for field in self.fields.values():
            rivals = [column for column in columns if column.field is field]
            if len(rivals) > 1:
                chosen = [column for column in rivals if column in assigned.values()]
                winner = chosen[0] if chosen else self._winner(field, rivals)
                columns = [
                    Column(column.key, None) if column in rivals and column != winner else column
                    for column in columns
                ]
        if typed_by_hand and not self.assignment:
            self._refuse_misspellings(columns)
        for index, key in enumerate(keys):
            of = OF_A_UNIT.fullmatch(key) if index not in assigned else None
            at = keys.index(of[1]) if of and of[1] in keys else None
            if at is not None and _is_bare_amount(columns[at]):
                columns[at] = columns[at]._replace(unit_key=key)
                columns[index] = Column(key, None, kept_as=SKIP)
        return [
            column._replace(unit=self._units.get(column.field.name, ""))
            if column.field and not column.unit
            else column
            for column in columns
        ]

    def _winner(self, field: Field, rivals: list[Column]) -> Column | None:
        rivals = [column for column in rivals if not column.guessed]
        if len(rivals) < 2:
            return rivals[0] if rivals else None
        proper = [column for column in rivals if column.key.lower().startswith(field.name)]
        proper = proper or [column for column in rivals if column.key in ("source", "target")]
        if len(proper) != 1:
            both = " and ".join(quote(column.key) for column in rivals)
            choice = self.flag(named(field.name, rivals[0].key))
            advice = f"choose as in {choice}" if self._assignable else "remove one"
            raise FileError(f"{both} each give the {field.name}; {advice}")
        return proper[0]

    def _refuse_misspellings(self, columns: Iterable[Column]) -> None:
        """An unknown key is kept, unless it is a slip for a field that would then be assumed."""
        given = {column.field for column in columns}
        wanted = [word for word, field in self._by_word.items() if field not in given]
        for column in columns:
            word = re.sub(r"[(\[].*|[\W_]", "", column.key[:100].casefold())
            if column.field or len(word) < 4 or any(map(str.isdigit, word)):
                continue
            for near in get_close_matches(word, wanted, 1, 0.8):
                if abs(len(near) - len(word)) < 2:
                    meant = self._by_word[near].name
                    remedy = f" Rename it, or give {flag(named(meant, column.key))}"
                    advice = remedy if self._assignable else ""
                    raise FileError(
                        f'{quote(column.key)} is not known; did you mean "{meant}"?{advice}'
                    )


def _is_bare_amount(column: Column) -> bool:
    return bool(column.field and isinstance(column.field.kind, Quantity) and not column.unit)


def _parse(field: Field, value: Any, unit: str, notation: Notation) -> Any:
    if not isinstance(field.kind, Quantity):
        return field.kind(value)
    if field.unit_varies and not unit and str(value).rstrip()[-1:].isdigit():
        return Unitless(_in_percent_too(field.kind).parse(value, "", notation))
    return field.kind.parse(value, unit, notation)


@lru_cache
def _in_percent_too(quantity: Quantity) -> Quantity:
    return replace(quantity, most=100)


def _words(key: str) -> list[str]:
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", unicodedata.normalize("NFKC", key[:100]))
    # "% loss" is "loss %"
    return sorted(re.findall(r"[^\W_]+(?:/[^\W_]+)?|%", text), key="%".__eq__)


def _flattened(record: Mapping[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict) and value.keys() in ({"value", "unit"}, {"value", "units"}):
            value = f"{value['value']} {value.get('unit') or value.get('units') or ''}"
        if isinstance(value, dict) and value:
            yield from _flattened(value, (*path, str(name)))
        elif path:
            key = _Nested(".".join((*path, str(name))))
            key.path = (*path, str(name))
            yield key, value
        elif value != {}:
            yield name, value


def _keep(values: dict[str, Any], key: str, value: Any) -> None:
    *outer, last = key.path if isinstance(key, _Nested) else (key,)
    for name in outer:
        values = values.setdefault(name, {})
    values[last] = value
