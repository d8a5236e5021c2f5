"""The Topology Zoo's link speeds, which it gives in the same attributes in every format."""

import re
from collections.abc import Mapping
from typing import Any

_SPEED_KEYS = frozenset({"LinkSpeed", "LinkSpeedUnits", "LinkSpeedRaw"})
# The whole label must be one rate: "45 Mbps DS-3" is, "OC3 and below" is not.
_SONET = re.compile(r"(OC|STM)-?(\d{1,4})c?(?:/(?:OC|STM)-?\d+c?)?", re.IGNORECASE)
_RATE = re.compile(r"(\d+(?:\.\d+)? ?[KMG](?:bps|bit/s))(?: [A-Z]+-?\d+)?")
_KBPS_PER_LEVEL = {"OC": 51_840, "STM": 155_520}


def with_capacity(record: Mapping[str, Any]) -> Mapping[str, Any]:
    """The record with its speed as a `capacity`. A record from elsewhere is left as it is."""
    if not ("LinkLabel" in record or "LinkSpeedRaw" in record or "LinkSpeedUnits" in record):
        return record
    rest = {key: value for key, value in record.items() if key not in _SPEED_KEYS}
    label = str(record.get("LinkLabel")).strip()
    if raw := record.get("LinkSpeedRaw"):
        rest.setdefault("capacity", f"{raw} bit/s")
    elif speed := record.get("LinkSpeed"):
        rest.setdefault("capacity", f"{speed} {record.get('LinkSpeedUnits', '')}")
    elif rate := _RATE.fullmatch(label):
        rest.setdefault("capacity", rate[1])
    elif level := _SONET.fullmatch(label):
        rest.setdefault("capacity", f"{_KBPS_PER_LEVEL[level[1].upper()] * int(level[2])} kbit/s")
    return rest
