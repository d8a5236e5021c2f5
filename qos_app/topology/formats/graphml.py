"""GraphML, streamed: networkx's reader holds the whole document and cannot name a line."""

import re
from typing import Any
from xml.etree.ElementTree import Element

from qos_app.topology.draft import Draft
from qos_app.topology.errors import FileError, quote
from qos_app.topology.formats.xml_stream import elements
from qos_app.topology.schema.values import as_written

_STRUCTURE = ("id", "source", "target", "directed", "edgedefault")


class _Keys:
    """The <key> declarations, which give each <data> its name, type and default."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._keys: dict[str, Element] = {}
        self._defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}, "graph": {}}

    def declare(self, key: Element) -> None:
        self._keys[key.get("id", "")] = key
        for owner, defaults in self._defaults.items():
            if key.get("for", "all") in (owner, "all") and (text := key.findtext("default")):
                defaults.update([self._entry(key, text)])

    def record(self, element: Element, line: int) -> dict[str, Any]:
        record = dict(self._defaults[element.tag])
        for data in element.findall("data"):
            key = self._keys.get(data.get("key", ""))
            if key is None:
                raise FileError(f"no <key> declares the data {quote(data.get('key'))}", line)
            if data.text:
                record.update([self._entry(key, data.text)])
            elif label := data.findtext(".//NodeLabel") or data.findtext(".//EdgeLabel"):
                record.setdefault("label", label)  # as yEd writes it
            elif len(data):
                self._draft.skip(f"<{data[0].tag}>")
        self._draft.skip(*(f"<{child.tag}>" for child in element if child.tag != "data"))
        # Files made by hand put values into the tag itself.
        own = {key: text for key, text in element.attrib.items() if key not in _STRUCTURE}
        return as_written(own) | record

    @staticmethod
    def _entry(key: Element, text: str) -> tuple[str, Any]:
        textual = key.get("attr.type", "string") == "string"
        return key.get("attr.name", key.get("id", "")), text if textual else as_written(text)


def read(text: str, draft: Draft) -> None:
    keys = _Keys(draft)
    graphs = 0
    for element, parent, line in elements(text, ("key", "graph", "node", "edge", "hyperedge")):
        if element.tag == "key":
            keys.declare(element)
        elif element.tag == "node":
            draft.add_node(keys.record(element, line) | {"id": element.get("id")}, line)
        elif element.tag == "edge":
            record = keys.record(element, line)
            record.update(src=element.get("source"), dst=element.get("target"))
            if "directed" in element.attrib:
                record["directed"] = element.get("directed")
            draft.add_link(record, line)
        elif element.tag == "hyperedge":
            raise FileError(
                "a hyperedge is no link; join its nodes through a node of its own", line
            )
        elif parent.tag == "graphml":
            graphs += 1
            if graphs > 1:
                raise FileError("a second graph starts here", line)
            draft.directed = element.get("edgedefault", "").strip().lower() == "directed"
            draft.describe(keys.record(element, line))
    if not graphs:
        root = re.search(r"<([^\s?!>/]+)", re.sub(r"(?s)<!--.*?-->", "", text[:10_000]))
        kind = f" of the kind {quote(root[1])}" if root else ""
        raise FileError(f"this is XML{kind}, neither GraphML nor an SNDlib network nor GEXF")
