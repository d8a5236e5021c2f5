"""Which packets belong to a flow, and which flow gets a packet that fits several."""

import ipaddress
import re
from functools import cache, lru_cache
from itertools import accumulate, product
from math import prod
from typing import NamedTuple

from qos_app.network.abilities import MAX_PORT_RULES, Ability

# A rule's priority has 16 bits. Each pair of prefix lengths takes ten values, or twenty with ranges
# of ports. That is too few for all of IPv6's pairs. So past /64 its lengths go in whole bytes, and
# only multiples of 4 go with a range.
PREFIX_LENGTHS = (*range(64), *range(64, 129, 8))
UDP, SCTP = 17, 132
Ports = int | range | None
_RANGE = re.compile("[0-9]{1,5}-[0-9]{1,5}")


class Selector(NamedTuple):
    """The packets of one direction of a flow. No two flows may share one."""

    src: str  # an address, or a prefix such as 10.1.0.0/16
    dst: str
    protocol: int | None
    src_port: Ports
    dst_port: Ports
    dscp: int | None = None
    vlan: int | None = None
    src_gateway: str | None = None
    dst_gateway: str | None = None

    @property
    def ends(self) -> tuple[str, str]:
        """The addresses of the two hosts between which the packets cross the network."""
        return self.src_gateway or self.src, self.dst_gateway or self.dst

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.src

    @property
    def has_range(self) -> bool:
        return isinstance(self.src_port, range) or isinstance(self.dst_port, range)

    @property
    def detail(self) -> int:
        """By destination port, source port, protocol and DSCP. One port comes before a range."""
        kinds = 3 if allows_ranges(self.src, self.dst) else 2
        src, dst = (kinds - 1 if isinstance(x, int) else bool(x) for x in self[3:5])
        return 2 * (bool(self.protocol) + src + kinds * dst) + (self.dscp is not None)

    @property
    def precedence(self) -> int:
        """The higher wins a packet: by length of `dst`, then length of `src`, then `detail`."""
        return _lowest_precedences(self.is_ipv6)[_length(self.dst), _length(self.src)] + self.detail

    def ties_with(self, other: "Selector") -> bool:
        """Whether a packet can fit both, and neither has precedence: their ranges overlap."""
        if (*self[:3], self.dscp, self.vlan) != (*other[:3], other.dscp, other.vlan):
            return False
        return all(
            max(a.start, b.start) < min(a.stop, b.stop)
            if isinstance(a, range) and isinstance(b, range)
            else a == b
            for a, b in zip(self[3:5], other[3:5], strict=True)
        )

    def needs(self) -> list[Ability]:
        """What a switch must be able to do to match these packets."""
        ports = prod(len(x) for x in self[3:5] if isinstance(x, range))
        needed = {
            Ability.FLOWS: True,
            Ability.IPV6: self.is_ipv6,
            Ability.VLANS: self.vlan,
            Ability.PREFIXES: "/" in self.src + self.dst,
            Ability.SCTP: self.protocol == SCTP and (self.src_port or self.dst_port),
            Ability.PORT_MASKS: ports > MAX_PORT_RULES,
        }
        return [ability for ability in needed if needed[ability]]

    def reverse(self) -> "Selector":
        src, dst, protocol, src_port, dst_port, dscp, vlan, src_gateway, dst_gateway = self
        return Selector(
            dst, src, protocol, dst_port, src_port, dscp, vlan, dst_gateway, src_gateway
        )


def allows_ranges(src: str, dst: str) -> bool:
    return ":" not in src or _length(src) % 4 == _length(dst) % 4 == 0


def _length(end: str) -> int:
    return int(end.partition("/")[2] or (128 if ":" in end else 32))


@cache
def _lowest_precedences(is_ipv6: bool) -> dict[tuple[int, ...], int]:
    pairs = list(product(PREFIX_LENGTHS if is_ipv6 else range(33), repeat=2))
    levels = (10 if is_ipv6 and (dst % 4 or src % 4) else 20 for dst, src in pairs)
    return dict(zip(pairs, accumulate(levels, initial=0), strict=False))


def port_or_range(written: object) -> int | str:
    """In its shortest form: a range of one port is that port."""
    first, _, last = str(written).partition("-")
    if not (type(written) is int or (isinstance(written, str) and _RANGE.fullmatch(written))):
        raise ValueError('write a port as a number, such as 5004, or a range as "16384-32767"')
    if not (first.isdigit() and 1 <= int(first) <= int(last or first) <= 65535):
        raise ValueError("ports go from 1 to 65535, and a range starts with its lowest")
    return int(first) if int(first) == int(last or first) else f"{int(first)}-{int(last)}"


def ports_of(written: int | str | None) -> Ports:
    if not isinstance(written, str):
        return written
    first, last = map(int, written.split("-"))
    return range(first, last + 1)


@lru_cache(1 << 12)
def host_address(text: str) -> str:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        raise ValueError("not an IPv4 or IPv6 address; write one such as 10.0.0.1") from None
    special = address.is_multicast or address.is_unspecified or address.is_loopback
    if special or "%" in text or text == "255.255.255.255":
        raise ValueError("not the address of one host on the network")
    return str(address)


def address_or_prefix(text: str) -> str:
    """In its shortest form: a prefix that holds one address is that address."""
    if "/" not in text or "%" in text:
        return host_address(text)
    try:
        written = ipaddress.ip_interface(text)
    except ValueError:
        raise ValueError("not an IPv4 or IPv6 prefix; write one such as 10.1.0.0/16") from None
    prefix = written.network
    if prefix.num_addresses == 1:
        return host_address(str(written.ip))
    if written.ip != prefix.network_address:
        raise ValueError(f"write {prefix} for the prefix, or {written.ip} for the one address")
    if prefix.is_multicast or prefix.is_loopback:
        raise ValueError("not a prefix of hosts on the network")
    if prefix.prefixlen not in PREFIX_LENGTHS:
        raise ValueError("past /64, a prefix's length must be a multiple of 8")
    return str(prefix)
