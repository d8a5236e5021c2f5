"""IGMP (RFC 3376) and MLD (RFC 3810) in all their versions: reading reports, and sending queries.

Sources are ignored: a host that wants a group from some sender is taken to want it from all.
"""

import ipaddress
import struct
from collections.abc import Iterator
from typing import NamedTuple

from qos_app.openflow.frames import ICMPV6, IPV4, IPV6, Frame, checksum, ethernet, icmpv6

IGMP, PIM = 2, 103
MLD_TYPES = (130, 131, 132, 143)

# The types of a query, of the reports that name one group, and of a report with many records.
_TYPES = {IPV4: (0x11, (0x12, 0x16), 0x17, 0x22), IPV6: (130, (131,), 132, 143)}
_IS_INCLUDE, _TO_INCLUDE, _BLOCK = 1, 3, 6
_HOP_BY_HOP = 0
_ALL_NODES = ipaddress.IPv6Address("ff02::1").packed
# The lowest address is elected querier, so any real router wins against this one.
_LAST_LINK_LOCAL = ipaddress.IPv6Address("fe80::ffff:ffff:ffff:ffff").packed
# Hosts need not report these, or have one for each address, so they are always flooded.
_FLOODED = tuple(map(ipaddress.ip_network, ("224.0.0.0/24", "ff02::/120", "ff02::1:ff00:0/104")))


class Signal(NamedTuple):
    from_router: bool = False  # a query, or a PIM message
    joins: tuple[str, ...] = ()
    leaves: tuple[str, ...] = ()


def parse(frame: Frame) -> Signal | None:
    """None unless it is PIM, or a known type of IGMP or MLD. Damage gives an empty signal."""
    if frame.dst or frame.eth_type not in _TYPES:
        return None
    protocol, message = _upper_layer(frame)
    if protocol == PIM:
        return Signal(from_router=True)
    kind = message[0] if message else None
    is_ipv4 = frame.eth_type == IPV4
    if not (protocol == IGMP if is_ipv4 else protocol == ICMPV6 and kind in MLD_TYPES):
        return None
    query, joins, leave, records = _TYPES[frame.eth_type]
    if kind not in (query, *joins, leave, records):
        return None
    if not _is_intact(frame, message):
        return Signal()
    if kind == query:
        return Signal(from_router=frame.sender is not None)  # a snooping bridge has no address
    size = 4 if is_ipv4 else 16
    if kind == records:
        wishes = list(_records(message, size))
    else:
        wishes = [(message[4:8] if is_ipv4 else message[8:24], kind != leave)]
    wanted = {group: wants for packed, wants in wishes if (group := _group(packed, size))}
    return Signal(
        joins=tuple(group for group in wanted if wanted[group]),
        leaves=tuple(group for group in wanted if not wanted[group]),
    )


def group_of(frame: Frame) -> str | None:
    """The group that a frame is sent to, unless it is one that is always flooded."""
    if frame.eth_type == IPV4:  # IGMP of an unknown type is flooded too (RFC 4541, 2.1.1)
        return None if frame.payload[9] == IGMP else _group(frame.payload[16:20], 4)
    return _group(frame.payload[24:40], 16) if frame.eth_type == IPV6 else None


def queries(vlan: int | None, answer_within_s: float) -> tuple[bytes, bytes]:
    """General queries of IGMPv3 and MLDv2, which hosts of the older versions answer too."""
    robustness, interval_s = 2, 125
    rest = struct.pack("!BBH", robustness, interval_s, 0)

    start = struct.pack("!BB", _TYPES[IPV4][0], round(answer_within_s * 10))
    igmp = start + struct.pack("!H4x", checksum(start + rest)) + rest
    start = struct.pack("!BxHIBB", 0x46, 24 + len(igmp), 0, 1, IGMP)
    end = bytes(4) + bytes([224, 0, 0, 1]) + b"\x94\x04\0\0"  # from no address; a router alert
    ipv4 = start + struct.pack("!H", checksum(start + end)) + end + igmp

    body = struct.pack("!H18x", round(answer_within_s * 1000)) + rest
    alert = bytes([ICMPV6, 0, 5, 2, 0, 0, 1, 0])
    mld = alert + icmpv6(_LAST_LINK_LOCAL, _ALL_NODES, _TYPES[IPV6][0], body)
    header = struct.pack("!IHBB", 6 << 28, len(mld), _HOP_BY_HOP, 1)
    return (
        ethernet(bytes.fromhex("01005e000001"), vlan, IPV4, ipv4),
        ethernet(b"\x33\x33\0\0\0\1", vlan, IPV6, header + _LAST_LINK_LOCAL + _ALL_NODES + mld),
    )


def _upper_layer(frame: Frame) -> tuple[int, bytes]:
    """The protocol and its message, without the frame's padding."""
    packet = frame.payload
    if frame.eth_type == IPV4:
        return packet[9], packet[4 * (packet[0] & 0xF) : int.from_bytes(packet[2:4], "big")]
    packet = packet[: 40 + int.from_bytes(packet[4:6], "big")]
    if packet[6] == _HOP_BY_HOP and len(packet) >= 48:
        return packet[40], packet[48 + 8 * packet[41] :]
    return packet[6], packet[40:]


def _is_intact(frame: Frame, message: bytes) -> bool:
    summed = message + bytes(len(message) % 2)
    if frame.eth_type == IPV6:
        summed += frame.payload[8:40] + struct.pack("!II", len(message), ICMPV6)
    return not checksum(summed)


def _records(message: bytes, size: int) -> Iterator[tuple[bytes, bool]]:
    """Each group, and whether it is wanted. Giving up some sources counts as leaving."""
    at = 8
    for _ in range(int.from_bytes(message[6:8], "big")):
        if at + 4 + size > len(message):
            return
        kind, extra_words, sources = struct.unpack_from("!BBH", message, at)
        leaves = kind == _BLOCK or (kind in (_IS_INCLUDE, _TO_INCLUDE) and not sources)
        yield message[at + 4 : at + 4 + size], not leaves
        at += 4 + size * (1 + sources) + 4 * extra_words


def _group(packed: bytes, size: int) -> str | None:
    if len(packed) != size:
        return None
    address = ipaddress.ip_address(packed)
    is_group = address.is_multicast and not any(address in flooded for flooded in _FLOODED)
    return str(address) if is_group else None
