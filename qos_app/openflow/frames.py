"""What the controller needs to know of a host's frame, and the frames that ask for a host."""

import ipaddress
import struct
from typing import NamedTuple

from qos_app.openflow.probes import BROADCAST, CONTROLLER_MAC, LLDP

IPV4, ARP, IPV6 = 0x0800, 0x0806, 0x86DD
VLAN_TAGS = (0x8100, 0x88A8)  # a customer's and a provider's
ICMPV6 = 58
SOLICITATION, ADVERTISEMENT = 135, 136
# No host may have an address that starts like the controller's own, or like a flow's label.
RESERVED_PREFIXES = (CONTROLLER_MAC[:5], bytes.fromhex("065153"))

_ARP = struct.Struct("!6sH6s4s6s4s")
_ARP_FOR_IPV4 = bytes.fromhex("000108000604")
_ARP_REQUEST = 1
_LINK_LOCAL = ipaddress.IPv6Address("fe80::51:53ff:fe00:1").packed  # made from CONTROLLER_MAC
_SOLICITED_NODE = ipaddress.IPv6Address("ff02::1:ff00:0").packed[:13]


class Frame(NamedTuple):
    src: str
    dst: str | None  # None for broadcast and multicast
    vlan: int | None  # None also for VLAN 0, which only carries a priority
    eth_type: int
    payload: bytes
    sender: str | None = None  # the address that it comes from
    claims: bool = False  # ARP and neighbour discovery say that the sender owns that address
    wanted: str | None = None  # the address that it asks for

    @property
    def dscp(self) -> int:
        shift = {IPV4: 2, IPV6: 6}.get(self.eth_type)
        return int.from_bytes(self.payload[:2], "big") >> shift & 0x3F if shift else 0


def parse(data: bytes) -> Frame | None:
    """None for bytes that no host could rightly have sent. Only the outer VLAN tag is read."""
    src = data[6:12]
    if len(data) < 14 or src[0] & 1 or not any(src) or src.startswith(RESERVED_PREFIXES):
        return None
    kind, payload, vlan = int.from_bytes(data[12:14], "big"), data[14:], None
    if kind in VLAN_TAGS:
        if len(payload) < 4:
            return None
        tag, kind = struct.unpack_from("!HH", payload)
        payload, vlan = payload[4:], tag & 0xFFF or None
    frame = Frame(src.hex(":"), None if data[0] & 1 else data[:6].hex(":"), vlan, kind, payload)
    if kind == ARP:
        return _parse_arp(frame, src)
    if kind == IPV4:
        return frame._replace(sender=_address(payload[12:16])) if len(payload) >= 20 else None
    if kind == IPV6:
        return _parse_ipv6(frame) if len(payload) >= 40 else None
    return None if kind == LLDP else frame


def has_priority_tag(data: bytes) -> bool:
    tag = int.from_bytes(data[12:16], "big")
    return tag >> 16 in VLAN_TAGS and not tag & 0xFFF


def _parse_arp(frame: Frame, src: bytes) -> Frame | None:
    if len(frame.payload) < _ARP.size:
        return None
    layout, operation, mac, sender, _, target = _ARP.unpack_from(frame.payload)
    if layout != _ARP_FOR_IPV4 or mac != src:
        return None
    wanted = _address(target) if operation == _ARP_REQUEST and target != sender else None
    return frame._replace(sender=_address(sender), claims=True, wanted=wanted)


def _parse_ipv6(frame: Frame) -> Frame | None:
    packet = frame.payload
    frame = frame._replace(sender=_address(packet[8:24]))
    kind = packet[40] if packet[6] == ICMPV6 and len(packet) > 40 else None
    if kind not in (SOLICITATION, ADVERTISEMENT):
        return frame
    if len(packet) < 64:
        return None
    if kind == ADVERTISEMENT:
        return frame._replace(sender=_address(packet[48:64]), claims=True)
    return frame._replace(claims=True, wanted=_address(packet[48:64]))


def _address(packed: bytes) -> str | None:
    address = ipaddress.ip_address(packed)
    special = address.is_unspecified or address.is_multicast or packed == BROADCAST[:4]
    return None if special else str(address)


def who_has(address: str, vlan: int | None = None) -> bytes:
    """A question that the holder of the address answers to the controller."""
    target = ipaddress.ip_address(address).packed
    if len(target) == 4:
        # An ARP probe (RFC 5227): it has no sender address, so it changes no host's cache.
        arp = _ARP.pack(_ARP_FOR_IPV4, _ARP_REQUEST, CONTROLLER_MAC, bytes(4), bytes(6), target)
        return ethernet(BROADCAST, vlan, ARP, arp)
    group = _SOLICITED_NODE + target[13:]
    body = bytes(4) + target + b"\x01\x01" + CONTROLLER_MAC
    message = icmpv6(_LINK_LOCAL, group, SOLICITATION, body)
    header = struct.pack("!IHBB16s16s", 6 << 28, len(message), ICMPV6, 255, _LINK_LOCAL, group)
    return ethernet(b"\x33\x33" + group[12:], vlan, IPV6, header + message)


def ethernet(dst: bytes, vlan: int | None, eth_type: int, payload: bytes) -> bytes:
    """A frame from the controller."""
    tag = struct.pack("!HH", VLAN_TAGS[0], vlan) if vlan else b""
    return (dst + CONTROLLER_MAC + tag + struct.pack("!H", eth_type) + payload).ljust(60, b"\0")


def icmpv6(src: bytes, dst: bytes, kind: int, body: bytes) -> bytes:
    summed = src + dst + struct.pack("!IIB3x", 4 + len(body), ICMPV6, kind) + body
    return struct.pack("!BxH", kind, checksum(summed)) + body


def checksum(data: bytes) -> int:
    """For an even number of bytes. A ones' complement sum is a sum modulo 0xFFFF."""
    return -int.from_bytes(data, "big") % 0xFFFF
