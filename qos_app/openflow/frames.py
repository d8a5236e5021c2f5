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
_ARP_REQUEST, _ARP_REPLY = 1, 2
_LINK_LAYER_OPTIONS = (1, 2)  # the source's in a solicitation, the target's in an advertisement
_LINK_LOCAL = ipaddress.IPv6Address("fe80::51:53ff:fe00:1").packed  # made from CONTROLLER_MAC
_SOLICITED_NODE = ipaddress.IPv6Address("ff02::1:ff00:0").packed[:13]


class Frame(NamedTuple):
    src: str
    dst: str | None  # None for broadcast and multicast
    vlan: int | None  # None also for VLAN 0, which only carries a priority
    eth_type: int
    payload: bytes
    owner: str | None = None  # the MAC address that ARP or neighbour discovery gives for `sender`
    sender: str | None = None  # the address that it comes from
    claims: bool = False  # ARP and neighbour discovery say that the sender owns that address
    wanted: str | None = None  # the address that it asks for

    @property
    def receiver(self) -> str | None:
        """The IP address that it is sent to."""
        place = {IPV4: slice(16, 20), IPV6: slice(24, 40)}.get(self.eth_type)
        return _address(self.payload[place]) if place else None

    @property
    def dscp(self) -> int:
        shift = {IPV4: 2, IPV6: 6}.get(self.eth_type)
        return int.from_bytes(self.payload[:2], "big") >> shift & 0x3F if shift else 0


def parse(data: bytes) -> Frame | None:
    """None for bytes that no host could rightly have sent. Only the outer VLAN tag is read."""
    if len(data) < 14 or not (src := _host_mac(data[6:12])):
        return None
    kind, payload, vlan = int.from_bytes(data[12:14], "big"), data[14:], None
    if kind in VLAN_TAGS:
        if len(payload) < 4:
            return None
        tag, kind = struct.unpack_from("!HH", payload)
        payload, vlan = payload[4:], tag & 0xFFF or None
    frame = Frame(src, None if data[0] & 1 else data[:6].hex(":"), vlan, kind, payload)
    if kind == ARP:
        return _parse_arp(frame)
    if kind == IPV4:
        return frame._replace(sender=_address(payload[12:16])) if len(payload) >= 20 else None
    if kind == IPV6:
        return _parse_ipv6(frame) if len(payload) >= 40 else None
    return None if kind == LLDP else frame


def has_priority_tag(data: bytes) -> bool:
    tag = int.from_bytes(data[12:16], "big")
    return tag >> 16 in VLAN_TAGS and not tag & 0xFFF


def is_resolution(data: bytes) -> bool:
    """Whether it is ARP or neighbour discovery. Much cheaper than `parse`."""
    at = 16 if int.from_bytes(data[12:14], "big") in VLAN_TAGS else 12
    kind, packet = int.from_bytes(data[at : at + 2], "big"), data[at + 2 : at + 43]
    return kind == ARP or (kind == IPV6 and _icmpv6_type(packet) in (SOLICITATION, ADVERTISEMENT))


def _icmpv6_type(packet: bytes) -> int | None:
    return packet[40] if len(packet) > 40 and packet[6] == ICMPV6 else None


def _host_mac(packed: bytes) -> str | None:
    is_valid = len(packed) == 6 and any(packed) and not packed[0] & 1
    return packed.hex(":") if is_valid and not packed.startswith(RESERVED_PREFIXES) else None


def _parse_arp(frame: Frame) -> Frame | None:
    if len(frame.payload) < _ARP.size:
        return None
    layout, operation, mac, sender, _, target = _ARP.unpack_from(frame.payload)
    if layout != _ARP_FOR_IPV4 or mac.startswith(RESERVED_PREFIXES):
        return None
    wanted = _address(target) if operation == _ARP_REQUEST and target != sender else None
    return frame._replace(owner=_host_mac(mac), sender=_address(sender), claims=True, wanted=wanted)


def _parse_ipv6(frame: Frame) -> Frame | None:
    packet = frame.payload
    frame = frame._replace(sender=_address(packet[8:24]))
    kind = _icmpv6_type(packet)
    if kind not in (SOLICITATION, ADVERTISEMENT):
        return frame
    if len(packet) < 64:
        return None
    frame = frame._replace(owner=_link_layer_option(packet[64:]))
    if kind == ADVERTISEMENT:
        return frame._replace(sender=_address(packet[48:64]), claims=True)
    return frame._replace(claims=True, wanted=_address(packet[48:64]))


def _link_layer_option(options: bytes) -> str | None:
    while len(options) >= 8 and options[1]:
        if options[0] in _LINK_LAYER_OPTIONS:
            return _host_mac(options[2:8])
        options = options[8 * options[1] :]
    return None


def _address(packed: bytes) -> str | None:
    address = ipaddress.ip_address(packed)
    special = address.is_unspecified or address.is_multicast or packed == BROADCAST[:4]
    return None if special else str(address)


def who_has(address: str, vlan: int | None = None, asker: tuple[str, str] | None = None) -> bytes:
    """A question that the holder of the address answers to the controller.

    For IPv4 it is an ARP probe (RFC 5227), which changes no host's cache, unless `asker` gives an
    IP address and a MAC address in whose name to ask.
    """
    target = ipaddress.ip_address(address).packed
    if len(target) == 4:
        sender = _packed(*asker) if asker else (CONTROLLER_MAC, bytes(4))
        arp = _ARP.pack(_ARP_FOR_IPV4, _ARP_REQUEST, *sender, bytes(6), target)
        return ethernet(BROADCAST, vlan, ARP, arp)
    group = _SOLICITED_NODE + target[13:]
    body = bytes(4) + target + b"\x01\x01" + CONTROLLER_MAC
    message = icmpv6(_LINK_LOCAL, group, SOLICITATION, body)
    header = struct.pack("!IHBB16s16s", 6 << 28, len(message), ICMPV6, 255, _LINK_LOCAL, group)
    return ethernet(b"\x33\x33" + group[12:], vlan, IPV6, header + message)


def is_at(address: str, mac: str, request: Frame) -> bytes:
    """The answer to an ARP request."""
    asker = request.payload[8:14], request.payload[14:18]
    arp = _ARP.pack(_ARP_FOR_IPV4, _ARP_REPLY, *_packed(address, mac), *asker)
    return ethernet(asker[0], request.vlan, ARP, arp)


def _packed(address: str, mac: str) -> tuple[bytes, bytes]:
    return bytes.fromhex(mac.replace(":", "")), ipaddress.ip_address(address).packed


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
