"""What a switch's tables, as it reports them, would do with one packet (OpenFlow 1.3, section 5).

These are every application's rules. Where one uses an extension, the answer is "cannot tell".
"""

import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from qos_app.openflow import replies, wire

# A packet's fields by their OXM numbers. One that is left out is 0.
Header = dict[int, int]

IN_PORT, IN_PHY_PORT, METADATA, ETH_DST, ETH_SRC, VLAN_VID = 0, 1, 2, 3, 4, 6
_GOTO, _WRITE_METADATA, _WRITE_ACTIONS, _APPLY_ACTIONS, _CLEAR_ACTIONS, _METER = range(1, 7)
_OUTPUT, _PUSH_VLAN, _POP_VLAN, _SET_QUEUE, _GROUP, _SET_TTL, _DECREMENT_TTL, _SET_FIELD = (
    0, 17, 18, 21, 22, 23, 24, 25,
)  # fmt: skip
_RULE = struct.Struct("!HB9xH10xQ18xH")
_BUCKET_HEAD = 16
_MAX_GROUP_DEPTH = 8


class Rule(NamedTuple):
    table: int
    priority: int
    cookie: int
    match: bytes
    instructions: bytes

    @property
    def is_ours(self) -> bool:
        return self.cookie & wire.COOKIE_MASK == wire.COOKIE_PREFIX


@dataclass(slots=True)
class Fate:
    rules: list[Rule] = field(default_factory=list)  # that take the packet, one a table
    outputs: list[tuple[int, Header]] = field(default_factory=list)  # each port, and what leaves it
    spares: list[tuple[int, Header]] = field(default_factory=list)  # if a watched port changes
    understood: bool = True


def conditions(match: bytes) -> Iterator[tuple[int | None, int, int]]:
    """Each field's number (None for an extension), value and mask."""
    for item in replies.split_fields(match):
        payload, masked = item[4:], item[2] & 1
        size = len(payload) // 2 if masked else len(payload)
        mask = int.from_bytes(payload[size:], "big") if masked else (1 << 8 * size) - 1
        number = item[2] >> 1 if item[:2] == b"\x80\x00" else None
        yield number, int.from_bytes(payload[:size], "big"), mask


def entering(in_port: int, header: Header) -> Header:
    return header | {IN_PORT: in_port, IN_PHY_PORT: in_port, METADATA: 0}


def may_match(rule: Rule, header: Header) -> bool:
    return all(
        number is None or not (header.get(number, 0) ^ value) & mask
        for number, value, mask in conditions(rule.match)
    )


class Pipeline:
    """A message that contradicts itself raises `struct.error`."""

    def __init__(
        self, rule_parts: Iterable[bytes], group_parts: Iterable[bytes], live_ports: set[int]
    ) -> None:
        self._live_ports = live_ports | {wire.ANY}
        self.tables: dict[int, list[Rule]] = defaultdict(list)
        self._groups = replies.groups(group_parts)
        for entry in (entry for part in rule_parts for entry in _split(part, length_at=0)):
            _, table, priority, cookie, size = _RULE.unpack_from(entry)
            instructions = entry[48 + size + -size % 8 :]
            self.tables[table].append(
                Rule(table, priority, cookie, entry[52 : 48 + size], instructions)
            )

    def follow(self, in_port: int, header: Header) -> Fate:
        header = entering(in_port, header)
        fate, table, action_set = Fate(), 0, b""
        while rule := self._winner(table, header):
            fate.rules.append(rule)
            steps = {_kind(step): step for step in _split(rule.instructions)}
            fate.understood &= steps.keys() <= {*range(_GOTO, _METER + 1)}
            fate.understood &= all(number is not None for number, _, _ in conditions(rule.match))
            self._run(steps.get(_APPLY_ACTIONS, b"")[8:], header, fate)
            if _CLEAR_ACTIONS in steps:
                action_set = b""
            action_set += steps.get(_WRITE_ACTIONS, b"")[8:]
            if _WRITE_METADATA in steps:
                value, mask = struct.unpack_from("!8xQQ", steps[_WRITE_METADATA])
                header[METADATA] = header[METADATA] & ~mask | value & mask
            if _GOTO not in steps or steps[_GOTO][4] <= table:
                self._run(_in_set_order(action_set), header, fate)
                break
            table = steps[_GOTO][4]
        return fate

    def _winner(self, table: int, header: Header) -> Rule | None:
        """Between equal priorities a switch may choose freely, so another application's is told."""
        matching = (rule for rule in self.tables[table] if may_match(rule, header))
        return max(matching, key=lambda rule: (rule.priority, not rule.is_ours), default=None)

    def _run(self, actions: bytes, header: Header, fate: Fate, depth: int = 0) -> None:
        for action in _split(actions):
            kind, [argument] = _kind(action), struct.unpack_from("!4xI", action)
            if kind == _OUTPUT and argument != header[IN_PORT]:
                port = header[IN_PORT] if argument == wire.IN_PORT else argument
                fate.outputs.append((port, dict(header)))
            elif kind == _GROUP and argument in self._groups and depth < _MAX_GROUP_DEPTH:
                self._run_group(self._groups[argument], header, fate, depth + 1)
            elif kind == _SET_FIELD:
                number, value, _ = next(conditions(action[4:]))
                if number is None:
                    fate.understood = False
                else:
                    header[number] = value
            elif kind == _PUSH_VLAN and not header.get(VLAN_VID):
                header[VLAN_VID] = wire.VLAN_PRESENT
            elif kind == _POP_VLAN:
                header[VLAN_VID] = 0
            elif kind not in (_OUTPUT, _SET_QUEUE, _SET_TTL, _DECREMENT_TTL):
                fate.understood = False

    def _run_group(self, group: bytes, header: Header, fate: Fate, depth: int) -> None:
        """Of a group that picks a bucket by a hash, any may be picked."""
        buckets = taken = list(_split(group[1:], length_at=0))
        if group[0] == wire.FAST_FAILOVER:
            taken = [b for b in buckets if int.from_bytes(b[4:8], "big") in self._live_ports][:1]
        for bucket in buckets:
            part = Fate()
            self._run(_in_set_order(bucket[_BUCKET_HEAD:]), dict(header), part, depth)
            (fate.outputs if bucket in taken else fate.spares).extend(part.outputs)
            fate.spares += part.spares
            fate.understood &= part.understood


def _kind(item: bytes) -> int:
    return int.from_bytes(item[:2], "big")


def _in_set_order(actions: bytes) -> bytes:
    """An action set changes tags, then fields, and sends last, however it was written."""
    order = {_POP_VLAN: 0, _PUSH_VLAN: 1, _GROUP: 3, _OUTPUT: 3}
    ordered = sorted(_split(actions), key=lambda action: order.get(_kind(action), 2))
    return b"".join(ordered)


def _split(data: bytes, length_at: int = 2) -> Iterator[bytes]:
    """Rules, instructions, actions and buckets all carry their own length."""
    start = 0
    while start < len(data):
        [size] = struct.unpack_from("!H", data, start + length_at)
        if not 8 <= size <= len(data) - start:
            raise struct.error("an entry's length does not fit")
        yield data[start : start + size]
        start += size
