"""The OpenFlow 1.3 messages that the controller reads. Each function takes bodies, without headers.

A message that is cut short or contradicts itself raises `struct.error`, and nothing else.
"""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from qos_app.network.switches import PortCounters, PortInfo
from qos_app.openflow.wire import (
    CONTROLLER,
    COOKIE_HAS_PORT,
    COOKIE_MASK,
    COOKIE_PREFIX,
    LOCAL,
    MAX_PORT,
    Type,
    field,
)

_PACKET_IN = struct.Struct("!8xQ2xH")
_PORT = struct.Struct("!I12x16sIII12xI4x")
_QUEUE_STATS = struct.Struct("!II32x")
_PORT_STATS = struct.Struct("!I4xQ16xQQ8xQ48x")
_RULE = struct.Struct("!HB9xHI6x8sQQ2xH")
_IN_PORT = field("in_port", 0)[:4]
# The rate that each of a port's feature bits stands for, from the lowest bit up (7.2.1).
_FEATURE_MBPS = (10, 10, 100, 100, 1000, 1000, 10_000, 40_000, 100_000, 1_000_000)
_BAD_QUEUE = 2, 8
_OUR_COOKIES = COOKIE_PREFIX.to_bytes(8, "big")[:2]

_ERROR_TYPES = {
    1: "bad request",
    2: "bad action",
    3: "bad instruction",
    4: "bad match",
    5: "flow-mod failed",
    6: "group-mod failed",
    9: "queue operation failed",
    11: "role request failed",
    12: "meter-mod failed",
}
_ERRORS = {
    (1, 10): "another controller is master",
    _BAD_QUEUE: "no such queue",
    (5, 1): "its flow table is full",
    (5, 2): "no such table",
    (6, 3): "its group table is full",
    (6, 10): "no such group type",
    (11, 0): "a newer controller has taken over",
    (12, 2): "no such meter id",
    (12, 10): "its meter table is full",
}
_REQUESTS: dict[int, str] = {
    Type.PACKET_OUT: "a packet",
    Type.FLOW_MOD: "a rule",
    Type.GROUP_MOD: "a group",
    Type.METER_MOD: "a meter",
    Type.MULTIPART_REQUEST: "a question",
    Type.ROLE_REQUEST: "a role",
}


class Error(NamedTuple):
    type: int
    code: int
    request: int | None  # the type of the refused message, if the switch quotes it

    @property
    def cause(self) -> str:
        kind = _ERROR_TYPES.get(self.type, f"error {self.type}")
        return _ERRORS.get((self.type, self.code), f"{kind}, code {self.code}")

    @property
    def is_for_queue_in_rule(self) -> bool:
        in_rule = self.request in (Type.FLOW_MOD, Type.GROUP_MOD)
        return in_rule and (self.type, self.code) == _BAD_QUEUE

    def __str__(self) -> str:
        return f"refused {_REQUESTS.get(self.request or 0, 'a message')}: {self.cause}"


class PacketIn(NamedTuple):
    cookie: int
    in_port: int
    frame: bytes
    names_port: bool = True  # if not, `in_port` is from the cookie, or else is `CONTROLLER`


def packet_in(body: bytes) -> PacketIn:
    cookie, match_size = _PACKET_IN.unpack_from(body)
    frame_at, in_port = 16 + match_size + -match_size % 8 + 2, CONTROLLER
    if match_size < 4 or frame_at > len(body):
        raise struct.error("a packet-in is shorter than its match")
    if cookie & (COOKIE_MASK | COOKIE_HAS_PORT) == COOKIE_PREFIX | COOKIE_HAS_PORT:
        in_port = cookie & 0xFFFFFFFF
        cookie ^= COOKIE_HAS_PORT | in_port
    for item in split_fields(body[20 : 16 + match_size]):
        if item.startswith(_IN_PORT):
            return PacketIn(cookie, struct.unpack("!4xI", item)[0], body[frame_at:])
    return PacketIn(cookie, in_port, body[frame_at:], names_port=False)


def split_fields(fields: bytes) -> Iterator[bytes]:
    start = 0
    while start + 4 <= len(fields):
        end = start + 4 + fields[start + 3]
        yield fields[start:end]
        start = end


def error(body: bytes) -> Error:
    kind, code = struct.unpack_from("!HH", body)
    return Error(kind, code, body[5] if len(body) > 5 else None)


def multipart(body: bytes) -> tuple[bytes, bool]:
    """A part's payload, and whether more parts follow."""
    [flags] = struct.unpack_from("!2xH4x", body)
    return body[8:], bool(flags & 1)


def _port(
    number: int, name: bytes, config: int, state: int, features: int, speed_kbps: int
) -> PortInfo:
    text = name.partition(b"\0")[0].decode(errors="replace")
    rates = [mbps for bit, mbps in enumerate(_FEATURE_MBPS) if features >> bit & 1]
    speed_mbps = speed_kbps / 1000 or max(rates, default=0)
    return PortInfo(number, text, not (config | state) & 1, speed_mbps)


def ports(parts: Iterable[bytes]) -> list[PortInfo]:
    described = (_port(*values) for values in _PORT.iter_unpack(b"".join(parts)))
    return [info for info in described if is_usable(info)]


def is_usable(info: PortInfo) -> bool:
    """Of the reserved ports only the switch's own interface counts, and only while it is up."""
    return info.number <= MAX_PORT or (info.number == LOCAL and info.up)


def port_status(body: bytes) -> tuple[PortInfo, bool]:
    """The port, and whether it was deleted."""
    return _port(*_PORT.unpack_from(body, 8)), body[0] == 1


def queues(parts: Iterable[bytes]) -> list[tuple[int, int]]:
    """Each queue, as its port and its id."""
    return list(_QUEUE_STATS.iter_unpack(b"".join(parts)))


def port_counters(parts: Iterable[bytes]) -> list[PortCounters]:
    def known(count: int) -> int:
        return 0 if count == 2**64 - 1 else count

    return [
        PortCounters(number, known(sent_bytes), known(received), known(errors))
        for number, received, sent_bytes, _, errors in _PORT_STATS.iter_unpack(b"".join(parts))
    ]


def rules(
    part: bytes, everyones: bool = False
) -> Iterator[tuple[tuple[int, int, bytes], bytes, int, int]]:
    """For each rule: (table, priority, match fields), its content, its packets and its bytes.

    Other applications' rules are left out here, because some switches ignore a filter on cookies.
    """
    start = 0
    while start < len(part):
        size, table, priority, timeouts, cookie, packets, bytes_, match_size = _RULE.unpack_from(
            part, start
        )
        instructions_at = start + 48 + match_size + -match_size % 8
        end = start + size
        if not start + 56 <= instructions_at <= end <= len(part):
            raise struct.error("a rule's lengths do not add up")
        # None of our rules expires, so one that does is not the rule we want, whatever it says.
        content = b"" if timeouts else cookie + part[instructions_at:end]
        if everyones or cookie.startswith(_OUR_COOKIES):
            fields = part[start + 52 : start + 48 + match_size]
            yield (table, priority, fields), content, packets, bytes_
        start = end


def _entries(parts: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    """Groups and meters are laid out alike: a length, two bytes, an id and the rest."""
    for part in parts:
        start = 0
        while start < len(part):
            size, id_ = struct.unpack_from("!H2xI", part, start)
            if size < 8:
                raise struct.error("an entry is shorter than its header")
            yield id_, part[start : start + size]
            start += size


def groups(parts: Iterable[bytes]) -> dict[int, bytes]:
    return {id_: entry[2:3] + entry[8:] for id_, entry in _entries(parts)}


def meters(parts: Iterable[bytes]) -> dict[int, bytes]:
    return {id_: entry[2:4] + entry[8:] for id_, entry in _entries(parts)}


class MeterCount(NamedTuple):
    passed_packets: int
    passed_bytes: int
    dropped_packets: int  # by its first band


def meter_counts(parts: Iterable[bytes]) -> dict[int, MeterCount]:
    counts = {}
    for part in parts:
        start = 0
        while start < len(part):
            id_, size, packets, bytes_ = struct.unpack_from("!IH10xQQ", part, start)
            if size < 40:
                raise struct.error("a meter's counters are shorter than their header")
            if size > 40:
                dropped, dropped_bytes = struct.unpack_from("!QQ", part, start + 40)
                passed = max(0, packets - dropped), max(0, bytes_ - dropped_bytes)
                counts[id_] = MeterCount(*passed, dropped)
            start += size
    return counts
