"""JSON as plain values. A key that is given twice is refused, not overwritten."""

import json
import re
from itertools import accumulate
from typing import Any

from qos_app.topology import limits
from qos_app.topology.errors import FileError, quote

_NOT_A_BRACKET = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?|[^"\[\]{}]+')
_STEP = {"[": 1, "{": 1, "]": -1, "}": -1}


def parse(text: str) -> Any:
    brackets = _NOT_A_BRACKET.sub("", text)
    limits.check("levels of nesting", max(accumulate(map(_STEP.__getitem__, brackets)), default=0))
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise FileError(f"not valid JSON: {error.msg}", error.lineno) from None
    except ValueError:
        raise FileError("a number has too many digits") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise FileError(f"{quote(key)} is given twice in one object")
            seen.add(key)
    return record
