"""Ethernet frames: building them, reading their match fields, and rewriting them."""

import ipaddress
from struct import error as Truncated
from struct import pack, unpack_from

from tests.model.spec import VLAN_PRESENT

IPV4, ARP, VLAN, IPV6, LLDP = 0x0800, 0x0806, 0x8100, 0x86DD, 0x88CC
PROTOCOLS = {"icmp": 1, "igmp": 2, "tcp": 6, "udp": 17, "icmpv6": 58, "sctp": 132}
SOLICITATION, ADVERTISEMENT = 135, 136
BROADCAST = "ff:ff:ff:ff:ff:ff"
_WITH_PORTS = {PROTOCOLS[name]: name for name in ("tcp", "udp", "sctp")}


def _mac(text):
    return bytes.fromhex(text.replace(":", ""))


def _ip(text):
    return ipaddress.ip_address(text).packed


def checksum(data):
    data += bytes(len(data) % 2)
    return pack("!H", -int.from_bytes(data, "big") % 0xFFFF)


def ethernet(src, dst, eth_type, payload, vlan=None):
    tag = b"" if vlan is None else pack("!HH", VLAN, vlan)
    return _mac(dst) + _mac(src) + tag + pack("!H", eth_type) + payload


def arp(operation, src_mac, src_ip, dst_mac, dst_ip):
    body = pack("!HHBBH", 1, IPV4, 6, 4, operation) + _mac(src_mac) + _ip(src_ip)
    target = bytes(6) if dst_mac == BROADCAST else _mac(dst_mac)
    return ethernet(src_mac, dst_mac, ARP, body + target + _ip(dst_ip))


def ip(src_mac, src_ip, dst_mac, dst_ip, protocol, payload, dscp=0, vlan=None):
    addresses = _ip(src_ip) + _ip(dst_ip)
    if ":" in src_ip:
        if protocol == PROTOCOLS["icmpv6"]:
            total = checksum(addresses + pack("!II", len(payload), protocol) + payload)
            payload = payload[:2] + total + payload[4:]
        header = pack("!IHBB", 6 << 28 | dscp << 22, len(payload), protocol, 255) + addresses
        return ethernet(src_mac, dst_mac, IPV6, header + payload, vlan)
    start = pack("!BBHIBB", 0x45, dscp << 2, 20 + len(payload), 0, 64, protocol)
    header = start + checksum(start + addresses) + addresses
    return ethernet(src_mac, dst_mac, IPV4, header + payload, vlan)


def solicitation(src_mac, src_ip, target):
    tail = _ip(target)[-3:]
    group = str(ipaddress.ip_address(_ip("ff02::1:ff00:0")[:-3] + tail))
    body = pack("!B7x", SOLICITATION) + _ip(target) + b"\1\1" + _mac(src_mac)
    return ip(src_mac, src_ip, "33:33:ff:" + tail.hex(":"), group, PROTOCOLS["icmpv6"], body)


def advertisement(src_mac, src_ip, dst_mac="33:33:00:00:00:01", dst_ip="ff02::1"):
    flags = 0x20 if dst_ip == "ff02::1" else 0x60  # override, and solicited if it is unicast
    body = pack("!B3xB3x", ADVERTISEMENT, flags) + _ip(src_ip) + b"\2\1" + _mac(src_mac)
    return ip(src_mac, src_ip, dst_mac, dst_ip, PROTOCOLS["icmpv6"], body)


def multicast(src_mac, src_ip, group, protocol, payload, dscp=0):
    packed = _ip(group)
    mac = (
        b"\x33\x33" + packed[12:]
        if ":" in group
        else b"\1\0\x5e" + bytes([packed[1] & 127]) + packed[2:]
    )
    return ip(src_mac, src_ip, mac.hex(":"), group, protocol, payload, dscp)


def report(src_mac, src_ip, group, member=True):
    """IGMPv3 or MLDv2: exclude no sender to join, include none to leave."""
    records = pack("!5xHBxH", 1, 4 if member else 3, 0) + _ip(group)
    if ":" not in group:
        igmp = b"\x22\0" + checksum(b"\x22" + records) + records[3:]
        return multicast(src_mac, src_ip, "224.0.0.22", PROTOCOLS["igmp"], igmp)
    header = _ip(src_ip) + _ip("ff02::16") + pack("!II", 1 + len(records), PROTOCOLS["icmpv6"])
    mld = b"\x8f\0" + checksum(header + b"\x8f" + records) + records[3:]
    hop_by_hop = bytes([PROTOCOLS["icmpv6"], 0, 5, 2, 0, 0, 1, 0])
    return multicast(src_mac, src_ip, "ff02::16", 0, hop_by_hop + mld)


def is_query(frame):
    fields = fields_of(frame)
    is_igmp = fields.get("ip_proto") == PROTOCOLS["igmp"] and fields["eth_dst"] == 0x01005E000001
    return is_igmp or fields.get("icmpv6_type") == 130


def tagged(frame, vlan):
    return frame if vlan is None else frame[:12] + pack("!HH", VLAN, vlan) + frame[12:]


def _payload_start(frame):
    at = 12
    while frame[at : at + 2] == b"\x81\x00":
        at += 4
    return at + 2


def fields_of(frame):
    """The frame's match fields, as numbers. Those of a header that is cut short are missing."""

    def number(start, size):
        if start + size > len(frame):
            raise Truncated
        return int.from_bytes(frame[start : start + size], "big")

    at = _payload_start(frame)
    fields = {}
    try:
        fields["eth_dst"], fields["eth_src"] = number(0, 6), number(6, 6)
        fields["vlan_vid"] = number(14, 2) & 0xFFF | VLAN_PRESENT if at > 14 else 0
        kind = fields["eth_type"] = number(at - 2, 2)
        if kind == ARP:
            values = unpack_from("!6xH6xI6xI", frame, at)
            fields["arp_op"], fields["arp_spa"], fields["arp_tpa"] = values
        elif kind == IPV4:
            length, tos, protocol, src, dst = unpack_from("!BB7xB2xII", frame, at)
            fields.update(ip_dscp=tos >> 2, ip_proto=protocol, ipv4_src=src, ipv4_dst=dst)
            at += 4 * (length & 0xF)
        elif kind == IPV6:
            fields["ipv6_dst"], fields["ipv6_src"] = number(at + 24, 16), number(at + 8, 16)
            fields.update(ip_dscp=number(at, 2) >> 6 & 0x3F, ip_proto=number(at + 6, 1))
            at += 40
            if fields["ip_proto"] == 0:  # a match sees what follows the hop-by-hop options
                fields["ip_proto"] = number(at, 1)
                at += 8 + 8 * number(at + 1, 1)
        if name := _WITH_PORTS.get(fields.get("ip_proto")):
            fields[f"{name}_src"], fields[f"{name}_dst"] = unpack_from("!HH", frame, at)
        elif kind == IPV6 and fields["ip_proto"] == PROTOCOLS["icmpv6"]:
            fields["icmpv6_type"] = number(at, 1)
            if fields["icmpv6_type"] in (SOLICITATION, ADVERTISEMENT):
                fields["ipv6_nd_target"] = number(at + 8, 16)
    except Truncated:
        pass
    return fields


def is_valid_discovery(frame):
    """Whether a host would accept this untagged neighbour discovery message (RFC 4861, 7.1)."""
    length, protocol, hop_limit = unpack_from("!HBB", frame, 18)
    summed = frame[22:54] + pack("!II", length, protocol) + frame[54 : 54 + length]
    return hop_limit == 255 and checksum(summed) == bytes(2)


def push_vlan(frame):
    copied = frame[14:16] if _payload_start(frame) > 14 else bytes(2)
    return frame[:12] + b"\x81\x00" + copied + frame[12:]


def pop_vlan(frame):
    return frame[:12] + frame[16:] if _payload_start(frame) > 14 else frame


def set_field(frame, name, value):
    edited = bytearray(frame)
    fields = fields_of(frame)
    at = _payload_start(frame)
    if name in ("eth_dst", "eth_src"):
        start = 0 if name == "eth_dst" else 6
        edited[start : start + 6] = value.to_bytes(6, "big")
    elif name == "vlan_vid" and fields.get("vlan_vid"):
        edited[14:16] = pack("!H", (frame[14] & 0xF0) << 8 | value & 0xFFF)
    elif name == "ip_dscp" and "ipv4_src" in fields:
        edited[at + 1] = value << 2 | frame[at + 1] & 3
        edited[at + 10 : at + 12] = checksum(edited[at : at + 10] + edited[at + 12 : at + 20])
    elif name == "ip_dscp" and "ipv6_src" in fields:
        edited[at : at + 2] = pack("!H", unpack_from("!H", frame, at)[0] & 0xF03F | value << 6)
    return bytes(edited)
