"""What the amounts after a link's two nodes are, when nothing but their units says so."""

from collections.abc import Sequence

from qos_app.topology.errors import FileError, Place, quote
from qos_app.topology.schema.columns import flag
from qos_app.topology.schema.values import is_amount, unit_kinds, unit_of

_EXAMPLES = ("delay:ms", "capacity:Mbps", "cost")


def names(cells: Sequence[object], place: Place, bare: str = "cost", remedy: str = "") -> list[str]:
    """The field that each amount gives. One of them may have no unit, and is then `bare`."""
    found: list[str] = []
    for cell in cells:
        kinds = unit_kinds(cell) if unit_of(cell) else [bare]
        if not is_amount(cell):
            cause = f"{quote(cell)} is no amount, and no header names the columns src and dst"
        elif len(kinds) != 1 or kinds[0] in found:
            cause = f"nothing says what {quote(cell)} is"
        else:
            found += kinds
            continue
        raise FileError(f"{cause}; {remedy}name them as in {_example(cells)}", place)
    return found


def advice(found: Sequence[str]) -> str:
    """How to read the number that was taken for the cost as something else."""
    other = next((name for name in ("delay", "capacity") if name not in found), "jitter")
    choice = flag("src", "dst", *(other if name == "cost" else name for name in found))
    return f"{choice} would make it the {other}"


def _example(cells: Sequence[object]) -> str:
    kinds = [next(iter(unit_kinds(cell)), "") for cell in cells]
    spare = (name for name in _EXAMPLES if name.split(":")[0] not in kinds)
    entries = ["src", "dst"]
    for kind in kinds:
        entries.append(kind if kind and kind not in entries else next(spare, "skip"))
    return flag(*entries)
