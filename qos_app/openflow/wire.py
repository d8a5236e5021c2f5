"""The few OpenFlow 1.3 messages that the controller sends, as bytes.

The frameworks build an object for every field, which is too slow for tens of thousands of rules a
second, and bytes can be compared with what a switch reports as they are. The tests hold each
message here against the framework's own parser. Section numbers are those of the 1.3.5 standard.
"""

import struct
from collections.abc import Iterable
from enum import IntEnum
from functools import lru_cache

VERSION = 4
HEADER = struct.Struct("!BBHI")  # version, type, length, xid

ANY = 0xFFFFFFFF
MAX_PORT = 0xFFFFFF00
IN_PORT = 0xFFFFFFF8
CONTROLLER = 0xFFFFFFFD
LOCAL = 0xFFFFFFFE
ALL_TABLES = 0xFF
VLAN_PRESENT = 0x1000
FAST_FAILOVER = 3
MASTER, SLAVE = 2, 3

COOKIE_PREFIX = 0x5153 << 48  # "QS"
COOKIE_MASK = 0xFFFF << 48
COOKIE_HAS_PORT = 1 << 47  # its low 32 bits are the port on which the rule takes packets


class Type(IntEnum):
    ERROR = 1
    ECHO_REQUEST = 2
    ECHO_REPLY = 3
    FEATURES_REPLY = 6
    PACKET_IN = 10
    PORT_STATUS = 12
    PACKET_OUT = 13
    FLOW_MOD = 14
    GROUP_MOD = 15
    MULTIPART_REQUEST = 18
    MULTIPART_REPLY = 19
    BARRIER_REQUEST = 20
    BARRIER_REPLY = 21
    ROLE_REQUEST = 24
    ROLE_REPLY = 25
    METER_MOD = 29


class Part(IntEnum):
    DESC = 0
    FLOW = 1
    AGGREGATE = 2
    PORT_STATS = 4
    QUEUE_STATS = 5
    GROUP_DESC = 7
    GROUP_FEATURES = 8
    METER = 9
    METER_CONFIG = 10
    METER_FEATURES = 11
    TABLE_FEATURES = 12
    PORT_DESC = 13


Message = tuple[int, bytes]  # its type and its body; the session gives it an xid


def pack(messages: Iterable[Message], xids: Iterable[int]) -> bytes:
    header = HEADER.pack
    numbered = zip(messages, xids, strict=False)
    return b"".join(
        [header(VERSION, kind, 8 + len(body), x) + body for (kind, body), x in numbered]
    )


# Matches (7.2.3): each field's number and size in bytes.
FIELDS = {
    "in_port": (0, 4),
    "eth_dst": (3, 6),
    "eth_src": (4, 6),
    "eth_type": (5, 2),
    "vlan_vid": (6, 2),
    "ip_dscp": (8, 1),
    "ip_proto": (10, 1),
    "ipv4_src": (11, 4),
    "ipv4_dst": (12, 4),
    "tcp_src": (13, 2),
    "tcp_dst": (14, 2),
    "udp_src": (15, 2),
    "udp_dst": (16, 2),
    "sctp_src": (17, 2),
    "sctp_dst": (18, 2),
    "arp_spa": (22, 4),
    "ipv6_src": (26, 16),
    "ipv6_dst": (27, 16),
    "icmpv6_type": (29, 1),
    "ipv6_nd_target": (31, 16),
}
_FIELD_HEADER = struct.Struct("!HBB")
_BASIC = 0x8000
ONE_OF_CLASS = b"\xff\xfe"


def field(name: str, value: int | bytes, mask: int | None = None) -> bytes:
    number, size = FIELDS[name]
    payload = value if isinstance(value, bytes) else value.to_bytes(size, "big")
    if mask is not None:
        payload += mask.to_bytes(size, "big")
    return _FIELD_HEADER.pack(_BASIC, number << 1 | (mask is not None), len(payload)) + payload


def one_of(name: str, *values: range) -> bytes:
    """OpenFlow has no such field. It stands in a rule until `dialect` spells the rule out."""
    payload = b"".join(struct.pack("!HH", each[0], each[-1]) for each in values)
    return ONE_OF_CLASS + bytes([FIELDS[name][0] << 1, len(payload)]) + payload


def match(**values: int | bytes | None) -> bytes:
    """Fields in the order of their numbers, which puts each after its prerequisites."""
    return b"".join(sorted(field(name, v) for name, v in values.items() if v is not None))


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 8)


def _match_block(fields: bytes) -> bytes:
    return _padded(struct.pack("!HH", 1, 4 + len(fields)) + fields)


# Actions (7.2.5) and instructions (7.2.4)


def output(port: int) -> bytes:
    whole_packet = 0xFFFF if port == CONTROLLER else 0
    return struct.pack("!HHIH6x", 0, 16, port, whole_packet)


def set_queue(queue: int | None) -> bytes:
    return b"" if queue is None else struct.pack("!HHI", 21, 8, queue)


def to_group(group: int) -> bytes:
    return struct.pack("!HHI", 22, 8, group)


def set_field(name: str, value: int | bytes) -> bytes:
    padded = _padded(bytes(4) + field(name, value))
    return struct.pack("!HH", 25, len(padded)) + padded[4:]


def goto(table: int) -> bytes:
    return struct.pack("!HHB3x", 1, 8, table)


def apply(actions: bytes) -> bytes:
    return struct.pack("!HH4x", 4, 8 + len(actions)) + actions


def use_meter(meter: int) -> bytes:
    return struct.pack("!HHI", 6, 8, meter)


# Table entries (7.3.4). A rule's content is its cookie and then its instructions; a group's is its
# type and then its buckets; a meter's is its flags and then its bands.

_FLOW_MOD_TYPE = Type.FLOW_MOD.value  # an enum is slow to look into
_OUR_COOKIE = COOKIE_PREFIX.to_bytes(8, "big")
_FLOW_MOD = struct.Struct("!QBBHHHIIIH2xHH")
_ADD, _MODIFY, _DELETE, _DELETE_STRICT = 0, 1, 2, 4
_CHECK_OVERLAP = 2


@lru_cache(1 << 10)
def _around_match(
    command: int, table: int, priority: int, length: int, flags: int = 0
) -> tuple[bytes, bytes]:
    """What stands between a flow-mod's cookie and its match fields, and the padding after them."""
    mask, size = COOKIE_MASK if command == _DELETE_STRICT else 0, 4 + length
    head = _FLOW_MOD.pack(mask, table, command, 0, 0, priority, ANY, ANY, ANY, flags, 1, size)
    return head, bytes(-size % 8)


def add_rule(
    table: int, priority: int, fields: bytes, content: bytes, alone: bool = False
) -> Message:
    """A rule with the same match and priority is replaced in one step, and keeps its counters.

    With `alone`, the switch refuses the rule if another of its priority could take the same packet.
    """
    head, padding = _around_match(_ADD, table, priority, len(fields), alone * _CHECK_OVERLAP)
    return _FLOW_MOD_TYPE, b"".join((content[:8], head, fields, padding, content[8:]))


def delete_rule(table: int, priority: int, fields: bytes) -> Message:
    """It is deleted only if its cookie is ours."""
    head, padding = _around_match(_DELETE_STRICT, table, priority, len(fields))
    return _FLOW_MOD_TYPE, b"".join((_OUR_COOKIE, head, fields, padding))


def failover_group(*buckets: tuple[int, bytes]) -> bytes:
    """Each bucket is a port to watch and actions. The first whose port is up gets the packet."""
    packed = (struct.pack("!HHII4x", 16 + len(do), 0, port, ANY) + do for port, do in buckets)
    return bytes([FAST_FAILOVER]) + b"".join(packed)


def group_mod(group: int, content: bytes | None, exists: bool) -> Message:
    if content is None:
        return Type.GROUP_MOD, struct.pack("!HBxI", _DELETE, 0, group)
    head = struct.pack("!HBxI", _MODIFY if exists else _ADD, content[0], group)
    return Type.GROUP_MOD, head + content[1:]


def drop_above(rate_kbps: int, burst_kbit: int) -> bytes:
    kbps_with_burst_and_counters = 0b1101
    return struct.pack("!HHHII4x", kbps_with_burst_and_counters, 1, 16, rate_kbps, burst_kbit)


def meter_mod(meter: int, content: bytes | None, exists: bool) -> Message:
    if content is None:
        return Type.METER_MOD, struct.pack("!HHI", _DELETE, 0, meter)
    head = struct.pack("!H2sI", _MODIFY if exists else _ADD, content, meter)
    return Type.METER_MOD, head + content[2:]


# Everything else

BARRIER = Type.BARRIER_REQUEST, b""
ECHO = Type.ECHO_REQUEST, b""


def packet_out(frame: bytes, ports: Iterable[int], first: bytes = b"") -> Message:
    """Send the frame out of each port, after the actions in `first`."""
    actions = first + b"".join(map(output, ports))
    head = struct.pack("!IIH6x", ANY, CONTROLLER, len(actions))
    return Type.PACKET_OUT, head + actions + frame


def role_request(role: int, generation: int) -> Message:
    return Type.ROLE_REQUEST, struct.pack("!I4xQ", role, generation)


def read(part: Part, body: bytes = b"") -> Message:
    return Type.MULTIPART_REQUEST, struct.pack("!HH4x", part, 0) + body


def read_all(part: Part) -> Message:
    """Every port's counters, or every meter."""
    return read(part, struct.pack("!I4x", ANY))


def read_queues() -> Message:
    """The counters of every queue of every port, which is how one learns what queues there are."""
    return read(Part.QUEUE_STATS, struct.pack("!II", ANY, ANY))


def read_rules(table: int = ALL_TABLES, fields: bytes = b"", everyones: bool = False) -> Message:
    """Our rules, or every application's, that have at least these fields in their match."""
    return read(Part.FLOW, _rule_filter(table, fields, everyones))


def count_rules(table: int, fields: bytes) -> Message:
    return read(Part.AGGREGATE, _rule_filter(table, fields, everyones=True))


def _rule_filter(table: int, fields: bytes, everyones: bool) -> bytes:
    cookie = (0, 0) if everyones else (COOKIE_PREFIX, COOKIE_MASK)
    return struct.pack("!B3xII4xQQ", table, ANY, ANY, *cookie) + _match_block(fields)
