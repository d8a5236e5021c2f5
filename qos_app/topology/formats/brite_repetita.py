"""BRITE and REPETITA: a list of nodes and a list of edges, each under a line that counts it."""

import re
from collections.abc import Callable, Iterator

from qos_app.topology.draft import Draft
from qos_app.topology.errors import FileError
from qos_app.topology.text import lines

_HEADING = re.compile(r"(nodes|edges|demands)[\s:(]+(\d{1,12})[\s:)]*", re.IGNORECASE)


def read_brite(text: str, draft: Draft) -> None:
    """BRITE gives length in km, delay in ms and bandwidth in Mbit/s."""
    draft.skip("the model, and the degrees, AS numbers and types of nodes and links")
    for section, line, cells in _rows(text, draft.skip, preamble=("topology", "model")):
        if section == "nodes":
            draft.add_node(_record(("id", "x", "y"), cells[:3], line), line)
            continue
        columns = ("id", "src", "dst", "distance", "delay", "capacity")
        record = _record(columns, cells[:6], line) | {"id": ""}
        if re.fullmatch(r"-1(\.0*)?", record["delay"]):  # what it writes between two ASes
            del record["delay"]
        if cells[-1].upper() == "D":
            record["directed"] = "true"
        draft.add_link(record, line)


def read_repetita(text: str, draft: Draft) -> None:
    """REPETITA lists directions, and gives bandwidth in kbit/s and delay in microseconds."""
    draft.directed = draft.geographic = True
    for section, line, cells in _rows(text, draft.skip):
        if section == "nodes":
            cells = [" ".join(cells[:-2]), *cells[-2:]]
            record = _record(("label", "x", "y"), cells, line)
            draft.add_node(record | {"id": len(draft.nodes)}, line)
        else:
            columns = ("id", "src", "dst", "weight", "bw (kbps)", "delay (us)")
            draft.add_link(_record(columns, cells, line) | {"id": ""}, line)


def repetita_demands(text: str, notes: list[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """Rates are in kbit/s, like the bandwidths. The ends are the ids of the graph's nodes."""
    for _, line, cells in _rows(text, lambda part: notes.append(f"skipped {part}"), ("demands",)):
        yield line, _record(("label", "src", "dst", "bw (kbps)"), cells, line)


def _record(columns: tuple[str, ...], cells: list[str], line: int) -> dict[str, str]:
    if len(cells) != len(columns):
        raise FileError(f"expected {len(columns)} values: {', '.join(columns)}", line)
    return dict(zip(columns, cells, strict=True))


def _rows(
    text: str,
    skip: Callable[[str], None],
    sections: tuple[str, ...] = ("nodes", "edges"),
    preamble: tuple[str, ...] = (),
) -> Iterator[tuple[str, int, list[str]]]:
    section = ""
    promised: dict[str, tuple[int, int]] = {}
    found = dict.fromkeys(sections, 0)
    for line, content in lines(text):
        if heading := _HEADING.fullmatch(content):
            section = heading[1].lower()
            promised[section] = int(heading[2]), line
            if section not in sections:
                raise FileError(f"expected {' and '.join(sections)}, not {section}", line)
        elif not section and not content.lower().startswith(("#", *preamble)):
            skip(f"line {line}")
        elif section and not content.startswith("#"):
            cells = content.split()
            is_memo = not found[section] and not any(char.isdigit() for char in content)
            if not is_memo:
                found[section] += 1
                yield section, line, cells
    for section, number in found.items():
        if section not in promised:
            raise FileError(f"there is no list of {section}; is the file cut short?")
        expected, line = promised[section]
        if number != expected:
            raise FileError(f"{expected:,} {section} are announced, but {number:,} follow", line)
