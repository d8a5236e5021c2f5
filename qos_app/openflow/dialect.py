"""How one switch must be told a rule.

`lan_rules` and `flow_rules` write each rule once, in the plainest form of OpenFlow 1.3. A switch's
dialect turns that rule into the entries that this switch needs. Nearly always, that is the same
rule. It may also be several entries, or none if the switch cannot do what the rule says.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

from qos_app.network.abilities import MAX_PORT_RULES, Ability
from qos_app.openflow import wire
from qos_app.openflow.replies import split_fields
from qos_app.openflow.rules import GROUP, METER, UNTAGGED, Key, Priority, is_for_flow

Spelling = list[tuple[Key, bytes]]  # the entries that stand for one rule

_PRIORITY_TAGGED = wire.field("vlan_vid", wire.VLAN_PRESENT)
_EITHER = wire.field("vlan_vid", 0, 0xFFF)  # release 2 wrote this, which some switches never match
_IN_PORT = wire.field("in_port", 0)[:4]
_USE_METER = wire.use_meter(0)[:4]
_TO_CONTROLLER = wire.output(wire.CONTROLLER)
_FIELD_NAMES = {number: name for name, (number, _) in wire.FIELDS.items()}
_NEEDS = {
    **dict.fromkeys(("ip_dscp", "ip_proto", "ipv4_src", "ipv4_dst"), Ability.FLOWS),
    **dict.fromkeys(("ipv6_src", "ipv6_dst", "icmpv6_type"), Ability.IPV6),
    **dict.fromkeys(("sctp_src", "sctp_dst"), Ability.SCTP),
    "arp_spa": Ability.ARP_SENDER,
    "ipv6_nd_target": Ability.ND_TARGET,
}


@dataclass(frozen=True, slots=True)
class Dialect:
    lacks: frozenset[Ability] = frozenset()
    meter_shift: int = 0  # added to each meter's id, on a switch whose ids end below ours
    ports: frozenset[int] = frozenset()  # given only if the switch lacks `Ability.IN_PORT`
    # A tag with VLAN 0 carries only a priority, so the frame belongs to the untagged network. That
    # takes a second entry for each rule, so it is switched on only when a host sends such a tag.
    priority_tags: bool = False

    def spell(self, key: Key, content: bytes) -> Spelling | None:
        """None if the switch takes the rule as it is."""
        table, number, fields = key
        has_choices = wire.ONE_OF_CLASS in fields
        if not (self.lacks or self.meter_shift or self.priority_tags or has_choices):
            return None
        if table >= GROUP:
            is_shifted = table == METER and self.meter_shift
            return [((METER, number + self.meter_shift, b""), content)] if is_shifted else None
        if self.lacks and self.obstacle(key, content):
            return []
        choices = product(*map(self._forms, split_fields(fields)))
        keys = [(table, number, b"".join(sorted(choice))) for choice in choices]
        spelling = [entry for each in keys for entry in self._by_port(each, self._shifted(content))]
        return None if spelling == [(key, content)] else spelling

    def obstacle(self, key: Key, content: bytes) -> Ability | None:
        """What the rule needs and the switch lacks."""
        return next((need for need in _needs(key[2], content) if need in self.lacks), None)

    def _forms(self, field: bytes) -> list[bytes]:
        """Fields of which a packet must match one, for it to match this one."""
        if field == UNTAGGED and self.priority_tags and Ability.PRIORITY_TAGS not in self.lacks:
            return [UNTAGGED, _PRIORITY_TAGGED]
        if not (choices := _choices(field)):
            return [field]
        name = _FIELD_NAMES[field[2] >> 1]
        if Ability.PORT_MASKS in self.lacks:
            return [wire.field(name, value) for values in choices for value in values]
        return [wire.field(name, *block) for values in choices for block in _blocks(values)]

    def _shifted(self, content: bytes) -> bytes:
        if not (self.meter_shift and content[8:12] == _USE_METER):
            return content
        meter = int.from_bytes(content[12:16], "big") + self.meter_shift
        return content[:8] + wire.use_meter(meter) + content[16:]

    def _by_port(self, key: Key, content: bytes) -> Spelling:
        """Where a packet-in names no port, the cookie of the entry that sends it must."""
        if Ability.IN_PORT not in self.lacks or _TO_CONTROLLER not in content:
            return [(key, content)]
        table, priority, fields = key
        ports = self.ports
        if fields.startswith(_IN_PORT):
            ports, fields = frozenset([int.from_bytes(fields[4:8], "big")]), fields[8:]
        cookie = int.from_bytes(content[:8], "big") | wire.COOKIE_HAS_PORT
        return [
            (
                (table, priority, wire.field("in_port", port) + fields),
                (cookie | port).to_bytes(8, "big") + content[8:],
            )
            for port in ports
        ]


def shows_priority_tags(key: Key, packets: int) -> bool:
    """Whether an entry that an earlier controller left has perhaps carried frames with VLAN 0."""
    if not packets or key[1] == Priority.LINK_LOCAL:
        return False
    return not {_PRIORITY_TAGGED, _EITHER}.isdisjoint(split_fields(key[2]))


def _needs(fields: bytes, content: bytes) -> Iterator[Ability]:
    yield Ability.FORWARDING
    if is_for_flow(content):
        yield Ability.FLOWS
    ports = 1
    for field in split_fields(fields):
        name, is_masked = _FIELD_NAMES[field[2] >> 1], field[2] & 1
        ports *= sum(map(len, _choices(field))) or 1
        if name in _NEEDS:
            yield _NEEDS[name]
        if name.startswith("ipv") and is_masked:
            yield Ability.PREFIXES
        if name == "vlan_vid" and field != UNTAGGED:
            yield Ability.PRIORITY_TAGS if field == _PRIORITY_TAGGED else Ability.VLANS
    if ports > MAX_PORT_RULES:
        yield Ability.PORT_MASKS


def _choices(field: bytes) -> list[range]:
    """Empty unless the field is from `wire.one_of`."""
    payload = field[4:] if field.startswith(wire.ONE_OF_CLASS) else b""
    return [range(first, last + 1) for first, last in struct.iter_unpack("!HH", payload)]


def _blocks(ports: range) -> Iterator[tuple[int, int | None]]:
    """The fewest values and masks that cover exactly these ports. A single port has no mask."""
    first = ports.start
    while first < ports.stop:
        size = first & -first  # the largest block that can start here
        while first + size > ports.stop:
            size //= 2
        yield first, 0x10000 - size if size > 1 else None
        first += size
