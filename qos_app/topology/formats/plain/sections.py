"""Splits a text into its tables of links, of nodes and of demands.

A table starts at a heading ("LINKS", "# Devices", "[nodes]", "*Edges 21"), or at a header that
follows an empty line. Or else each line starts with what it is ("node a", "link a b").
"""

import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from qos_app.topology.draft import Announced
from qos_app.topology.errors import span
from qos_app.topology.schema.fields import LINK, NODE
from qos_app.topology.text import lines
from qos_app.topology.text.table import header_separator, plain_rows

_WORDS = {
    "links": "links?|edges?|arcs|connections|interfaces|circuits|cables|adjacency",
    "nodes": "nodes?|devices|switch(?:es)?|routers?|vertices|sites",
    "hosts": "hosts?",
    "demands": "demands?|traffic|flows|requests|commodities",
}
_KIND = "|".join(f"(?P<{kind}>{words})" for kind, words in _WORDS.items())
_HEADING = re.compile(
    rf"""^[ \t,;"]* (?: (?P<comment>(?:\#|//|%)[-=\#*/% \t]*) (?:list\ of\ |\w+\ (?=links|edges))?
                     | [\[*]? (?:num(?:ber)?[ _]?(?:of[ _])?)? )
        (?:{_KIND}) (?:[ _](?:table|section|list|matrix))?
        (?: (?<=s) [ \t:=,;(]+ (?P<count>\d{{1,12}}) \)? )?
        (?(comment) (?:[ \t]*[:(].*)? ) [-=\#*:\],;" \t]*$
      | ^[ \t]* (?:\[[a-z_ ]+\] | \w+_table) [,; \t]*$""",
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
_MAY_BE_A_HEADER = re.compile(
    r'(?:\A|^[ \t,;]*\n)(?P<line>[ \t"]*(?:id|name|node|src|source|from|origin).*)'
    r"|^(?![#%/])(?=(?:[^\d\n]|(?<=[a-z_])\d){1,300}$).*\b(?:lat|latitude|x|src|source|from)\b.*",
    re.IGNORECASE | re.MULTILINE,
)
_OF_NODES = re.compile(r"\W*(?:node|id|name)\w*\W.*\b(?:lat\w*|x|type|ip|role)\b", re.IGNORECASE)
_OF_DEMANDS = re.compile(r"demand|traffic|volume", re.IGNORECASE)
# Lists for time-sensitive networks have SW for a switch, and ES for an end system.
_TAGS = _KIND.replace("<nodes>", "<nodes>sw|").replace("<hosts>", "<hosts>es|")
_KEYWORD = re.compile(rf"(?:{_TAGS})[ \t,;:]+(?=\S)", re.IGNORECASE)
_COUNTED = ("nodes", "vertices", "links", "edges", "arcs")
_IN_A_COMMENT = re.compile(r"\b(nodes|edges|links): *(\d{1,12})\b", re.IGNORECASE)
_TOP = 200
_TITLE_ROWS = 5


class Section(NamedTuple):
    kind: str  # links, nodes, hosts, demands or other
    line: int
    body: str

    @property
    def text(self) -> str:
        """The section with its lines where they are in the file."""
        return "\n" * (self.line - 1) + self.body

    def __str__(self) -> str:
        first = self.line + self.body.count("\n", 0, len(self.body) - len(self.body.lstrip()))
        where = span(first, self.line + self.body.rstrip().count("\n"))
        return f"the {'table' if self.kind in ('other', 'links') else self.kind} on {where}"


class _Start(NamedTuple):
    begin: int
    end: int  # of the heading, which is not part of the table
    kind: str
    commented: bool = False


def split(text: str, announced: list[Announced]) -> list[Section]:
    """Each table that has rows. The counts that headings and comments state go to `announced`."""
    if by_keyword := _by_keyword(text):
        return by_keyword
    starts = list(_headings(text, announced))
    if not any(start.kind == "links" for start in starts):  # "# hosts" is then only a comment
        starts = [start for start in starts if not start.commented or start.kind == "demands"]
    sections = _cut(text, sorted([*starts, *_headers(text, starts)]))
    if not any(section.kind == "links" for section in sections):
        kinds = {section.kind for section in sections}
        rest = "nodes" if "nodes" in kinds and len(kinds) == 1 and starts else "hosts"
        sections = [s._replace(kind="links") if s.kind == rest else s for s in sections]
    return _joined(sections)


def _headings(text: str, announced: list[Announced]) -> Iterator[_Start]:
    counts: dict[str, Announced] = {}
    for heading in _HEADING.finditer(text):
        kind = next((kind for kind in _WORDS if heading[kind]), "other")
        commented = bool(heading["comment"])
        if heading["count"] and not commented and heading[kind].lower() in _COUNTED:
            before = counts.get(kind) or Announced(kind, 0, text.count("\n", 0, heading.end()) + 1)
            counts[kind] = before._replace(number=before.number + int(heading["count"]))
        yield _Start(
            heading.start(), heading.start() if commented else heading.end(), kind, commented
        )
    announced += counts.values()
    for line, content in islice(lines(text), 10):
        for word, number in _IN_A_COMMENT.findall(content) if content[0] in "#%" else ():
            what = "nodes" if word.lower() == "nodes" else "links"
            announced.append(Announced(what, int(number), line, binding=False))


def _headers(text: str, headings: list[_Start]) -> list[_Start]:
    """The tables that have no heading, but a header of their own."""
    starts: list[_Start] = []
    of_links = None
    for found in islice(_MAY_BE_A_HEADER.finditer(text), _TOP):
        apart = bool(found["line"])  # whether an empty line stands above it
        line, at = (found["line"], found.start("line")) if apart else (found[0], found.start())
        above = max((s for s in (*headings, *starts) if s.begin < at), default=None)
        if above and not _has_rows(text[above.end : at]):
            continue
        if not header_separator(line, LINK):
            titled = above and above.kind == "nodes" and above in headings
            if (apart and _OF_NODES.match(line)) or (not titled and _names_positions(line)):
                starts.append(_Start(at, at, "nodes"))
        elif not apart and not (above and above.kind == "nodes"):
            continue
        elif _OF_DEMANDS.search(line) and not re.search("cap|cost|delay|lat|bw|band", line.lower()):
            starts.append(_Start(at, at, "demands"))
        elif of_links not in (None, line.strip()):
            starts.append(_Start(at, at, "other"))
        else:
            of_links = line.strip()
            if above and above.kind != "links":  # else what stands above is the table's title
                starts.append(_Start(at, at, "links"))
    return starts


def _names_positions(header: str) -> bool:
    meanings = set(map(NODE.meaning, re.findall(r"\w+", header)[:_TOP]))
    placed = meanings >= {"lat", "lon"} or meanings >= {"x", "y"}
    return placed and not meanings.isdisjoint(("id", "label"))


def _cut(text: str, starts: list[_Start]) -> list[Section]:
    starts = [_Start(0, 0, "links"), *starts]
    sections, line = [], 1
    for start, end in zip(starts, [*(s.begin for s in starts[1:]), len(text)], strict=True):
        body = text[start.end : end]
        if _has_rows(body):
            sections.append(Section(start.kind, line, body))
        elif sections and start.commented:  # keeps a header that is a comment in its place
            sections[-1] = sections[-1]._replace(body=sections[-1].body + body)
        line += body.count("\n")
    if len(sections) > 1 and sections[0].line == 1 and starts[1].begin and _is_title(*sections):
        sections[0] = sections[0]._replace(kind="other")
    if len(sections) == 1 and sections[0].kind != "other":  # with the comments above it
        blank = "".join(text[a.end : b.begin] for a, b in pairwise(starts))
        sections = [Section(sections[0].kind, 1, blank + text[starts[-1].end :])]
    return sections


def _is_title(first: Section, *others: Section) -> bool:
    """Whether what stands above the first heading is a few words, and no links."""
    rows = [cells for _, cells in islice(plain_rows(first.body), _TITLE_ROWS + 1)]
    tables = [section for section in others if section.kind == "links"]
    if not tables or len(rows) > _TITLE_ROWS or header_separator(_first_row(first.body), LINK):
        return False
    ends = {cell for table in tables for _, cells in plain_rows(table.body) for cell in cells[:2]}
    return all(len(cells) < 2 or ends.isdisjoint(cells[:2]) for cells in rows)


def _joined(sections: list[Section]) -> list[Section]:
    """A table of links with no header of its own continues the one before it."""
    joined: list[Section] = []
    last = None
    for section in sections:
        if section.kind != "links" and last is not None and _attaches(section, joined[last]):
            section = section._replace(kind="links")
        if section.kind != "links":
            joined.append(section)
        elif last is None or header_separator(_first_row(section.body), LINK):
            last = len(joined)
            joined.append(section)
        else:
            before = joined[last]
            gap = "\n" * (section.line - before.line - before.body.count("\n"))
            joined[last] = before._replace(body=before.body + gap + section.body)
    if last is not None:
        links = joined[last]
        joined = [s._replace(kind="links") if _attaches(s, links) else s for s in joined]
    return joined


def _attaches(section: Section, links: Section) -> bool:
    """Whether rows under "# hosts" are links after all: from new nodes to ones that links name."""
    if section.kind not in ("hosts", "nodes"):
        return False
    rows = [cells for _, cells in islice(plain_rows(section.body), _TOP)]
    known = {cell for _, cells in plain_rows(links.body) for cell in cells[:2]}
    return all(len(cells) > 1 and cells[0] not in known and cells[1] in known for cells in rows)


def _by_keyword(text: str) -> list[Section]:
    def tagged() -> Iterator[tuple[int, str | None, str]]:
        for number, line in lines(text):
            if not line.startswith("#"):
                word = _KEYWORD.match(line)
                yield number, word and word.lastgroup, line[word.end() :] if word else line

    top = list(islice(tagged(), _TOP))
    links = [rest for _, kind, rest in top if kind == "links"]
    if not (links and all(kind for _, kind, _ in top) and re.search(r"\S[\s,;]+\S", links[0])):
        return []
    if header_separator(_first_row(text), LINK):  # "Link,From,To", and then "Link 1,a,b"
        return []
    bodies: dict[str, dict[int, str]] = {}
    for number, kind, rest in tagged():
        bodies.setdefault(kind or "links", {})[number] = rest
    return [
        Section(kind, 1, "\n".join(rows.get(line + 1, "") for line in range(max(rows))))
        for kind, rows in bodies.items()
    ]


def _first_row(body: str) -> str:
    rows = (line for _, line in lines(body) if line.strip(",; \t") and line[0] not in "#%/")
    return next(rows, "")


def _has_rows(body: str) -> bool:
    return bool(_first_row(body))
