"""SNDlib networks, in the native format and in XML, and the demands that come with them."""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import Any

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
_ENDS = r"\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*"
_LINES = {
    "NODES": (
        "node",
        r"([^\s()]+)(?:\s*\(\s*([^\s()]+?),?\s+([^\s()]+)\s*\))?",
        "name ( longitude latitude )",
    ),
    "LINKS": (
        "link",
        rf"[^\s()]+{_ENDS}([^\s()]+)\s+[^\s()]+\s+([^\s()]+)\s+[^\s()]+\s*\(([^()]*)\)",
        "id ( from to ) four numbers ( modules )",
    ),
    "DEMANDS": (
        "demand",
        rf"([^\s()]+){_ENDS}\S+\s+(\S+)\s+(\S+)",
        "id ( from to ) unit value hops",
    ),
}


# What both syntaxes are made of: a kind, its line, and its values.
#   unit: the name    node: a record    link: ends, cost, capacity and module sizes
#   demand: id, ends, value and hops    skipped: words for a remark
Part = tuple[str, int, Any]


def read_native(text: str, draft: Draft) -> None:
    draft.geographic = True
    _read(_native_parts(text, ("NODES", "LINKS")), draft)


def read_xml(text: str, draft: Draft) -> None:
    if not re.search(r"<(?:\w+:)?network", text):
        raise FileError("this is not an SNDlib network: it has no <network>")
    draft.geographic = not re.search(r"""coordinatesType\s*=\s*["']pixel""", text, re.IGNORECASE)
    _read(_xml_parts(text), draft)


def demands(text: str, xml: bool) -> Iterator[tuple[int, dict[str, str | None]]]:
    unit = "Mbit"
    for kind, line, values in _xml_parts(text) if xml else _native_parts(text, ("DEMANDS",)):
        if kind == "unit":
            unit = _unit(values, line)
        elif kind == "demand":
            keys = ("name", "src", "dst", f"demand ({unit})")
            hops = None if str(values[-1]).upper() == "UNLIMITED" else values[-1]
            yield line, dict(zip(keys, values, strict=False), max_hops=hops)


def _read(parts: Iterable[Part], draft: Draft) -> None:
    draft.directed = None  # left to a separate model file, so some networks list both ways
    unit, planned = "Mbit", 0
    for kind, line, values in parts:
        if kind == "unit":
            unit = _unit(values, line)
        elif kind == "node":
            draft.add_node(dict(zip(("id", "x", "y"), values, strict=True)), line)
        elif kind == "link":
            try:
                cost, installed, *modules = map(NUMBER.parse, values[2:])
            except UnitError as error:
                raise FileError(error, line) from None
            planned += bool(modules and not installed)
            capacity = installed or min(modules, default=0)
            record = {"src": values[0], "dst": values[1], "cost": cost or None}
            draft.add_link(record | {f"capacity ({unit})": capacity or None}, line)
        else:
            draft.skip(_DEMANDS if kind == "demand" else values)
    draft.skip("module and set-up costs")
    if planned:
        draft.note(f"gave {count(planned, 'link')} with no installed capacity the smallest module")


def _unit(name: str, line: int) -> str:
    if not (match := _UNIT.fullmatch(name.strip())):
        raise FileError(f"the unit {quote(name)} is not one such as MBITPERSEC", line)
    return match[1]


def _native_parts(text: str, wanted: Collection[str]) -> Iterator[Part]:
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
            yield "unit", line, value
        elif section in wanted:
            kind, pattern, form = _LINES[section]
            if not (match := re.fullmatch(pattern, content)):
                raise FileError(f"expected a {kind} as: {form}", line)
            values: Any = match.groups()
            if kind == "link":
                src, dst, installed, cost, modules = values
                values = src, dst, cost, installed, *modules.split()[::2]
            yield kind, line, values
        else:
            yield "skipped", line, _DEMANDS if section == "DEMANDS" else f"the section {section}"
            if section == "ADMISSIBLE_PATHS":  # the last section, and often very long
                return
    if section:
        raise FileError(f"{section} is never closed; is the file cut short?", opened)


def _xml_parts(text: str) -> Iterator[Part]:
    for element, _, line in elements(text, ("unit", "node", "link", "demand", "admissiblePath")):
        find, name = element.findtext, element.get("id")
        if element.tag == "unit" and element.text:
            yield "unit", line, element.text
        elif element.tag == "node":
            yield "node", line, (name, find("coordinates/x"), find("coordinates/y"))
        elif element.tag == "demand":
            values = map(find, ("source", "target", "demandValue", "maxPathLength"))
            yield "demand", line, (name, *values)
        elif element.tag == "admissiblePath":
            yield "skipped", line, "the admissible paths"
        elif element.tag == "link":
            yield from (("skipped", line, f"<{e.tag}>") for e in element if e.tag not in _OF_A_LINK)
            numbers = [find(path) or "0" for path in ("routingCost", "preInstalledModule/capacity")]
            numbers += [size.text or "" for size in element.findall("additionalModules/*/capacity")]
            yield "link", line, (find("source"), find("target"), *numbers)
