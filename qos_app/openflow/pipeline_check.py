"""Finds out with packets what a switch's tables can do, since its word may be wrong either way.

For each ability the switch gets a rule of the kind that needs it, and then a frame that the rule
must return to the controller and, where it matters, a frame that it must not. The frames come from
addresses made for this check. Rules for those addresses, above all others, drop every frame that is
not returned, so none leaves by a port. All these rules are removed at once.

Where packets cannot tell, the switch's table features decide.
"""

import asyncio
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from qos_app.network.abilities import Ability
from qos_app.openflow import frames, trace_packet, wire
from qos_app.openflow.features import TableFeatures
from qos_app.openflow.lookup import conditions
from qos_app.openflow.replies import split_fields
from qos_app.openflow.rules import (
    ADMIT,
    CLASSIFY,
    FORWARD,
    GROUP_IDS,
    LABEL_MASK,
    LABEL_PREFIX,
    TOP_PRIORITY,
    UNTAGGED,
    Key,
    in_vlan,
    packed_ip,
)
from qos_app.openflow.session import Session
from qos_app.openflow.wire import field, match

CHECK_COOKIE = wire.COOKIE_PREFIX | 8 << 32
CHECK_GROUP = GROUP_IDS.stop
PATIENCE_S = 1.0  # for the last frame of an attempt
# For the frames that it has overtaken. There are three attempts, as a switch may drop packet-ins.
GRACES_S = 0.05, 0.25, 1.0

_COOKIE = CHECK_COOKIE.to_bytes(8, "big")
_RETURN = wire.output(wire.CONTROLLER)
_TABLES = ADMIT, CLASSIFY, FORWARD
_SOURCES = [trace_packet.new_mark() for _ in _TABLES]  # each leads to one table; no host sees them
# These refusals say that a rule is of a kind that the switch lacks. Others, such as a full table
# or another application's rule of the highest priority, say nothing of its abilities.
_UNSUPPORTED = ("bad match", "bad action", "bad instruction", "no such table", "no such group type")


class _Sample(NamedTuple):
    """A rule, and the frames that show whether it works."""

    ability: Ability
    table: int
    fields: bytes
    taken: bytes
    returned: bytes  # that frame, as the rule must return it
    not_taken: bytes | None
    changes: Mapping[str, int]


class PipelineCheck:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._returned: set[bytes] = set()
        self._arrived = asyncio.Event()
        self.conclusive = False  # the packets have decided, and not the switch's word

    def receive(self, frame: bytes) -> None:
        if frame[6:12] in _SOURCES:
            self._returned.add(frame)
            self._arrived.set()

    async def run(
        self, claimed: Mapping[int, TableFeatures] | None, watched_ports: Sequence[int]
    ) -> dict[Ability, str]:
        """What the switch lacks, and how that is known. Failover is tried if a port is given."""
        samples = [x for x in _samples() if watched_ports or x.ability is not Ability.FAST_FAILOVER]
        guards = dict(_guards())
        rules = {(x.table, TOP_PRIORITY, x.fields): _instructions(x) for x in samples}
        group = wire.failover_group(*((port, _RETURN) for port in watched_ports))
        removal = [wire.group_mod(CHECK_GROUP, None, True)] if watched_ports else []
        if watched_ports:  # a check that was cut short may have left the group
            await self._session.ask(
                *removal, wire.BARRIER, wire.group_mod(CHECK_GROUP, group, False), wire.BARRIER
            )
        wanted = guards | rules
        additions = [wire.add_rule(*key, _COOKIE + do, alone=True) for key, do in wanted.items()]
        answer = await self._session.ask(*additions, wire.BARRIER)
        refused = {key: why for at, key in enumerate(wanted) if (why := answer.refused.get(at))}
        abilities = [Ability.FORWARDING] * len(guards) + [sample.ability for sample in samples]
        lacks = {
            ability: f"it refuses such a rule: {refused[key]}"
            for key, ability in zip(wanted, abilities, strict=True)
            if refused.get(key, "").startswith(_UNSUPPORTED)
        }
        samples = [x for x in samples if x.ability not in lacks]
        is_safe = refused.keys().isdisjoint(guards) and not answer.lost
        if is_safe and all((x.table, TOP_PRIORITY, x.fields) not in refused for x in samples):
            self.conclusive = await self._send(samples)
        for sample in samples:
            if why := self._fault(sample) if self.conclusive else _unlisted(sample, claimed):
                lacks[sample.ability] = why
        deletions = [wire.delete_rule(*key) for key in reversed(wanted) if key not in refused]
        await self._session.ask(*deletions, *removal, wire.BARRIER)
        return lacks

    async def _send(self, samples: Sequence[_Sample]) -> bool:
        """Returns whether the switch passes the controller's frames through its tables at all."""
        for grace_s in GRACES_S:
            pending = [x for x in samples if x.returned not in self._returned]
            if not pending:
                break
            sent = [*(x.not_taken for x in pending if x.not_taken), *(x.taken for x in pending)]
            # The last frame meets no table. Its return shows that the switch has seen the others.
            last = _frame(match(eth_src=_SOURCES[0], eth_dst=trace_packet.new_mark()))
            self._session.tell(
                [
                    *(trace_packet.through_tables(x, x[6:12], wire.CONTROLLER) for x in sent),
                    wire.packet_out(last, [wire.CONTROLLER]),
                ]
            )
            if not await self._wait_for([last], PATIENCE_S):
                return False
            await self._wait_for([x.returned for x in pending], grace_s)
        return any(sample.returned in self._returned for sample in samples)

    async def _wait_for(self, awaited: Sequence[bytes], seconds: float) -> bool:
        async def wait() -> None:
            while not self._returned.issuperset(awaited):
                self._arrived.clear()
                await self._arrived.wait()

        with suppress(asyncio.TimeoutError):
            await asyncio.wait_for(wait(), seconds)
        return self._returned.issuperset(awaited)

    def _fault(self, sample: _Sample) -> str | None:
        if sample.not_taken in self._returned:
            return "it accepts such a rule, which then takes packets that it should not"
        if sample.returned not in self._returned:
            return "it accepts such a rule, but a test packet did not pass as the rule says"
        return None


@cache
def _samples() -> list[_Sample]:
    samples = []
    for number, (ability, table, fields, other, changes) in enumerate(_KINDS):
        # Its own destination keeps it apart from the other samples, unless it names one.
        fields = _merged(match(eth_src=_SOURCES[table], eth_dst=0x025154000000 + number), fields)
        returned = _frame(_merged(fields, match(**changes)))
        not_taken = _frame(_merged(fields, other)) if other else None
        samples.append(
            _Sample(ability, table, fields, _frame(fields), returned, not_taken, changes)
        )
    return samples


def _guards() -> Iterator[tuple[Key, bytes]]:
    """Lead each source address to its table, and drop there what no sample returns."""
    for last, source in zip(_TABLES, _SOURCES, strict=True):
        fields = match(eth_src=source)
        for table in range(last):
            yield (table, TOP_PRIORITY, fields), wire.goto(table + 1)
        yield (last, TOP_PRIORITY - 1, fields), b""


def _instructions(sample: _Sample) -> bytes:
    changes = b"".join(wire.set_field(name, value) for name, value in sample.changes.items())
    is_for_group = sample.ability is Ability.FAST_FAILOVER
    return wire.apply(changes + (wire.to_group(CHECK_GROUP) if is_for_group else _RETURN))


def _unlisted(sample: _Sample, claimed: Mapping[int, TableFeatures] | None) -> str | None:
    """A switch that lists no table features is believed if it accepts the rule."""
    if not claimed:
        return None
    table = claimed.get(sample.table)
    is_listed = (
        table is not None
        and table.applies_actions
        and all(n in claimed and n + 1 in claimed[n].next_tables for n in range(sample.table))
        and table.matches.issuperset(number for number, _, _ in conditions(sample.fields))
        and table.sets.issuperset(wire.FIELDS[name][0] for name in sample.changes)
    )
    return None if is_listed else f"the features of table {sample.table} do not list it"


def _merged(fields: bytes, overrides: bytes) -> bytes:
    by_number = {each[2] >> 1: each for each in split_fields(fields + overrides)}
    return b"".join(sorted(by_number.values()))


def _frame(fields: bytes) -> bytes:
    """One that the match takes."""
    values = {number: value for number, value, _ in conditions(fields)}
    kind = values.get(wire.FIELDS["eth_type"][0])
    if kind == frames.ARP or wire.FIELDS["ipv6_nd_target"][0] in values:
        frame = bytearray(frames.who_has("192.0.2.1" if kind == frames.ARP else "2001:db8::1"))
        frame[:12] = _packed(values[wire.FIELDS[name][0]] for name in ("eth_dst", "eth_src"))
        if kind != frames.ARP:
            frame[54] = frames.ADVERTISEMENT
        return bytes(frame)
    header = trace_packet.headers_for(_merged(_IPV4, fields), "0", "0")[0]
    return trace_packet.build(header, bytes(32))


def _packed(macs: Iterable[int]) -> bytes:
    return b"".join(mac.to_bytes(6, "big") for mac in macs)


_V4, _V6 = packed_ip("192.0.2.1"), packed_ip("2001:db8::1")  # addresses for documentation
_IPV4, _IPV6 = match(eth_type=frames.IPV4), match(eth_type=frames.IPV6)
_UDP, _TCP, _SCTP = (match(ip_proto=number) for number in (17, 6, 132))
_HOSTS = _IPV4 + match(ipv4_src=_V4, ipv4_dst=_V4)
_RELABEL = {"ip_dscp": 46, "eth_dst": LABEL_PREFIX}
_ADVERTISEMENT = match(ip_proto=frames.ICMPV6, icmpv6_type=frames.ADVERTISEMENT)
# An ability, a table and a match there; fields that must make a frame miss; fields that are set.
_KINDS: list[tuple[Ability, int, bytes, bytes, dict[str, int]]] = [
    (Ability.FORWARDING, ADMIT, UNTAGGED, in_vlan(5), {}),
    (Ability.FORWARDING, FORWARD, UNTAGGED, in_vlan(5), {}),
    (Ability.FORWARDING, ADMIT, field("eth_dst", LABEL_PREFIX, LABEL_MASK), match(eth_dst=2), {}),
    (Ability.FLOWS, ADMIT, _IPV4, b"", _RELABEL),
    (Ability.FLOWS, CLASSIFY, _HOSTS + _UDP + match(udp_dst=9, ip_dscp=8), b"", _RELABEL),
    (Ability.FLOWS, CLASSIFY, _HOSTS + _TCP + match(tcp_src=9), match(tcp_src=10), {}),
    (Ability.FAST_FAILOVER, ADMIT, b"", b"", {}),
    (Ability.VLANS, FORWARD, in_vlan(5), in_vlan(6), {}),
    (Ability.PRIORITY_TAGS, CLASSIFY, match(vlan_vid=wire.VLAN_PRESENT), in_vlan(6), {}),
    (Ability.IPV6, CLASSIFY, _IPV6 + match(ipv6_src=_V6, ipv6_dst=_V6), match(ipv6_dst=9), {}),
    (Ability.IPV6, ADMIT, _IPV6 + match(ip_proto=frames.ICMPV6, icmpv6_type=128), b"", {}),
    (Ability.PREFIXES, CLASSIFY, _IPV4 + field("ipv4_dst", 0xC0000200, 0xFFFFFF00), b"", {}),
    (Ability.SCTP, CLASSIFY, _IPV4 + _SCTP + match(sctp_dst=9), match(sctp_dst=10), {}),
    (
        Ability.PORT_MASKS,
        CLASSIFY,
        _IPV4 + _UDP + field("udp_dst", 8, 0xFFF8),
        match(udp_dst=7),
        {},
    ),
    (Ability.ARP_SENDER, ADMIT, match(eth_type=frames.ARP, arp_spa=0), b"", {}),
    (Ability.ND_TARGET, ADMIT, _IPV6 + _ADVERTISEMENT + match(ipv6_nd_target=_V6), b"", {}),
]
