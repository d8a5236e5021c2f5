"""XML one element at a time, with line numbers, and with no entities to expand."""

from collections.abc import Collection, Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element
from xml.parsers import expat

from qos_app.topology import limits
from qos_app.topology.errors import FileError

_CHUNK = 2**22


class Found(NamedTuple):
    element: Element
    parent: Element
    line: int


def elements(text: str, wanted: Collection[str]) -> Iterator[Found]:
    """Each wanted element as it closes, whole but for the wanted elements inside it.

    Tags lose their namespace prefix.
    """
    body = text.lstrip()  # expat allows nothing before the declaration
    skipped = text.count("\n", 0, len(text) - len(body))
    parser = expat.ParserCreate()
    parser.buffer_text = True
    root = Element("")
    stack: list[tuple[Found, list[str]]] = [(Found(root, root, 0), [])]
    ready: list[Found] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        line = parser.CurrentLineNumber + skipped
        limits.check("levels of nesting", len(stack), line)
        element = Element(tag.rpartition(":")[2], attributes)
        stack.append((Found(element, stack[-1][0].element, line), []))

    def end(_: str) -> None:
        found, pieces = stack.pop()
        found.element.text = "".join(pieces).strip()
        if found.element.tag in wanted:
            ready.append(found)
        else:
            found.parent.append(found.element)

    def characters(piece: str) -> None:
        if stack[-1][1] or not piece.isspace():
            stack[-1][1].append(piece)

    def doctype(name: str, system: str | None, public: str | None, has_subset: bool) -> None:
        if has_subset:
            cause = "a DOCTYPE that declares entities or defaults is not allowed"
            raise FileError(cause, parser.CurrentLineNumber + skipped)

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = characters
    parser.StartDoctypeDeclHandler = doctype
    for offset in range(0, len(body), _CHUNK):
        try:
            parser.Parse(body[offset : offset + _CHUNK], offset + _CHUNK >= len(body))
        except expat.ExpatError as error:
            cause = f"not valid XML: {expat.ErrorString(error.code)}"
            raise FileError(cause, error.lineno + skipped) from None
        yield from ready
        ready.clear()
