"""SNDlib networks, in the native format and in XML, and the demands that come with them."""

import re
from collections.abc import Iterator, Sequence

from qos_app.topology.draft import Draft
from qos_app.topology.errors import FileError, count, quote
from qos_app.topology.formats.xml_stream import elements
from qos_app.topology.text import lines
from qos_app.units import NUMBER, UnitError

_DEMANDS = "the demands (--requests reads them)"
_OF_A_LINK = (
    *("source", "target", "routingCost", "setupCost", "preInstalledModule", "additionalModules"),
)
_UNIT = re.compile(r"([KMGT]?BIT)PERSEC", re.IGNORECASE)
_SECTION = re.compile(r"([A-Za-z_]+)\s*\(")
_NODE = re.compile(r"([^\s()]+)(?:\s*\(\s*([^\s()]+?),?\s+([^\s()]+)\s*\))?")
_LINK = re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)([^()]*)\(([^()]*)\)")
_DEMAND = re.compile(r"([^\s()]+)\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*\S+\s+(\S+)\s+(\S+)")


class _Links:
    """What both syntaxes mean by a link."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._unit = "Mbit"
        self._planned = 0
        draft.directed = None  # left to a separate model file, so some networks list both ways

    def set_unit(self, name: str, line: int) -> None:
        self._unit = _unit(name, line)

    def add(
        self, ends: Sequence[str | None], cost: str, installed: str, modules: list[str], line: int
    ) -> None:
        try:
            routing_cost, capacity, *options = map(NUMBER.parse, (cost, installed, *modules))
        except UnitError as error:
            raise FileError(error, line) from None
        if not capacity and options:
            capacity = min(options)
            self._planned += 1
        record = {"src": ends[0], "dst": ends[1], "cost": routing_cost or None}
        self._draft.add_link(record | {f"capacity ({self._unit})": capacity or None}, line)

    def finish(self) -> None:
        self._draft.skip("module and set-up costs")
        if self._planned:
            links = count(self._planned, "link")
            self._draft.notes.append(f"gave {links} with no installed capacity the smallest module")


def read_native(text: str, draft: Draft) -> None:
    links = _Links(draft)
    draft.geographic = True
    for section, line, content in _native_lines(text):
        if section == "UNIT":
            links.set_unit(content, line)
        elif section == "NODES":
            if not (match := _NODE.fullmatch(content)):
                raise FileError("expected a node as: name ( longitude latitude )", line)
            draft.add_node({"id": match[1], "x": match[2], "y": match[3]}, line)
        elif section == "LINKS":
            match = _LINK.fullmatch(content)
            if not match or len(values := match[3].split()) != 4:
                raise FileError("expected a link as: id ( from to ) four numbers ( modules )", line)
            links.add(match.group(1, 2), values[2], values[0], match[4].split()[::2], line)
        else:
            draft.skip(_DEMANDS if section == "DEMANDS" else f"the section {section}")
            if section in ("DEMANDS", "ADMISSIBLE_PATHS") and draft.links:
                if re.search(r"ADMISSIBLE_PATHS\s*\(\s*[^\s)]", text):
                    draft.skip("the section ADMISSIBLE_PATHS")
                break
    links.finish()


def native_demands(text: str) -> Iterator[tuple[int, dict[str, str | None]]]:
    unit = "Mbit"
    for section, line, content in _native_lines(text):
        if section == "UNIT":
            unit = _unit(content, line)
        elif section == "DEMANDS":
            if not (match := _DEMAND.fullmatch(content)):
                raise FileError("expected a demand as: id ( from to ) unit value hops", line)
            yield line, _demand(match.groups(), unit)
        elif section == "ADMISSIBLE_PATHS":
            return


def xml_demands(text: str) -> Iterator[tuple[int, dict[str, str | None]]]:
    unit = "Mbit"
    for element, _, line in elements(text, ("unit", "demand")):
        if element.tag == "demand":
            parts = map(element.findtext, ("source", "target", "demandValue", "maxPathLength"))
            yield line, _demand((element.get("id"), *parts), unit)
        elif element.text:
            unit = _unit(element.text, line)


def _demand(parts: Sequence[str | None], unit: str) -> dict[str, str | None]:
    record = dict(zip(("name", "src", "dst", f"demand ({unit})", "max_hops"), parts, strict=True))
    return record | {"max_hops": None} if str(parts[-1]).upper() == "UNLIMITED" else record


def _unit(name: str, line: int) -> str:
    if not (match := _UNIT.fullmatch(name.strip())):
        raise FileError(f"the unit {quote(name)} is not one such as MBITPERSEC", line)
    return match[1]


def _native_lines(text: str) -> Iterator[tuple[str, int, str]]:
    """Each line inside a section, with the section's name. META's unit comes under UNIT."""
    section, opened = "", 0
    for line, content in lines(text):
        content = content.partition("#")[0].strip()
        if not content or content.startswith("?"):
            continue
        key, _, value = content.partition("=")
        if not section:
            if not (match := _SECTION.fullmatch(content)):
                raise FileError(f'expected a section such as "NODES (", not {quote(content)}', line)
            section, opened = match[1].upper(), line
        elif content == ")":
            section = ""
        elif section == "META" and key.strip().lower() == "unit" and value:
            yield "UNIT", line, value
        else:
            yield section, line, content
    if section:
        raise FileError(f"{section} is never closed; is the file cut short?", opened)


def read_xml(text: str, draft: Draft) -> None:
    links = _Links(draft)
    wanted = ("unit", "node", "link", "demand", "admissiblePath")
    for element, parent, line in elements(text, wanted):
        if element.tag == "unit" and element.text:
            links.set_unit(element.text, line)
        elif element.tag == "node":
            draft.geographic = parent.get("coordinatesType", "").lower() != "pixel"
            position = {axis: element.findtext(f"coordinates/{axis}") for axis in "xy"}
            draft.add_node({"id": element.get("id"), **position}, line)
        elif element.tag == "demand":
            draft.skip(_DEMANDS)
        elif element.tag == "admissiblePath":
            draft.skip("the admissible paths")
        elif element.tag == "link":
            draft.skip(*(f"<{part.tag}>" for part in element if part.tag not in _OF_A_LINK))
            links.add(
                (element.findtext("source"), element.findtext("target")),
                element.findtext("routingCost") or "0",
                element.findtext("preInstalledModule/capacity") or "0",
                [size.text or "" for size in element.findall("additionalModules/*/capacity")],
                line,
            )
    links.finish()
