"""Which packets belong to a flow, and which flow gets a packet that fits several."""

import ipaddress
from functools import lru_cache
from typing import NamedTuple

# A rule's priority has 16 bits, and each pair of lengths takes ten values. That is too few for all
# of IPv6's, so past /64 they go in whole bytes. IPv4's are among these.
PREFIX_LENGTHS = (*range(64), *range(64, 129, 8))
DETAIL_LEVELS = 10
_LENGTH_RANKS = {length: rank for rank, length in enumerate(PREFIX_LENGTHS)}


class Selector(NamedTuple):
    """The packets of one direction of a flow. No two flows may share one."""

    src: str  # an address, or a prefix such as 10.1.0.0/16
    dst: str
    protocol: int | None
    src_port: int | None
    dst_port: int | None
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
    def detail(self) -> int:
        """Both ports, then the destination port, the source port and the protocol; then DSCP."""
        ports = bool(self.protocol) + bool(self.src_port) + 2 * bool(self.dst_port)
        return 2 * ports + (self.dscp is not None)

    @property
    def precedence(self) -> int:
        """The higher wins a packet: by length of `dst`, then length of `src`, then `detail`.

        Two selectors of equal precedence match on the same bits, so they are equal or disjoint.
        """
        lengths = _length_rank(self.dst) * len(PREFIX_LENGTHS) + _length_rank(self.src)
        return lengths * DETAIL_LEVELS + self.detail

    def reverse(self) -> "Selector":
        src, dst, protocol, src_port, dst_port, dscp, vlan, src_gateway, dst_gateway = self
        return Selector(
            dst, src, protocol, dst_port, src_port, dscp, vlan, dst_gateway, src_gateway
        )


def _length_rank(end: str) -> int:
    return _LENGTH_RANKS[int(end.partition("/")[2] or 128)]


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
    if prefix.prefixlen not in _LENGTH_RANKS:
        raise ValueError("past /64, a prefix's length must be a multiple of 8")
    return str(prefix)
