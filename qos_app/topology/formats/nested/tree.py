"""Networks in JSON and YAML, in whichever shape: the two syntaxes give the same nested values.

The links are found by their key, at any depth. They are a list of objects or of pairs, a mapping
from each node to its neighbours, or a matrix.
"""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from qos_app.topology import limits
from qos_app.topology.draft import DEFAULTS, Announced, Draft
from qos_app.topology.errors import FileError, Place, quote
from qos_app.topology.formats import amounts, mininet
from qos_app.topology.formats.nested import json_tree, tools, tree_shapes, yaml_tree
from qos_app.topology.formats.nested.tree_shapes import neighbours
from qos_app.topology.formats.plain import matrix
from qos_app.topology.schema.fields import HOST, LINK
from qos_app.topology.schema.values import JOINED_ENDS, as_name, as_truth, is_amount, is_blank, word
from qos_app.topology.schema.vocabulary import OF_A_UNIT

_COUNT = re.compile(r"(?:n|num|numberof|total)(nodes|links|edges)|(node|link|edge)s?count")
_OWN = ("name", "description", "directed", "defaults", "nodes", "links")
_BOTH_ENDS = ("endpoints", "ends", "nodes", "switches", "between", "pair", "link", "edge")
_OF_A_HOSTS_SWITCH = re.compile(r"(?:connected|attached)?(?:to|switch)|sw|uplink|switchname")
_EXAMPLE = "{src: s1, dst: s2, delay: 5ms}"


def read_json(text: str, draft: Draft) -> None:
    draft.directed = None
    _TreeReader(draft).read(json_tree.parse(text))


def read_yaml(text: str, draft: Draft) -> None:
    draft.labelled = False
    _TreeReader(draft, text).read(yaml_tree.parse(text))


class _TreeReader:
    def __init__(self, draft: Draft, yaml: str | None = None) -> None:
        self._draft, self._yaml = draft, yaml
        self._typed = yaml is not None

    def read(self, document: Any) -> None:
        draft = self._draft
        sections = self._sections(document)
        by_word: dict[str, str] = {}
        for key in sections:
            name = "links" if word(key) == "edges" else word(key)
            if by_word.setdefault(name, key) != key:
                raise FileError(f"{name} is given twice", self._place(key))
        links = [key for key in sections if tree_shapes.LINKS.fullmatch(word(key))]
        links = (
            links or [key for key in sections if tree_shapes.NEIGHBOURS.fullmatch(word(key))][:1]
        )
        nodes = [key for key in sections if word(key) in tree_shapes.NODES]
        if "nodes" in by_word and isinstance(sections[by_word["nodes"]], list | dict):
            nodes = [by_word["nodes"], *(key for key in nodes if word(key) == "hosts")]
        collections = [sections[key] for key in (*nodes, *links)]
        limits.check("nodes and links", sum(len(c) for c in collections if isinstance(c, list)))
        tools.refuse_unreadable(sections)
        mininet.adopt_units(sections, draft)
        for key, value in sections.items():
            if key not in links and key not in nodes:
                self._read_setting(key, value, by_word)
        draft.complete = "nodes" in by_word or (self._typed and len(nodes) == 1)
        for key in nodes:
            self._read_nodes(key, sections[key], sections[links[0]] if links else None)
        if not links and any(tree_shapes.has_nested_values(sections[key]) for key in nodes):
            raise FileError(f'found nodes, but no links; expected "links:" with - {_EXAMPLE}')
        for key in links:
            self._number_by_position(sections[key])
            self._read_links(key, sections[key])
        self._attach_hosts()

    def _number_by_position(self, links: Any) -> None:
        """networkx 1 and D3 give a link's ends as positions in the list of nodes."""
        ids = list(self._draft.nodes)
        if not (isinstance(links, list) and all(isinstance(link, dict) for link in links)):
            return
        ends = [link.get(end) for link in links for end in ("source", "target")]
        positions = all(type(end) is int and 0 <= end < len(ids) for end in ends)
        if positions and not {*map(str, ends)} <= {*ids}:
            self._draft.note("read the links' ends as positions in the list of nodes, from 0")
            for link in links:
                link.update(source=ids[link["source"]], target=ids[link["target"]])

    def _attach_hosts(self) -> None:
        """A host that is in no link may name its switch itself."""
        draft = self._draft
        hosts = {node: v for node, v in draft.nodes.items() if v.get("role") == HOST}
        linked = {end for link in draft.links for end in link[:2]} if hosts else set()
        for host, values in hosts.items():
            key = next((key for key in values if _OF_A_HOSTS_SWITCH.fullmatch(word(key))), "")
            switch = str(values.get(key))
            if host in linked or not key or not (switch in linked or switch in draft.nodes):
                continue
            names = {key: "dst"} | {k: k for k in values if LINK.meaning(k) in DEFAULTS}
            names |= {k: "dst_port" for k in values if word(k) in ("port", "switchport")}
            record = {name: values.pop(key) for key, name in names.items()}
            draft.add_link(record | {"src": host, "directed": False}, f"host {quote(host)}")
            for key in names:
                draft.node_usage.unused.pop(key, None)

    def _sections(self, document: Any) -> dict[str, Any]:
        """The object that holds the links. What stands round it is named as skipped."""
        if isinstance(document, list) and not tree_shapes.wraps(document):
            return {"links": document}
        level: list[tuple[tuple[str, ...], Any]] = [((), document)]
        everything = []
        while level := [
            (at, v) for at, value in level if isinstance(v := tree_shapes.unwrapped(value), dict)
        ]:
            found = [(path, value) for path, value in level if tree_shapes.holds_links(value)]
            for path, value in () if found else level:
                if gathered := tree_shapes.with_neighbours_gathered(value):
                    self._descend(document, path)
                    return gathered
            if len(found) > 1:
                where = " and ".join(quote(".".join(path)) for path, _ in found[:2])
                raise FileError(f"{where} are two networks; keep one in the file")
            if found:
                return self._descend(document, found[0][0])
            everything += level
            level = [((*path, key), v) for path, value in level for key, v in value.items()]
        keys = list(document) if isinstance(document, dict) else []
        for key in keys if self._typed else ():
            self._refuse_misspelling(key, {})
        if self._typed and any(word(key) in tree_shapes.NODES for key in keys):
            return document
        for path, value in everything:
            if {*map(word, (*path, *value))}.isdisjoint(
                tree_shapes.NODES
            ) and tree_shapes.is_adjacency(value):
                return {"adjacency": self._descend(document, path)}
        holds = f"that holds {', '.join(map(quote, keys[:6]))}, but" if keys else "with"
        if self._typed:
            raise FileError(f'this is YAML {holds} no links; expected "links:" with - {_EXAMPLE}')
        raise FileError(f'this is JSON {holds} no links; expected node-link JSON, with "links"')

    def _descend(self, value: Any, path: tuple[str, ...]) -> dict[str, Any]:
        value = tree_shapes.unwrapped(value)
        for step in path:
            for key, other in value.items():
                if key != step:
                    self._read_setting(key, other, None)
            value = tree_shapes.unwrapped(value[step])
        return value

    def _read_setting(self, key: str, value: Any, siblings: Mapping[str, str] | None) -> None:
        draft, name = self._draft, word(key)
        if name in ("name", "description") and not isinstance(value, dict | list):
            if text := "" if value is None else str(value).strip():
                draft.about[name] = text
        elif name == "directed":
            try:
                draft.directed = as_truth(value)
            except ValueError as error:
                raise FileError(f"directed {error}", self._place(key)) from None
        elif name == "graph" and isinstance(value, dict):
            for inner, item in value.items():
                self._read_setting(inner, item, None)
        elif name == "units" and isinstance(value, dict):
            for inner, unit in value.items():
                if not draft.adopt_unit(inner, unit, quote(key)):
                    draft.skip(quote(f"{key}.{inner}"))
        elif (of := OF_A_UNIT.fullmatch(key)) and draft.adopt_unit(of[1], value, quote(key)):
            pass
        elif name in ("defaults", "default", "linkdefaults") and value:
            self._read_defaults(key, value)
        elif (count := _COUNT.fullmatch(name)) and str(value).isdecimal():
            what = "nodes" if (count[1] or count[2]).startswith("node") else "links"
            draft.announced.append(Announced(what, int(value), quote(key)))
        elif name.startswith("default") and is_amount(value) and LINK.meaning(key[7:]):
            self._read_defaults(key, {key[7:].strip("_- "): value})
        elif name != "multigraph" and not key.lower().startswith("x-"):  # a home for anchors
            if self._typed and siblings is not None:
                self._refuse_misspelling(key, siblings)
            if value not in ([], {}, "", None):
                draft.skip(quote(key))

    def _read_defaults(self, key: str, value: Any) -> None:
        draft, place = self._draft, self._place(key, value)
        if not isinstance(value, dict):
            raise FileError("write defaults as {capacity: 1Gbps}", place)
        values = draft.vocabulary.read(value, place, draft.link_usage, typed_by_hand=self._typed)
        if barred := sorted(values.keys() & {"src", "dst", "bidirectional", "key"}):
            raise FileError(f"{barred[0]} cannot have a default", place)
        draft.defaults |= values

    def _refuse_misspelling(self, key: str, siblings: Mapping[str, str]) -> None:
        absent = [name for name in _OWN if name not in siblings]
        for near in get_close_matches(word(key), absent, 1, 0.8):
            if near != word(key):
                cause = f'there is no section {quote(key)}; did you mean "{near}"?'
                raise FileError(cause, self._place(key))

    def _read_nodes(self, section: str, nodes: Any, links: Any) -> None:
        draft = self._draft
        if not isinstance(nodes, list | dict):
            if str(nodes).isdecimal() and word(section) == "nodes":
                draft.announced.append(Announced("nodes", int(nodes), self._place(section)))
            elif word(section) == "nodes" and not is_blank(nodes):
                raise FileError("write nodes as [s1, s2]", self._place(section))
            elif not is_blank(nodes):
                draft.skip(quote(section))
            return
        # In D3's older style, nodes have no ids and links give positions in the list.
        first = links[0] if isinstance(links, list) and links else None
        numbered = isinstance(first, dict) and isinstance(first.get("source"), int)
        for key, record in nodes.items() if isinstance(nodes, dict) else enumerate(nodes):
            place = self._place_in(section, nodes, key, record)
            name = key if isinstance(nodes, dict) else ""
            if isinstance(nodes, list) and not isinstance(record, dict):
                name, record = record, {}
            elif not isinstance(record, dict):
                if self._typed and word(section) == "nodes" and not is_blank(record):
                    raise FileError("write a node as s1, or as s1: {lat: 48.85, lon: 2.35}", place)
                record = {} if is_blank(record) else {"value": record}
            elif name == "" and numbered and "id" not in map(word, record):
                name = key
            self._read_node(name, record, place, word(section))

    def _read_node(self, name: Any, record: dict[str, Any], place: Place, section: str) -> None:
        draft, host = self._draft, section == "hosts"
        if isinstance(record.get("data"), dict) and "id" in record["data"]:  # as Cytoscape has it
            record = {**record, "data": None, **record["data"]} if "id" not in record else record
        record = mininet.node(record, draft)
        values = draft.node_values(record, place, typed_by_hand=self._typed)
        try:
            name = as_name(name) or values.pop("id", None)
        except ValueError as error:
            raise FileError(error, place) from None
        name = name or (values.pop("label", None) if self._typed else values.get("label"))
        name = name or (str(record["dpid"]) if "dpid" in record else None)
        if host:
            values["role"] = HOST
            if values.pop("dpid", None):  # its switch's
                draft.node_usage.unused["dpid"] = ""
        if host and name in draft.nodes:  # "hosts" may pick some of the "nodes"
            draft.nodes[name] |= values
        elif name or section == "nodes":
            draft.put_node(name, values, place)
        else:
            draft.skip(f"{section} with no name")

    def _read_links(self, section: str, links: Any) -> None:
        if isinstance(links, dict):
            self._read_mapping(section, links)
        elif not isinstance(links, list):
            if not is_blank(links):
                raise FileError(f"write each link as - {_EXAMPLE}", self._place(section))
        elif square := tree_shapes.as_matrix(section, links):
            matrix.read(square, self._draft)
        elif tree_shapes.NEIGHBOURS.fullmatch(word(section)) and len(links) == len(
            listed := self._listed()
        ):
            self._read_mapping(section, dict(zip(listed, links, strict=True)))
        else:
            links.reverse()
            for index in range(len(links)):  # popped, so that a large network is not held twice
                entry = links.pop()
                self._read_link(entry, self._place_in(section, links, index, entry))

    def _listed(self) -> list[str]:
        return [node for node, values in self._draft.nodes.items() if values.get("role") != HOST]

    def _read_mapping(self, section: str, links: dict[str, Any]) -> None:
        draft = self._draft
        if all(map(self._is_link, links.values())):  # each link under a name of its own
            for key, entry in links.items():
                self._read_link(entry, self._place_in(section, links, key, entry))
            draft.skip(*["the links' names"] * bool(links))
            return
        if all(re.fullmatch(r"[^-,:]+[-,:]+[^-,:]+", key) for key in links) and all(
            map(tree_shapes.is_values, links.values())
        ):
            for key, entry in links.items():  # {"s1-s2": {...}}
                ends = [end.strip("()'> ") for end in re.split(r"[-,:]+", key)]
                self._read_link([*ends, entry], self._place_in(section, links, key, entry))
            return
        draft.by_direction = True
        draft.complete = bool(draft.nodes) and draft.complete
        draft.directed = None if self._typed and not draft.directed else draft.directed
        limits.check("nodes and links", sum(len(v) for v in links.values() if isinstance(v, dict)))
        for node in () if draft.nodes else links:
            draft.add_node({"id": node}, self._place_in(section, links, node, None))
        for node, other, values in neighbours(links):
            place = self._place_in(section, links, node, links[node])
            keyed = isinstance(values, dict) and values and all(map(str.isdecimal, values))
            for each in values.values() if keyed else [values]:  # a multigraph's keys
                self._read_link([node, other, *(each if isinstance(each, list) else [each])], place)

    def _is_link(self, entry: Any) -> bool:
        if not isinstance(entry, dict):
            return False
        plain = [key for key, value in entry.items() if len(key) > 1 or isinstance(value, str)]
        return {"src", "dst"} <= set(map(self._draft.vocabulary.meaning, plain))

    def _read_link(self, entry: Any, place: Place) -> None:
        draft = self._draft
        if isinstance(entry, dict):
            if outside := tools.leads_out_of_the_lab(entry, draft):
                return draft.skip(f"the links to {quote(outside)}")
            pairs = [k for k, value in entry.items() if isinstance(value, list) and len(value) == 2]
            if pairs and (word(pairs[0]) in _BOTH_ENDS and not self._is_link(entry)):
                entry = [*entry[pairs[0]], {k: v for k, v in entry.items() if k != pairs[0]}]
        elif isinstance(entry, str) and (ends := JOINED_ENDS.fullmatch(entry)):
            entry = [ends[1], ends[2], {"directed": True} if re.search("[^<-]-+>", entry) else {}]
        if isinstance(entry, list) and len(entry) >= 2:
            entry = self._record_of(entry, place)
        if not isinstance(entry, dict):
            raise FileError(f"{quote(entry)} is not a link; write {_EXAMPLE}", place)
        for key, value in entry.items() if self._typed else ():
            if key[:1].isdigit() and not value:
                raise FileError(
                    f"the comma before {quote(key)} ends a value; write 2.5, not 2,5", place
                )
            if ":" in key and not value:
                raise FileError(f"{quote(key)} needs a space after the colon", place)
        if any(isinstance(value, dict) for value in entry.values()):
            entry = tools.with_plain_ends(entry, place, draft)
        draft.add_link(mininet.link(entry, draft), place, typed_by_hand=self._typed)

    def _record_of(self, entry: list[Any], place: Place) -> dict[str, Any]:
        """A link given as two nodes, then amounts, then a mapping of options."""
        draft = self._draft
        options = entry[-1] if len(entry) > 2 and isinstance(entry[-1], dict) else None
        cells = entry[2 : None if options is None else -1]
        if (assignment := draft.vocabulary.assignment) and cells:
            assignment.list_after_ends()
            names = [f"column {number + 3}" for number in range(len(cells))]
        elif 0 < len(cells) <= 2 and draft.dialect == mininet.P4:
            draft.note("read the values after a link's nodes as delay and bandwidth, as P4 does")
            names = ["delay", "bw"][: len(cells)]
        else:
            names = amounts.names(["0" if is_blank(cell) else cell for cell in cells], place)
            if "cost" in names:
                draft.note(
                    f"read the bare number of each link as its cost; {amounts.advice(names)}"
                )
        record = dict(zip(["src", "dst", *names], entry, strict=False))
        return record | {key: value for key, value in (options or {}).items() if key not in record}

    def _place(self, key: str, value: Any = None) -> Place:
        if line := getattr(value, "line", None):
            return line
        text = self._yaml or ""
        match = re.search(rf"^[ \"']*{re.escape(key)}[ \"']*:", text, re.MULTILINE)
        return text.count("\n", 0, match.start()) + 1 if match else quote(key)

    @staticmethod
    def _place_in(section: str, collection: Any, key: object, entry: Any) -> Place:
        line = getattr(entry, "line", None) or getattr(collection, "line", None)
        return line or f"{section}[{key if isinstance(key, int) else quote(key)}]"
