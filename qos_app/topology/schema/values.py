"""Single values: names, ports, datapath ids, truth values, blanks, and the look of an amount."""

import re
import unicodedata
from typing import Any

from qos_app.topology.errors import quote
from qos_app.units import BANDWIDTH, DELAY, DISTANCE, LOSS, USUAL, Notation

_BLANKS = frozenset({"", "-", "\u2013", "\u2014", "?", "n/a", "#n/a", "na", "null", "none", "~"})
_TRUTH = dict.fromkeys(("true", "yes", "y", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "n", "off", "0"), False
)
_NUMERAL = re.compile(r"-?(?:0|[1-9]\d{0,18})(\.\d+)?([eE][+-]?\d{1,2})?")
UNIT_KINDS = {"delay": DELAY, "capacity": BANDWIDTH, "loss": LOSS, "distance": DISTANCE}
_AMOUNT = re.compile(r"[+-]?[\d.,]*\d(?:\s\d{3})*\.?(?:[eE][+-]?\d+)?\s*(\D*)")
JOINED_ENDS = re.compile(r"([^:<>-]+)(?::|<?-{1,2}>?)([^:<>-]+)")  # a-b, a:b, a <-> b
_HIGHEST_PORT = 0xFFFFFF00  # OFPP_MAX


def as_name(value: object) -> str:
    """A name is always text, so that 007, NO and 1e3 stay what they were."""
    if isinstance(value, list):  # how networkx writes the tuples of a grid graph
        value = tuple(value)
    name = str(value)
    if isinstance(value, dict):
        raise ValueError(f"{quote(name)} is not a name")
    if name.isascii() and name.isalnum():
        return name
    name = " ".join(unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", name)).split())
    if any(unicodedata.category(char) in ("Cc", "Cs") for char in name):
        raise ValueError(f"{quote(name)} has a control character in it")
    return name


def folded(name: str) -> str:
    """The same for all the ways in which one name gets typed: in any case, or with a full stop."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def word(key: object) -> str:
    """A key in lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]", "", str(key).casefold())


def as_names(value: object) -> list[str]:
    """A list, or text in which commas, semicolons or bars separate the names."""
    items = value if isinstance(value, list) else re.split(r"[,;|]", str(value).strip("[] "))
    names = (as_name(item).strip("'\"") for item in items)
    return list(dict.fromkeys(name for name in names if not is_blank(name)))


def as_truth(value: object) -> bool:
    try:
        return _TRUTH[str(value).strip().lower()]
    except KeyError:
        raise ValueError(f"{quote(value)} is neither true nor false") from None


def as_port(value: object) -> int:
    match = re.fullmatch(r"(?:(?:.*-)?eth)?(\d{1,10})(?:[.,]0+)?", str(value).strip())
    if not match or int(match[1]) > _HIGHEST_PORT:
        raise ValueError(f"{quote(value)} is not a port number")
    return int(match[1])


def as_dpid(value: object) -> int:
    text = str(value).strip().lower()
    digits = text.removeprefix("of:").replace(":", "")
    # Sixteen digits are how OpenFlow tools print a dpid: in hex, even if none is a letter.
    is_hex = isinstance(value, str) and (len(digits) == 16 or text.startswith("0x") or ":" in text)
    try:
        dpid = int(digits, 16) if is_hex else int(text)
    except ValueError:
        dpid = 0
    if not 0 < dpid < 2**64:
        raise ValueError(f"{quote(value)} is not a dpid; write a number from 1, or 16 hex digits")
    return dpid


def as_written(value: Any, notation: Notation = USUAL) -> Any:
    """The number or truth value that text plainly is, or else the text."""
    if isinstance(value, list):
        return [as_written(item) for item in value]
    if isinstance(value, dict):
        return {key: as_written(item) for key, item in value.items()}
    if not isinstance(value, str):
        return value
    if match := _NUMERAL.fullmatch(value.replace(",", ".") if notation.decimal == "," else value):
        return float(match[0]) if match[1] or match[2] else int(value)
    return {"true": True, "false": False}.get(value, value)


def is_blank(value: object) -> bool:
    return str(value).strip().lower() in _BLANKS


def is_amount(value: object) -> bool:
    """Whether a value is a number, with a unit or without."""
    return not isinstance(value, bool) and bool(_AMOUNT.fullmatch(str(value)[:100]))


def unit_of(value: object) -> str:
    amount = _AMOUNT.fullmatch(str(value)[:100])
    return amount[1] if amount else ""


def unit_kinds(*values: object) -> list[str]:
    """The fields that all these amounts can be, by their units."""
    units = set(map(unit_of, values))
    return [name for name, kind in UNIT_KINDS.items() if units and all(map(kind.knows, units))]
