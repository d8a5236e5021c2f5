"""The file formats. A reader fills a Draft from text; a writer yields text."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import networkx as nx

from qos_app.topology.draft import Draft
from qos_app.topology.formats import (
    brite_repetita,
    dot,
    exchange,
    foreign,
    gexf,
    gml,
    graphml,
    plain,
    rocketfuel,
    sndlib,
    workbook,
)
from qos_app.topology.formats.nested import native, tree
from qos_app.topology.formats.plain import edge_list
from qos_app.topology.text.encoding import top_of

WORKBOOK = "xlsx"  # the one format that is not text
_A_LINE = r"(?m)^[ \t]*[^\s#]"
_COMMENTS = r"(?:\s|//.*\n|#.*\n|/\*(?:[^*]|\*(?!/))*\*/)*"


class Format(NamedTuple):
    read: Callable[[str, Draft], None]
    suffixes: str
    # What the top of such a file matches, in any case.
    signature: str | None
    # What matches once in each node and link, to count them without parsing. None for nested data.
    entry: str | None = _A_LINE
    write: Callable[[nx.MultiDiGraph], Iterator[str]] | None = None


FORMATS = {
    "sndlib-xml": Format(
        sndlib.read_xml, "", r"<networkStructure|<network\s[^>]*sndlib", r"<(?:node|link)\s"
    ),
    "gexf": Format(gexf.read, ".gexf", r"<gexf[\s>]", r"<(?:node|edge)\s"),
    "graphml": Format(
        graphml.read, ".graphml", r"<graphml[\s>]", r"<(?:node|edge)\s", exchange.write_graphml
    ),
    "json": Format(
        tree.read_json, ".json .mn", r"\A\s*(?:\{\s*\"|\[\s*[{\[])", None, exchange.write_json
    ),
    "sndlib": Format(sndlib.read_native, "", r"^\?SNDlib|^[ \t]*(?:NODES|DEMANDS) *\( *$"),
    "brite": Format(brite_repetita.read_brite, ".brite", r"^[ \t]*Topology: *\("),
    "repetita": Format(
        brite_repetita.read_repetita, "", r"^[ \t]*(?:NODES|DEMANDS)[ \t]+\d+\s+label\s"
    ),
    "dot": Format(
        dot.read,
        ".dot .gv",
        rf"""\A{_COMMENTS}(?:strict\s+)?(?:di)?graph\b\s*(?:"[^"]*"|\w+)?\s*\{{""",
        r"--|->",
    ),
    "gml": Format(
        gml.read, ".gml", r"^[ \t]*graph\s*\[", r"(?:node|edge)\s*\[", exchange.write_gml
    ),
    "yaml": Format(
        tree.read_yaml,
        ".yaml .yml",
        r"^ *(?:links|edges): *(?:[\[{&]|(?:#.*)?\n(?:\s|#.*\n)*(?:-|\S+:\s))|\A\s*\{\s*'",
        None,
        native.write,
    ),
    "rocketfuel": Format(rocketfuel.read, ".intra", None),
    "csv": Format(plain.read, ".csv .tsv", None, write=edge_list.write),
}


def by_suffix(path: Path) -> str | None:
    suffix = Path(re.sub(r"\.(gz|bz2)$", "", path.name.lower())).suffix
    return next((name for name, form in FORMATS.items() if suffix in form.suffixes.split()), None)


def detect(path: Path, data: bytearray) -> str:
    """Trust a suffix that only one format uses. Else take the signature that comes first."""
    if workbook.is_one(data):
        return WORKBOOK
    foreign.refuse_binary(data)
    top = top_of(data)
    name = by_suffix(path)
    if name in (None, "csv") or top.lstrip()[:9].lower() == "<!doctype":
        foreign.refuse_text(path, top)
    if name:
        return name
    marks = {
        name: found.start()
        for name, form in FORMATS.items()
        if form.signature and (found := re.search(form.signature, top, re.I | re.MULTILINE))
    }
    # GraphML's reader says what other XML is.
    return min(
        marks, key=marks.__getitem__, default="graphml" if top.lstrip()[:1] == "<" else "csv"
    )
