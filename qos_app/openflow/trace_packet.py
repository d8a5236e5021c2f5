"""The packet that a trace sends: one that a flow's first rule matches, with a mark of its own."""

import secrets
import struct

from qos_app.openflow import wire
from qos_app.openflow.frames import ICMPV6, IPV4
from qos_app.openflow.lookup import ETH_DST, ETH_SRC, VLAN_VID, Header, conditions

MARK_PREFIX = bytes.fromhex("025154")  # of the source address; locally administered
TRACEROUTE_PORT = 33434
_TABLE = 0xFFFFFFF9  # the port that stands for a switch's own tables
_SIGN = b"qos-app trace "
_ICMP, _TCP, _UDP, _SCTP = 1, 6, 17, 132
_TRANSPORTS = {_TCP: "tcp", _UDP: "udp", _SCTP: "sctp"}
_ICMP_TYPE, _ECHO, _ECHO_V6 = 19, 8, 128


def _number(name: str) -> int:
    return wire.FIELDS[name][0]


def new_mark() -> bytes:
    return MARK_PREFIX + secrets.token_bytes(3)


def new_payload() -> bytes:
    """No host ever sees it, so none can repeat it."""
    return _SIGN + secrets.token_bytes(16)


def is_trace(frame: bytes) -> bool:
    return frame[6:9] == MARK_PREFIX and _SIGN in frame


def through_tables(frame: bytes, mark: bytes, in_port: int) -> wire.Message:
    """Has a switch treat the frame, from this source address, as if it had come in on the port."""
    action = wire.output(_TABLE)
    head = struct.pack("!IIH6x", wire.ANY, in_port, len(action))
    return wire.Type.PACKET_OUT, head + action + frame[:6] + mark + frame[12:]


def headers_for(match: bytes, src_mac: str, dst_mac: str) -> list[Header]:
    """Headers that the match takes, with each protocol that it allows; first as traceroute's."""
    header = {
        ETH_SRC: int(src_mac.replace(":", ""), 16),
        ETH_DST: int(dst_mac.replace(":", ""), 16),
    }
    for number, value, mask in conditions(match):
        if number is not None:
            header[number] = value | (~mask & 1)  # of a prefix, the first host
    icmp = _ICMP if header[_number("eth_type")] == IPV4 else ICMPV6
    given = header.get(_number("ip_proto"))
    return [_completed(header, p) for p in ([given] if given else [_UDP, _TCP, icmp, _SCTP])]


def _completed(header: Header, protocol: int) -> Header:
    header = header | {_number("ip_proto"): protocol}
    if name := _TRANSPORTS.get(protocol):
        for end in ("src", "dst"):
            header.setdefault(_number(f"{name}_{end}"), TRACEROUTE_PORT)
    elif protocol == ICMPV6:
        header[_number("icmpv6_type")] = _ECHO_V6
    else:
        header[_ICMP_TYPE] = _ECHO
    return header


def build(header: Header, payload: bytes) -> bytes:
    """The transport checksum is left at zero: the packet is for switches only."""

    def value(name: str) -> int:
        return header.get(_number(name), 0)

    def packed(*names: str) -> bytes:
        return b"".join(value(name).to_bytes(wire.FIELDS[name][1], "big") for name in names)

    protocol, traffic_class = value("ip_proto"), value("ip_dscp") << 2
    if name := _TRANSPORTS.get(protocol):
        rest = {
            _UDP: struct.pack("!H2x", 8 + len(payload)),
            _TCP: struct.pack("!8xBB6x", 5 << 4, 0x10),  # five words of header; ACK
            _SCTP: bytes(8),
        }
        segment = packed(f"{name}_src", f"{name}_dst") + rest[protocol] + payload
    else:
        segment = struct.pack("!B7x", _ECHO if protocol == _ICMP else _ECHO_V6) + payload

    if value("eth_type") == IPV4:
        start = struct.pack("!BBH4xBB", 0x45, traffic_class, 20 + len(segment), 64, protocol)
        ends = packed("ipv4_src", "ipv4_dst")
        checksum = -int.from_bytes(start + ends, "big") % 0xFFFF
        ip = start + struct.pack("!H", checksum) + ends
    else:
        ip = struct.pack("!IHBB", 6 << 28 | traffic_class << 20, len(segment), protocol, 64)
        ip += packed("ipv6_src", "ipv6_dst")
    vlan = header.get(VLAN_VID, 0)
    tag = struct.pack("!HH", 0x8100, vlan & 0xFFF) if vlan else b""
    return packed("eth_dst", "eth_src") + tag + packed("eth_type") + ip + segment
