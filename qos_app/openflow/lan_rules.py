"""The rules for ordinary traffic: from ports, hosts, trees and groups to table entries."""

import ipaddress
from collections.abc import Collection, Iterable, Iterator, Mapping

from qos_app.network.groups import Group
from qos_app.network.hosts import Host, host_id, split_host_id
from qos_app.network.ids import Port
from qos_app.network.queues import MARKS
from qos_app.openflow import wire
from qos_app.openflow.frames import ADVERTISEMENT, ARP, ICMPV6, IPV4, IPV6, SOLICITATION, VLAN_TAGS
from qos_app.openflow.igmp import IGMP, MLD_TYPES, PIM
from qos_app.openflow.packet_budget import NO_PATH_COOKIE, FrameKind
from qos_app.openflow.probes import LLDP
from qos_app.openflow.replies import split_fields
from qos_app.openflow.rules import (
    ADMIT,
    CLASSIFY,
    FORWARD,
    LABEL_MASK,
    LABEL_PREFIX,
    Entry,
    Key,
    Priority,
    in_vlan,
    packed_ip,
    packed_mac,
)
from qos_app.openflow.wire import apply, field, goto, match, output, set_field

MAX_OUTPUTS = 3000  # a longer rule would not fit in one message
UNMARK = set_field("ip_dscp", 0)
COPY_COOKIE = wire.COOKIE_PREFIX | 2 << 32  # of a packet-in whose frame was also forwarded

_OWN = wire.COOKIE_PREFIX.to_bytes(8, "big")
_TO_CONTROLLER = _OWN + apply(output(wire.CONTROLLER))
_TO_CLASSIFY, _TO_FORWARD = _OWN + goto(CLASSIFY), _OWN + goto(FORWARD)
_UNMARK_AND_FORWARD = _OWN + apply(UNMARK) + goto(FORWARD)
_COPY_AND_FORWARD = COPY_COOKIE.to_bytes(8, "big") + apply(output(wire.CONTROLLER)) + goto(FORWARD)
_DROP = _OWN
_VLAN_ID = 0x0FFF
_UNICAST = field("eth_dst", 0, 1 << 40)
_MULTICAST = field("eth_dst", 1 << 40, 1 << 40)  # broadcast too


def _join(*matches: bytes) -> bytes:
    return b"".join(sorted(split_fields(b"".join(matches))))


def _icmpv6(kind: int) -> bytes:
    return match(eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=kind)


_RESOLUTION = (match(eth_type=ARP), _icmpv6(SOLICITATION), _icmpv6(ADVERTISEMENT))
_QUESTIONS = [_join(_MULTICAST, fields) for fields in _RESOLUTION]
_ANSWERS = [_join(_UNICAST, fields) for fields in _RESOLUTION]
_MEMBERSHIP = (
    match(eth_type=IPV4, ip_proto=IGMP),
    *map(_icmpv6, MLD_TYPES),
    *(match(eth_type=family, ip_proto=PIM) for family in (IPV4, IPV6)),
)
_NO_PATH: Key = FORWARD, Priority.MISS, b""
_BY_KIND: dict[FrameKind, list[Key]] = {
    FrameKind.PROBE: [(ADMIT, Priority.PROBE, match(eth_type=LLDP))],
    FrameKind.QUESTION: [(ADMIT, Priority.RESOLUTION, fields) for fields in _QUESTIONS],
    FrameKind.ANSWER: [
        *((ADMIT, Priority.RESOLUTION, fields) for fields in _ANSWERS),
        *((FORWARD, Priority.COPY, fields) for fields in _ANSWERS),
    ],
    FrameKind.OTHER: [
        (ADMIT, Priority.MISS, b""),
        *((FORWARD, Priority.SNOOP, _join(_MULTICAST, fields)) for fields in _MEMBERSHIP),
        _NO_PATH,
    ],
}
_FOR_CONTROLLER: tuple[Key, ...] = (
    *_BY_KIND[FrameKind.PROBE],
    *((ADMIT, Priority.RESOLUTION, fields) for fields in _RESOLUTION),
    *((CLASSIFY, Priority.COPY, fields) for fields in _QUESTIONS),
    *((FORWARD, Priority.COPY, fields) for fields in _ANSWERS),  # those that find no path
    *_BY_KIND[FrameKind.OTHER],
)
_NEVER_FORWARDED = (
    # What no bridge forwards: spanning tree, LACP, EAPOL, and PTP's peer delay, also over UDP.
    field("eth_dst", 0x0180C2000000, 0xFFFFFFFFFFF0),
    match(eth_type=IPV4, ipv4_dst=packed_ip("224.0.0.107")),
    match(eth_type=IPV6, ipv6_dst=packed_ip("ff02::6b")),
    # A host would strip the priority tag and act on the second one, which no rule has seen.
    *(match(vlan_vid=wire.VLAN_PRESENT, eth_type=tag) for tag in VLAN_TAGS),
)
_ON_EVERY_SWITCH: dict[Key, bytes] = {
    **dict.fromkeys(_FOR_CONTROLLER, _TO_CONTROLLER),
    _NO_PATH: NO_PATH_COOKIE.to_bytes(8, "big") + apply(output(wire.CONTROLLER)),
    **{(ADMIT, Priority.LINK_LOCAL, fields): _DROP for fields in _NEVER_FORWARDED},
    # Label rules name a port between switches, so a label from a host ends here.
    (ADMIT, Priority.STRAY_LABEL, field("eth_dst", LABEL_PREFIX, LABEL_MASK)): _DROP,
    **{
        (CLASSIFY, Priority.REMARK, match(eth_type=family, ip_dscp=mark)): _UNMARK_AND_FORWARD
        for family in (IPV4, IPV6)
        for mark in MARKS.values()
    },
    **{(CLASSIFY, Priority.COPY, fields): _COPY_AND_FORWARD for fields in _ANSWERS},
    (CLASSIFY, Priority.MISS, b""): _TO_FORWARD,
}


def switch_rules(dpid: int, trunks: Iterable[int], looped: Iterable[int]) -> Iterator[Entry]:
    """Multicast from a port that is `looped` back to another is left to the controller."""
    for key, content in _ON_EVERY_SWITCH.items():
        yield dpid, key, content
    for port in trunks:
        yield dpid, (ADMIT, Priority.TRUNK, match(in_port=port) + _UNICAST), _TO_FORWARD
        yield dpid, (ADMIT, Priority.OFF_TREE, _multicast_from(port)), _DROP
    for port in looped:
        yield dpid, (FORWARD, Priority.LOOPED, _multicast_from(port)), _TO_CONTROLLER


def bypass_rules(port: Port) -> Iterator[Entry]:
    """The address resolution of the port's known hosts is forwarded like any other frame."""
    for fields in _RESOLUTION:
        key = CLASSIFY, Priority.COPY + 1, match(in_port=port.number) + fields
        yield port.dpid, key, _TO_FORWARD


def mute_rules(port: Port, kinds: Collection[FrameKind], looped: bool) -> Iterator[Entry]:
    """Drop the frames of these kinds that the port would send to the controller."""
    for kind in kinds:
        for table, priority, fields in _BY_KIND[kind]:
            yield port.dpid, (table, priority + 1, match(in_port=port.number) + fields), _DROP
    if looped and kinds:
        yield port.dpid, (FORWARD, Priority.LOOPED + 1, _multicast_from(port.number)), _DROP


def absent_rule(port: Port, mac: str, vlan: int | None) -> Entry:
    """Drop what the port sends to this address, unless the switch has a path for it."""
    fields = match(in_port=port.number, eth_dst=packed_mac(mac)) + in_vlan(vlan)
    return port.dpid, (FORWARD, Priority.ABSENT, fields), _DROP


def second_port_rule(host: Host, port: Port) -> Entry:
    source = match(in_port=port.number, eth_src=packed_mac(host.mac)) + in_vlan(host.vlan)
    return port.dpid, (ADMIT, Priority.HOST, _join(source, _UNICAST)), _TO_CLASSIFY


def host_rules(host: Host) -> Iterator[Entry]:
    """A known host's frames pass, and so does address resolution for its own addresses.

    Hosts can therefore refresh their caches, and keep talking, while there is no controller.
    """
    dpid = host.port.dpid
    source = match(in_port=host.port.number, eth_src=packed_mac(host.mac)) + in_vlan(host.vlan)
    yield dpid, (ADMIT, Priority.HOST, source), _TO_CLASSIFY
    for address in map(packed_ip, host.addresses):
        if len(address) == 4:
            own_address_matches = [match(eth_type=ARP, arp_spa=address)]
        else:
            own_address_matches = [
                _icmpv6(SOLICITATION) + match(ipv6_src=address),
                _icmpv6(ADVERTISEMENT) + match(ipv6_nd_target=address),
            ]
        for fields in own_address_matches:
            yield dpid, (ADMIT, Priority.OWN_ADDRESS, _join(source, fields)), _TO_CLASSIFY


def destination_rules(id_: str, outputs: Iterable[Port]) -> Iterator[Entry]:
    mac, vlan = split_host_id(id_)
    key = FORWARD, Priority.DESTINATION, match(eth_dst=packed_mac(mac)) + in_vlan(vlan)
    for port in outputs:
        yield port.dpid, key, _to_ports([port.number])


def destination_of(key: Key) -> str | None:
    """The id of the host that a rule from `destination_rules` leads to."""
    if key[:2] != (FORWARD, Priority.DESTINATION):
        return None
    return host_id(key[2][4:10].hex(":"), _vlan_of(key[2][10:]))


def output_of(content: bytes) -> int:
    """The port of a rule from `destination_rules`, whose last action is the output."""
    return int.from_bytes(content[-12:-8], "big")


def tree_rules(dpid: int, ports: Iterable[int]) -> Iterator[Entry]:
    """A switch takes multicast from these links alone, whatever its neighbours send it."""
    for port in sorted(ports):
        yield dpid, (ADMIT, Priority.ON_TREE, _multicast_from(port)), _TO_FORWARD


def tree_port_of(key: Key) -> int | None:
    """The port of a rule from `tree_rules`."""
    return int.from_bytes(key[2][4:8], "big") if key[:2] == (ADMIT, Priority.ON_TREE) else None


def flood_rules(dpid: int, ports: Iterable[int]) -> Iterator[Entry]:
    """A switch never sends a frame back out of the port on which it came in."""
    if len(outputs := sorted(ports)) <= MAX_OUTPUTS:
        yield dpid, (FORWARD, Priority.FLOOD, _MULTICAST), _to_ports(outputs)


def group_rules(group: Group, outputs: Mapping[int, Iterable[int]]) -> Iterator[Entry]:
    address = packed_ip(group.address)
    if len(address) == 4:
        fields = match(eth_type=IPV4, ipv4_dst=address)
    else:
        fields = match(eth_type=IPV6, ipv6_dst=address)
    key = FORWARD, Priority.GROUP, _join(_MULTICAST, in_vlan(group.vlan), fields)
    for dpid, ports in outputs.items():
        if len(numbers := sorted(ports)) <= MAX_OUTPUTS:
            yield dpid, key, _to_ports(numbers)


def group_of(key: Key) -> Group | None:
    """The group of a rule from `group_rules`."""
    fields = list(split_fields(key[2])) if key[:2] == (FORWARD, Priority.GROUP) else []
    if len(fields) != 4 or len(address := fields[3][4:]) not in (4, 16):
        return None
    return Group(str(ipaddress.ip_address(address)), _vlan_of(fields[2]))


def _to_ports(ports: list[int]) -> bytes:
    return _OWN + apply(b"".join(map(output, ports))) if ports else _DROP


def _multicast_from(port: int) -> bytes:
    return match(in_port=port) + _MULTICAST


def _vlan_of(vlan_field: bytes) -> int | None:
    return int.from_bytes(vlan_field[4:6], "big") & _VLAN_ID or None
