"""YAML as plain text values that remember their line.

PyYAML's own loaders would turn the node NO into False and 010 into 8, keep the last of two equal
keys without a word, and need gigabytes for a million links. So only its parser is used.
"""

import sys
from collections.abc import Iterator
from typing import Any

import yaml

from qos_app.topology import limits
from qos_app.topology.errors import FileError, quote

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class Map(dict[str, Any]):
    __slots__ = ("line",)
    line: int


class List(list[Any]):
    __slots__ = ("line",)
    line: int


def parse(text: str) -> Any:
    """The one document in `text`, made of Map, List and str."""
    events = yaml.parse(text, _LOADER)
    composer = _Composer(events)
    documents = []
    try:
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                if document := composer.compose(next(events), 1):
                    documents.append(document)
                if len(documents) > 1:
                    raise FileError("a second YAML document starts here", _line(event))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        tabs = line and "\t" in "".join(text.split("\n", line)[line - 1 : line])
        advice = "; indent with spaces, not tabs" if tabs else ""
        raise FileError(f"not valid YAML: {error.problem}{advice}", line) from None
    except yaml.YAMLError as error:
        raise FileError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    return documents[0] if documents else ""


class _Composer:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        # Each anchor's value, how many values that stands for, and how deep they are nested.
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = self._repeated = self._deepest = 0

    def compose(self, event: Any, depth: int) -> Any:
        kind = type(event)
        if kind is yaml.AliasEvent:
            return self._repeat(event, depth)
        before, deepest = self._values, self._deepest
        self._values += 1
        self._deepest = depth
        if kind is yaml.ScalarEvent:
            value: Any = sys.intern(event.value)
        else:
            limits.check("levels of nesting", depth, _line(event))
            value = self._map(depth) if kind is yaml.MappingStartEvent else self._list(depth)
            value.line = _line(event)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before, self._deepest - depth
        self._deepest = max(deepest, self._deepest)
        return value

    def _repeat(self, event: Any, depth: int) -> Any:
        if event.anchor not in self._anchors:
            raise FileError(f"*{event.anchor} refers to no earlier anchor", _line(event))
        value, size, height = self._anchors[event.anchor]
        self._values += size
        self._repeated += size
        self._deepest = max(self._deepest, depth + height)
        limits.check("values repeated by aliases", self._repeated, _line(event))
        limits.check("levels of nesting", self._deepest, _line(event))
        return value

    def _list(self, depth: int) -> List:
        items = List()
        while type(event := next(self._events)) is not yaml.SequenceEndEvent:
            items.append(self.compose(event, depth + 1))
        return items

    def _map(self, depth: int) -> Map:
        entries, merges = Map(), False
        while type(event := next(self._events)) is not yaml.MappingEndEvent:
            key = self.compose(event, depth + 1)
            if not isinstance(key, str):
                raise FileError("a key must be plain text", _line(event))
            if key in entries:
                raise FileError(f"{quote(key)} is given twice", _line(event))
            merges |= key == "<<" and not getattr(event, "style", None)  # in quotes, it is a name
            entries[key] = self.compose(next(self._events), depth + 1)
        merged = entries.pop("<<") if merges else []
        for source in merged if isinstance(merged, list) else [merged]:
            if not isinstance(source, dict):
                raise FileError("<< must be followed by a mapping", _line(event))
            for key, value in source.items():
                entries.setdefault(key, value)
        return entries


def _line(event: Any) -> int:
    return event.start_mark.line + 1
