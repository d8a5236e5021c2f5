"""How large an input may be. Each limit is far above real use, and stops a runaway file early."""

import re
from itertools import islice

from qos_app.topology.errors import FileError, Place

LIMITS = {
    "bytes": 2**30,
    "nodes and links": 5_000_000,
    "levels of nesting": 64,
    "columns": 1_000,
    "characters in a row": 100_000,
    "values repeated by aliases": 20_000_000,
    # pydot's time grows quickly with both.
    "characters of dot": 2_000_000,
    "levels of subgraphs": 6,
}


def check(what: str, count: int, place: Place | None = None) -> None:
    if count > LIMITS[what]:
        raise FileError(f"more than {LIMITS[what]:,} {what}, which is the limit", place)


def check_entries(pattern: str, text: str) -> None:
    """Refuse too large a network before parsing it. `pattern` matches once in each entry."""
    most = LIMITS["nodes and links"]
    if len(text) > most and next(islice(re.finditer(pattern, text), most, None), None):
        check("nodes and links", most + 1)
