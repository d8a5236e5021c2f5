"""Tables of nodes, which may stand above or beside the links."""

from collections.abc import Iterable

from qos_app.topology.draft import Draft
from qos_app.topology.errors import span
from qos_app.topology.schema.fields import HOST, NODE
from qos_app.topology.schema.values import is_amount
from qos_app.topology.text.table import TextRow

_TITLE_ROWS = 5


def read_nodes(source: Iterable[TextRow], draft: Draft, hosts: bool = False) -> None:
    """A row is a node. With no header, only its first column is known, as the node's id."""
    rows = list(source)
    draft.complete = False
    if rows[0][1] == [str(len(rows) - 1)]:
        del rows[0]
    if len(rows) == 1 and not any(map(is_amount, rows[0][1][1:])):  # all the names on one line
        rows = [(rows[0][0], [cell]) for cell in rows[0][1]]
    rows = _without_titles(rows, draft)
    header = rows[0][1] if rows else []
    meanings = [NODE.meaning(cell) for cell in header]
    if any(map(is_amount, header)) or not {"id", "label", "lat", "x"} & set(meanings[:3]):
        header = ["id"]
    else:
        rows = [row for row in rows if row[1] != header]
        header = header if {"id", "label"} & set(meanings) else ["id", *header[1:]]
    for line, cells in rows:
        record = dict(zip(header, [cells[0].removesuffix(":"), *cells[1:]], strict=False))
        draft.add_node({"role": HOST} | record if hosts else record, line)
    if any(len(cells) > len(header) for _, cells in rows):
        draft.skip(f"the nodes' columns after {len(header)} on {span(rows[0][0], rows[-1][0])}")


def _without_titles(rows: list[TextRow], draft: Draft) -> list[TextRow]:
    """Words above a header of nodes are their title, and words below them the next table's."""
    for at, (_, cells) in enumerate(rows[:_TITLE_ROWS]):
        if len(cells) > 1 and {"id", "label"} & set(map(NODE.meaning, cells)):
            above, (header, *body) = rows[:at], rows[at:]
            break
    else:
        return rows
    if any(is_amount(cell) for _, cells in (*above, header) for cell in cells):
        return rows
    numeric = [any(map(is_amount, cells[1:])) for _, cells in body]
    apart = len(body) > 1 and (body[-1][0] > body[-2][0] + 1 or not body[-1][1][0])
    if apart and all(numeric[:-1]) and not numeric[-1] and not is_amount(body[-1][1][0]):
        above.append(body.pop())
    draft.skip(*(f"the title on line {line}" for line, _ in above))
    return [header, *body]
