"""The rules for flows: from a label-switched path to table entries.

A label takes the place of the destination MAC address, so it adds no byte and leaves a VLAN tag
alone ("Shadow MACs", Agarwal, Dixon, Rozner and Carter, HotSDN 2014). The ingress writes the first,
each switch swaps it for the next link's, and the egress puts the address back.
"""

import ipaddress
import zlib
from collections.abc import Iterator
from functools import lru_cache

from qos_app.flows.model.lsp import Leg, Lsp, Path, Protection, Segment
from qos_app.flows.model.request import PROTOCOLS
from qos_app.flows.model.selector import UDP, Ports, Selector
from qos_app.flows.provision.reservations import METERS
from qos_app.network.ids import Port
from qos_app.network.model import Network
from qos_app.network.queues import MARKS, METERED, NONE, PRIORITY
from qos_app.openflow import wire
from qos_app.openflow.frames import IPV4, IPV6
from qos_app.openflow.rules import (
    ADMIT,
    CLASSIFY,
    FLOW_COOKIE,
    FORWARD,
    GROUP,
    GROUP_IDS,
    LABEL_PREFIX,
    METER,
    Entry,
    Key,
    Priority,
    in_vlan,
    packed_ip,
    packed_mac,
)
from qos_app.openflow.wire import apply, field, goto, output, set_field

_TRANSPORTS = {number: name for name, number in PROTOCOLS.items()}
_MARKS = {queue: set_field("ip_dscp", mark) for queue, mark in MARKS.items()}
_AS_ORDINARY = apply(set_field("ip_dscp", 0)) + goto(FORWARD)
_PARKED_COOKIE = (wire.COOKIE_PREFIX | 4 << 32).to_bytes(8, "big")
# After the first fragment of an IPv6 packet, a switch sees the fragment header as the protocol.
_UDP_OR_FRAGMENT = wire.one_of("ip_proto", range(UDP, UDP + 1), range(44, 45))
_ETH_TYPES = field("eth_type", IPV4), field("eth_type", IPV6)
_ETH_DST = field("eth_dst", 0)[:-6]


class LspRules:
    def __init__(self, network: Network, meter_base: int) -> None:
        self.meter_ids = range(meter_base, meter_base + len(METERS))
        self._network = network
        self._sendings: dict[tuple[int, int | None, frozenset[int]], bytes] = {}

    def ingress(self, lsp: Lsp) -> Entry:
        """The one rule that puts packets on the LSP."""
        dpid, in_port = lsp.leg.ingress
        metered = b"" if lsp.meter is None else wire.use_meter(self.meter_ids[lsp.meter])
        actions = apply(_MARKS[PRIORITY] + self._onward(lsp, lsp.primary, 0, in_port))
        return dpid, ingress_key(lsp.leg), _cookie(lsp.flow_id) + metered + actions

    def entrance(self, segment: Segment) -> list[Entry]:
        """What leads into the segment: the rule at the end of the hop before it, or the ingress."""
        lsp, start = segment.lsp, segment.hops.start
        if start:
            return self._label_rules(lsp, lsp.primary, range(start - 1, start))
        if not (key := bypass_key(lsp.leg)):
            return [self.ingress(lsp)]
        return [self.ingress(lsp), (lsp.leg.ingress.dpid, key, _cookie(lsp.flow_id) + _AS_ORDINARY)]

    def body(self, segment: Segment) -> list[Entry]:
        """The segment's own entries. No packet meets them before its `entrance` is there."""
        lsp = segment.lsp
        entries = self._label_rules(lsp, lsp.primary, segment.hops)
        if segment.meter is not None:
            rate_kbps, burst_kbit = round(lsp.rate_bps / 1000), -(-lsp.burst_bytes // 125)
            key = METER, self.meter_ids[segment.meter], b""
            entries.append((lsp.leg.ingress.dpid, key, wire.drop_above(rate_kbps or 1, burst_kbit)))
        if protection := lsp.protection:
            backup = protection.backup
            entries += self._label_rules(lsp, backup, range(len(backup.links)))
            entries += self._failover(lsp, protection)
        return entries

    def _label_rules(self, lsp: Lsp, path: Path, hops: range) -> list[Entry]:
        """For each of these links, the rule at its far end."""
        cookie, eth_type = _cookie(lsp.flow_id), _ETH_TYPES[lsp.leg.selector.is_ipv6]
        links, labels, entries = path.links, path.labels, []
        for hop in hops:
            port = links[hop].dst
            content = cookie + apply(self._onward(lsp, path, hop + 1, port.number))
            entries.append((port.dpid, _label_key(port.number, labels[hop], eth_type), content))
        return entries

    def _failover(self, lsp: Lsp, protection: Protection) -> Iterator[Entry]:
        """A group at each hop of the primary, and rules that carry packets back to the ingress."""
        crankback, eth_type = protection.crankback, _ETH_TYPES[lsp.leg.selector.is_ipv6]
        for hop, group in enumerate(protection.groups):
            dpid, ahead = lsp.primary.links[hop].src
            # The way out of this switch when the way ahead is lost, here or further on.
            escape, step = (crankback, hop - 1) if hop else (protection.backup, 0)
            in_port = (lsp.primary.links[hop - 1].dst if hop else lsp.leg.ingress).number
            buckets = wire.failover_group(
                (ahead, self._cross(lsp, lsp.primary, hop, in_port)),
                (escape.links[step].src.number, self._cross(lsp, escape, step, in_port)),
            )
            yield dpid, (GROUP, GROUP_IDS[group], b""), buckets
            if hop < len(crankback.links):
                content = _cookie(lsp.flow_id) + apply(self._cross(lsp, escape, step, ahead))
                yield dpid, _label_key(ahead, crankback.labels[hop], eth_type), content

    def _onward(self, lsp: Lsp, path: Path, hop: int, in_port: int) -> bytes:
        if hop == len(path.links):
            return self._deliver(lsp)
        if lsp.protection and path is lsp.primary:
            return wire.to_group(GROUP_IDS[lsp.protection.groups[hop]])
        return self._cross(lsp, path, hop, in_port)

    def _cross(self, lsp: Lsp, path: Path, hop: int, in_port: int) -> bytes:
        link = path.links[hop]
        queue = lsp.queue_on(link) if lsp.queue != PRIORITY else None
        return _relabel(path.labels[hop]) + self._send(link.src, in_port, queue)

    def _deliver(self, lsp: Lsp) -> bytes:
        """A host gets the usual mark, unless its link lists no queues and schedules by the mark."""
        address, port = _readdress(lsp.leg.dst_mac), lsp.leg.egress
        queue = PRIORITY
        if lsp.queue != PRIORITY:
            queue = _best_of(lsp.queue_on(lsp.leg.exit), self._usable(port))
            switch = self._network.switches.get(port.dpid)
            mark = PRIORITY if switch and port.number in (switch.listed_queues or ()) else queue
            address += _MARKS[mark] if lsp.primary.links or mark != PRIORITY else b""
        if lsp.leg.exit is None:
            return address
        return address + wire.set_queue(self._network.queue_id(port, queue)) + output(port.number)

    def _usable(self, port: Port) -> frozenset[int]:
        return state.queues.usable if (state := self._network.port(port)) else NONE

    def _send(self, port: Port, in_port: int, queue: int | None) -> bytes:
        """Out of the port in this queue, or the best below it. None keeps the ingress's mark."""
        # A switch sends a packet back where it came from only when told so by name.
        number = wire.IN_PORT if port.number == in_port else port.number
        usable = self._usable(port)
        if (actions := self._sendings.get((number, queue, usable))) is None:
            used = _best_of(queue, usable) if queue else PRIORITY
            mark = _MARKS[used] if queue else b""  # for links that schedule by mark
            actions = mark + wire.set_queue(self._network.queue_id(port, used)) + output(number)
            self._sendings[number, queue, usable] = actions
        return actions


def _best_of(queue: int, usable: frozenset[int]) -> int:
    return next((x for x in (queue, METERED) if x in usable), PRIORITY)


@lru_cache(1 << 12)
def ingress_key(leg: Leg) -> Key:
    """It takes only frames addressed to the far end, which would have arrived there anyway."""
    priority = Priority.FLOW + leg.selector.precedence
    return CLASSIFY, priority, _addressed(leg) + _packets(leg.selector)


@lru_cache(1 << 12)
def fragment_rule(leg: Leg) -> Entry | None:
    """Counts the fragments that miss a UDP flow with ports: to a switch, their ports are 0.

    All such flows between the same two ends have the same rule.
    """
    selector = leg.selector
    if selector.protocol != UDP or not (selector.src_port or selector.dst_port):
        return None
    fields = _addressed(leg) + _packets(selector._replace(src_port=0, dst_port=0, dscp=None))
    return leg.ingress.dpid, (CLASSIFY, Priority.FRAGMENTS, fields), _PARKED_COOKIE + _AS_ORDINARY


def _addressed(leg: Leg) -> bytes:
    return _field("in_port", leg.ingress.number) + _ETH_DST + packed_mac(leg.dst_mac)


def parking_rule(leg: Leg) -> Entry:
    """For a flow that has no LSP. Without it, a flow with a wider match would take its packets."""
    return leg.ingress.dpid, ingress_key(leg), _PARKED_COOKIE + _AS_ORDINARY


def label_keys(lsp: Lsp) -> Iterator[tuple[int, Key, int | None]]:
    """The rule after each link of the path, with the links crossed so far; None for a last rule."""
    eth_type = _ETH_TYPES[lsp.leg.selector.is_ipv6]
    for path in filter(None, (lsp.primary, lsp.backup)):
        for crossed, (link, label) in enumerate(path, 1):
            if (is_last := crossed == len(path.links)) or path is lsp.primary:
                key = _label_key(link.dst.number, label, eth_type)
                yield link.dst.dpid, key, None if is_last else crossed


def bypass_key(leg: Leg) -> Key | None:
    """Of the rule that counts the packets for a host that are addressed to another, a router."""
    if leg.selector.dst_gateway:
        return None
    fields = _field("in_port", leg.ingress.number) + _packets(leg.selector)
    return CLASSIFY, Priority.BYPASS + leg.selector.detail, fields


@lru_cache(1 << 12)
def _packets(selector: Selector) -> bytes:
    """The fields of a match that come after the port and the MAC address."""
    family = "ipv6" if selector.is_ipv6 else "ipv4"
    is_all_udp = selector.protocol == UDP and selector.src_port is selector.dst_port is None
    fields = [
        _ETH_TYPES[selector.is_ipv6],
        in_vlan(selector.vlan),
        _field("ip_dscp", selector.dscp),
        _UDP_OR_FRAGMENT
        if is_all_udp and selector.is_ipv6
        else _field("ip_proto", selector.protocol),
        _addresses(f"{family}_src", selector.src),
        _addresses(f"{family}_dst", selector.dst),
    ]
    if transport := _TRANSPORTS.get(selector.protocol or 0):
        fields.append(_field(f"{transport}_src", selector.src_port))
        fields.append(_field(f"{transport}_dst", selector.dst_port))
    return b"".join(sorted(fields))


@lru_cache(1 << 12)
def _field(name: str, value: Ports) -> bytes:
    if isinstance(value, range):
        return wire.one_of(name, value)
    return b"" if value is None else field(name, value)


@lru_cache(1 << 12)
def _addresses(name: str, end: str) -> bytes:
    if "/" not in end:
        return field(name, packed_ip(end))
    prefix = ipaddress.ip_network(end)
    mask = int(prefix.netmask)
    return field(name, prefix.network_address.packed, mask) if mask else b""


@lru_cache(1 << 12)
def _readdress(mac: str) -> bytes:
    return set_field("eth_dst", packed_mac(mac))


@lru_cache(1 << 14)
def _relabel(label: int) -> bytes:
    return set_field("eth_dst", LABEL_PREFIX | label)


@lru_cache(1 << 16)
def _label_key(in_port: int, label: int, eth_type: bytes) -> Key:
    """It names the type, because only a rule for IP may set a DSCP."""
    address = _ETH_DST + (LABEL_PREFIX | label).to_bytes(6, "big")
    return ADMIT, Priority.LABEL.value, _field("in_port", in_port) + address + eth_type


@lru_cache(1 << 12)
def _cookie(flow_id: str) -> bytes:
    return (FLOW_COOKIE | zlib.crc32(flow_id.encode())).to_bytes(8, "big")
