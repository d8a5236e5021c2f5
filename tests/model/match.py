"""OXM matches: their fields, their prerequisites, and how they compare."""

import ipaddress
from functools import cache, lru_cache
from struct import Struct
from typing import NamedTuple

from tests.model.spec import TLV, Error, Refusal, padded

_OXM = Struct("!HBB")
_BASIC_CLASS, _OXM_MATCH = 0x8000, 1
_IPV4, _IPV6, _ARP = ("eth_type", (0x0800,)), ("eth_type", (0x86DD,)), ("eth_type", (0x0806,))
_IP = ("eth_type", (0x0800, 0x86DD))
_TCP, _UDP, _SCTP = ("ip_proto", (6,)), ("ip_proto", (17,)), ("ip_proto", (132,))


class Field(NamedTuple):
    number: int
    bits: int
    maskable: bool = False
    prerequisite: tuple | None = None

    @property
    def size(self):
        return (self.bits + 7) // 8


FIELDS = {
    "in_port": Field(0, 32),
    "eth_dst": Field(3, 48, True),
    "eth_src": Field(4, 48, True),
    "eth_type": Field(5, 16),
    "vlan_vid": Field(6, 13, True),
    "ip_dscp": Field(8, 6, False, _IP),
    "ip_proto": Field(10, 8, False, _IP),
    "ipv4_src": Field(11, 32, True, _IPV4),
    "ipv4_dst": Field(12, 32, True, _IPV4),
    # The standard allows no mask on a port. Open vSwitch does.
    "tcp_src": Field(13, 16, True, _TCP),
    "tcp_dst": Field(14, 16, True, _TCP),
    "udp_src": Field(15, 16, True, _UDP),
    "udp_dst": Field(16, 16, True, _UDP),
    "sctp_src": Field(17, 16, True, _SCTP),
    "sctp_dst": Field(18, 16, True, _SCTP),
    "arp_op": Field(21, 16, False, _ARP),
    "arp_spa": Field(22, 32, True, _ARP),
    "arp_tpa": Field(23, 32, True, _ARP),
    "ipv6_src": Field(26, 128, True, _IPV6),
    "ipv6_dst": Field(27, 128, True, _IPV6),
    "icmpv6_type": Field(29, 8, False, ("ip_proto", (58,))),
    "ipv6_nd_target": Field(31, 128, False, ("icmpv6_type", (135, 136))),
}
_BY_NUMBER = {f.number: (name, f.size, (1 << f.bits) - 1) for name, f in FIELDS.items()}


class Match(NamedTuple):
    """Rules of one `shape` differ only in their `key`, so a dict finds the one for a packet."""

    raw: bytes
    shape: tuple  # (name, mask) of each field
    key: tuple  # the value of each field

    def masked(self):
        pairs = zip(self.shape, self.key, strict=True)
        return {name: (value, mask) for (name, mask), value in pairs}

    def key_in(self, shape):
        """The key of the match of that shape which covers this one, or None if none does."""
        own = self.masked()
        if all(name in own and own[name][1] & mask == mask for name, mask in shape):
            return tuple(own[name][0] & mask for name, mask in shape)
        return None

    def overlaps(self, other):
        theirs = other.masked()
        return not any(
            name in theirs and (value ^ theirs[name][0]) & mask & theirs[name][1]
            for name, (value, mask) in self.masked().items()
        )

    def readable(self):
        """Each field as `encode_match` takes it: a value, or (value, mask)."""
        return {
            name: show(name, value)
            if mask == (1 << FIELDS[name].bits) - 1
            else (show(name, value), show(name, mask))
            for name, (value, mask) in self.masked().items()
        }


def show(name, value):
    if name in ("eth_src", "eth_dst"):
        return value.to_bytes(6, "big").hex(":")
    if name.startswith("ipv6_"):
        return str(ipaddress.IPv6Address(value))
    if name.startswith("ipv4_") or name in ("arp_spa", "arp_tpa"):
        return str(ipaddress.IPv4Address(value))
    return value


def read_field(data, at):
    """One OXM entry: its name, value, mask and end."""
    oxm_class, code, length = _OXM.unpack_from(data, at)
    if oxm_class != _BASIC_CLASS or code >> 1 not in _BY_NUMBER:
        raise Refusal(Error.BAD_FIELD)
    name, size, mask = _BY_NUMBER[code >> 1]
    start, end = at + 4, at + 4 + length
    if length != size << (code & 1) or end > len(data):
        raise Refusal(Error.BAD_MATCH_LENGTH)
    value = int.from_bytes(data[start : start + size], "big")
    if value > mask:
        raise Refusal(Error.BAD_VALUE)
    if code & 1:
        if not FIELDS[name].maskable:
            raise Refusal(Error.BAD_MASK)
        mask &= int.from_bytes(data[start + size : end], "big")
        if value & ~mask:
            raise Refusal(Error.BAD_WILDCARDS)
    return name, value, mask, end


def read_match(data, at):
    """The match at `at`, and where it ends."""
    end = at + (TLV.unpack_from(data, at)[1] + 7 & ~7)
    return _decode(data[at:end]), end


@lru_cache(maxsize=1 << 16)
def _decode(raw):
    kind, length = TLV.unpack_from(raw)
    if kind != _OXM_MATCH:
        raise Refusal(Error.BAD_MATCH_TYPE)
    values, masks, at = {}, {}, TLV.size
    while at < length:
        name, value, mask, at = read_field(raw, at)
        if name in values:
            raise Refusal(Error.DUPLICATE_FIELD)
        # A prerequisite must come before the field that needs it (A.2.3.6).
        needs = FIELDS[name].prerequisite
        if needs and values.get(needs[0]) not in needs[1]:
            raise Refusal(Error.BAD_PREREQUISITE)
        values[name], masks[name] = value, mask
    if at != length:
        raise Refusal(Error.BAD_MATCH_LENGTH)
    shape = _shape(tuple(masks.items()))
    return Match(raw, shape, tuple([values[name] for name, _ in shape]))


@cache
def _shape(masks):
    return tuple(sorted((pair for pair in masks if pair[1]), key=lambda p: FIELDS[p[0]].number))


def encode_field(name, value):
    field = FIELDS[name]
    parts = value if isinstance(value, tuple) else (value,)
    body = b"".join(_number(name, part).to_bytes(field.size, "big") for part in parts)
    return _OXM.pack(_BASIC_CLASS, field.number << 1 | len(parts) - 1, len(body)) + body


def encode_match(fields):
    body = b"".join(encode_field(name, fields[name]) for name in sorted(fields, key=FIELDS.get))
    return padded(TLV.pack(_OXM_MATCH, TLV.size + len(body)) + body)


def _number(name, value):
    if not isinstance(value, str):
        return value
    if name.startswith("eth_"):
        return int(value.replace(":", ""), 16)
    return int(ipaddress.ip_address(value))
