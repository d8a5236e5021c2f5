"""Plain text, which often does not say how it is laid out.

Each layout says how well a text fits it, and `_read_links` alone chooses among them. So a new
layout cannot take files from an old one unless it claims a better `Fit`.
"""

import re
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

from qos_app.topology.draft import Draft
from qos_app.topology.errors import FileError
from qos_app.topology.formats.plain import counts, edge_list, matrix, neighbours, sections
from qos_app.topology.formats.plain.fit import Fit, Interpretation
from qos_app.topology.formats.plain.nodes import read_nodes
from qos_app.topology.schema.columns import flag
from qos_app.topology.text import lines
from qos_app.topology.text.table import header_separator, plain_rows

_TUPLE = re.compile(r"^[ \t]*\[?\(([^()\n]*)\)[,\]]*[ \t]*$", re.MULTILINE)
_UNIT_IN_WORDS = re.compile(r"\b([a-z]+)(?:(?: is| are)? in |: | ?[(\[])([a-z\u00b5/%]+)", re.I)
_SNAP_DIRECTED = re.compile(r"^# *directed graph", re.IGNORECASE | re.MULTILINE)
_TUPLES_AS_NAMES = re.compile(r"^(\([^()\n]*\)) (\([^()\n]*\))(?: |$)", re.MULTILINE)
_TOP = 200


class TextLayout(NamedTuple):
    what: str
    # Gives None for a text that it cannot read at all.
    interpret: Callable[[str, Draft], Interpretation | None]


EDGE_LIST = "edgelist"
# By their names for --format. Of two that fit equally well, the first is read.
LAYOUTS = {
    EDGE_LIST: TextLayout("one link on each line", edge_list.interpret),
    "matrix": TextLayout("a matrix", matrix.interpret),
    "mininet-net": TextLayout("the output of Mininet's net", neighbours.interpret_mininet),
    "adjlist": TextLayout("nodes with their neighbours", neighbours.interpret),
    "counted": TextLayout("counts of nodes and links, and then links", counts.interpret),
}


def read(text: str, draft: Draft) -> None:
    draft.directed = True if _SNAP_DIRECTED.search(text, 0, 1000) else None
    draft.exact_names = draft.layout == EDGE_LIST
    _adopt_units_of_comments(text, draft)
    found = sections.split(_without_wrapping(text), draft.announced)
    if len(found) == 1:
        if found[0].kind == "nodes" and not draft.vocabulary.assignment:
            raise FileError(
                "this is a table of nodes, and no header names the src and dst of links; "
                f"if its rows are links, name their columns as in {flag('src', 'dst')}"
            )
        found = [found[0]._replace(kind="links")]
    for section in sorted(found, key=lambda section: section.kind == "links"):
        if section.kind == "links":
            _read_links(section.text, draft)
        elif section.kind in ("nodes", "hosts"):
            read_nodes(plain_rows(section.text), draft, hosts=section.kind == "hosts")
        else:
            draft.skip(str(section))
    if not draft.links and not draft.by_direction:
        raise FileError("there are no links in it")


def _read_links(text: str, draft: Draft) -> None:
    """Read the text in the layout that fits best, and name the others that fit."""
    found = _interpretations(text, draft)
    likely = [name for name in found if found[name].fit >= Fit.LIKELY]
    chosen = draft.layout or max(likely, key=lambda name: found[name].fit, default=EDGE_LIST)
    others = [name for name in found if name != chosen and found[name].fit >= Fit.POSSIBLE]
    advice = ", and ".join(f"--format {name} reads it as {LAYOUTS[name].what}" for name in others)
    draft.other_layouts = advice
    found[chosen].read()
    if advice:
        draft.note(f"read it as {LAYOUTS[chosen].what}; {advice}")
    if chosen == EDGE_LIST:
        draft.notes += [other.doubt for other in found.values() if other.doubt]


def _interpretations(text: str, draft: Draft) -> dict[str, Interpretation]:
    """What each layout makes of the text. An objection counts only if no other layout fits."""
    found, objections = {}, []
    for name in [draft.layout] if draft.layout else LAYOUTS:
        try:
            if interpretation := LAYOUTS[name].interpret(text, draft):
                found[name] = interpretation
        except FileError as error:
            objections.append(error)
    if objections and all(found[name].fit < Fit.LIKELY for name in found.keys() - {EDGE_LIST}):
        raise objections[0]
    if not found:
        raise FileError(f"this is not {LAYOUTS[draft.layout].what}")
    return found


def _adopt_units_of_comments(text: str, draft: Draft) -> None:
    """As in "# delay in us, bandwidth (Gbps)"."""
    for line, content in islice(lines(text), _TOP):
        if content.startswith(("#", "//", "%")):
            said = _UNIT_IN_WORDS.findall(content[:1000])
            if said and not header_separator(content.lstrip("#%/ "), draft.vocabulary):
                for name, unit in said:
                    draft.adopt_unit(name, unit, line)


def _without_wrapping(text: str) -> str:
    """Rows that were copied out of a program: "('a', 'b', 5),", "a b 5;" or "(0, 0) (0, 1)"."""
    rows = [row for _, row in islice(lines(text), _TOP) if row[0] not in "#%/"]
    if rows and all(map(_TUPLES_AS_NAMES.match, rows)):
        return _TUPLES_AS_NAMES.sub(r"\1\t\2\t", text)
    if rows and all(map(_TUPLE.fullmatch, rows)):
        return _TUPLE.sub(lambda row: row[1].replace("'", '"'), text)
    if rows and all(row.find(";") == len(row) - 1 for row in rows):
        return re.sub(r"(?m);[ \t]*$", "", text)
    return text
