"""Sends one of a flow's packets through the switches' real tables, a switch at a time.

At each switch the controller reads every application's rules, and hands the packet to the tables
only if they send it nowhere but to other switches. A temporary rule there returns it, which proves
that hop. So the packet is never sent to a host: the last step is read from the tables alone.

The packet differs from the flow's own only in its source MAC address, which marks it for that rule.
"""

import asyncio
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from qos_app.flows.errors import Overloaded
from qos_app.flows.model.flow import Flow
from qos_app.flows.model.lsp import Lsp
from qos_app.flows.model.trace import ForeignRule, Trace
from qos_app.network.ids import LinkId, Port
from qos_app.network.model import Network
from qos_app.network.switches import Role
from qos_app.openflow import replies, trace_packet, wire
from qos_app.openflow.dialect import Dialect
from qos_app.openflow.lookup import (
    ETH_DST,
    ETH_SRC,
    VLAN_VID,
    Fate,
    Header,
    Pipeline,
    Rule,
    entering,
    may_match,
)
from qos_app.openflow.rules import TOP_PRIORITY, Entry
from qos_app.openflow.tables import Tables

MAX_TRACES = 16  # at a time
ATTEMPTS = 3  # at each hop, since a link or the flow's meter may drop a packet
PATIENCE_S = 0.5  # for each attempt, beyond the link's delay
LINGER_S = 5.0  # the rules that catch a packet stay this long if a copy may still be on its way
_RETURN = wire.COOKIE_PREFIX.to_bytes(8, "big") + wire.apply(wire.output(wire.CONTROLLER))


class _End(Exception):
    """The packet goes no further. Its arguments are an outcome and what the last switch did."""


@dataclass(slots=True)
class _Packet:
    port: Port  # where it enters a switch
    header: Header  # with the sender's real address
    frame: bytes
    pipeline: Pipeline  # of that switch


class Tracer:
    def __init__(self, network: Network, tables: Tables) -> None:
        self._network = network
        self._tables = tables
        self._running = 0
        self._awaited: dict[bytes, asyncio.Queue[tuple[Port, bytes]]] = {}  # by mark

    async def trace(self, flow: Flow) -> list[Trace]:
        """One for each direction; none for a flow that has no path."""
        if self._running >= MAX_TRACES:
            raise Overloaded("too_many_requests", f"{MAX_TRACES} traces are under way.")
        self._running += 1
        for lsp in flow.lsps:
            flow.traffic_of(lsp).traced_packets += 1
        try:
            return await asyncio.gather(*map(self._trace, flow.lsps))
        finally:
            self._running -= 1

    def receive(self, port: Port, frame: bytes) -> None:
        """Take a frame for which `trace_packet.is_trace` holds."""
        if self._network.role(port) is Role.TRUNK and (queue := self._awaited.get(frame[6:12])):
            queue.put_nowait((port, frame))

    async def _trace(self, lsp: Lsp) -> Trace:
        ingress, payload = lsp.leg.ingress, trace_packet.new_payload()
        trace = Trace(lsp)
        _, key, content = self._tables.rules.ingress(lsp)
        ends = self._sender(lsp), lsp.leg.dst_mac
        entries = Dialect().spell(key, content) or [(key, content)]  # several for a range of ports
        headers = [x for entry, _ in entries for x in trace_packet.headers_for(entry[2], *ends)]
        arriving = {ETH_DST: int(lsp.leg.dst_mac.replace(":", ""), 16)}
        arriving[VLAN_VID] = headers[0].get(VLAN_VID, 0)
        seen = []
        try:
            pipeline = await self._read(ingress.dpid)
            header, trace.taken_by_flow = _choose(pipeline, ingress, headers, content[:8])
            packet = _Packet(ingress, header, trace_packet.build(header, payload), pipeline)
            while (packet.port, packet.header) not in seen:
                seen.append((packet.port, packet.header))
                fate = self._look_up(trace, packet)
                ways = self._ways_on(trace, fate, arriving)
                packet = await self._cross(trace, packet, fate, ways, payload)
            raise _End("looped", "gets it for the second time")
        except _End as end:
            trace.outcome, what = end.args
        except struct.error:
            trace.outcome, what = "unknown", "or the next one reports malformed rules"
        trace.detail = f"Switch {self._network.name(trace.switches[-1])} {what}."
        if seen and not trace.taken_by_flow and not trace.foreign_rules:
            trace.detail += " The flow's first rule is missing, or another flow's comes before it."
        return trace

    def _sender(self, lsp: Lsp) -> str:
        """The MAC address that the flow's packets come from."""
        selector = lsp.leg.selector
        host = self._network.hosts.find(selector.ends[0], selector.vlan)
        return host.mac if host else "00:00:00:00:00:00"

    async def _read(self, dpid: int) -> Pipeline:
        table, why = self._tables.switch(dpid), "does not answer"
        for _ in range(ATTEMPTS):  # a rule that comes or goes during the reading looks missed
            if not (session := table.session):
                break
            rules, groups = await asyncio.gather(
                table.read_rules(session, everyones=True),
                session.ask(wire.read(wire.Part.GROUP_DESC)),
            )
            if rules.lost or rules.error or groups.lost:
                break
            if not rules.missed:
                ports = self._network.switch(dpid).ports
                live = {number for number, port in ports.items() if port.info.up}
                return Pipeline(rules.parts, groups.parts, live)
            why = "has rules that it cannot list"
        raise _End("unknown", f"is as far as it got: {self._network.name(dpid)} {why}")

    def _look_up(self, trace: Trace, packet: _Packet) -> Fate:
        fate = packet.pipeline.follow(packet.port.number, packet.header)
        trace.foreign_rules += [
            _foreign(packet.port, rule) for rule in fate.rules if not rule.is_ours
        ]
        return fate

    def _ways_on(self, trace: Trace, fate: Fate, arriving: Header) -> dict[LinkId, Header]:
        """The links that the packet may leave by. Raises `_End` unless it can safely be sent."""
        network, dpid = self._network, trace.switches[-1]
        if not fate.understood:
            raise _End("diverted", "gives it to a rule with extensions, which cannot be followed")
        if not fate.outputs:
            raise _End("dropped", "drops it")
        outputs = [(Port(dpid, number), header) for number, header in fate.outputs]
        for port, header in outputs:
            if network.role(port) is Role.TRUNK or self._is_down(port):
                continue
            intact = all(header.get(name, 0) == value for name, value in arriving.items())
            if port == trace.lsp.leg.egress and intact and len(outputs) == 1:
                raise _End("delivered", f"would deliver it on port {port.number}")
            raise _End("diverted", f"would {_sending(port.number)}")
        leaving = {link.src: link for link in network.links if link.src.dpid == dpid}
        if any(port in leaving for port, _ in outputs):
            outputs += [(Port(dpid, number), header) for number, header in fate.spares]
            return {leaving[port]: header for port, header in outputs if port in leaving}
        raise _End("lost", f"sends it to port {outputs[0][0].number}, whose link is down")

    def _is_down(self, port: Port) -> bool:
        state = self._network.port(port)
        return port.number <= wire.MAX_PORT and not (state and state.info.up)

    async def _cross(
        self, trace: Trace, packet: _Packet, fate: Fate, ways: dict[LinkId, Header], payload: bytes
    ) -> _Packet:
        """Send the packet through one switch, and return it as the next one got it."""
        mark = trace_packet.new_mark()
        marked = {ETH_SRC: int.from_bytes(mark, "big")}
        twins = list(_twins(fate, packet.header[ETH_SRC], mark))
        for twin in twins:
            packet.pipeline.tables[twin.table].append(twin)
        marked_fate = packet.pipeline.follow(packet.port.number, packet.header | marked)
        if marked_fate.outputs != [(port, header | marked) for port, header in fate.outputs] or any(
            header[ETH_SRC] != packet.header[ETH_SRC] for header in ways.values()
        ):
            raise _End("diverted", "goes by its source address, so it cannot be followed further")

        ahead = {dpid: await self._read(dpid) for dpid in {link.dst.dpid for link in ways}}
        for link in list(ways)[: len(fate.outputs)]:
            if rule := _unbeatable(ahead[link.dst.dpid], link.dst, ways[link] | marked):
                trace.links.append(link)
                trace.foreign_rules.append(_foreign(link.dst, rule))
                drops = not rule.instructions
                raise _End(
                    "dropped" if drops else "diverted",
                    f"would {'drop' if drops else 'take'} it by a rule of the highest priority; "
                    "that step was read from the tables, since no rule could catch the packet",
                )

        dpid = packet.port.dpid
        entries: list[Entry] = [
            *((far, (0, TOP_PRIORITY, wire.match(eth_src=mark)), _RETURN) for far in ahead),
            *((dpid, (t.table, t.priority, t.match), _content(t)) for t in twins),
        ]
        link, frame = await self._send(
            packet, mark, payload, entries, list(ways), len(fate.outputs)
        )
        trace.links.append(link)
        return _Packet(link.dst, entering(link.dst.number, ways[link]), frame, ahead[link.dst.dpid])

    async def _send(
        self,
        packet: _Packet,
        mark: bytes,
        payload: bytes,
        entries: list[Entry],
        links: list[LinkId],
        copies: int,
    ) -> tuple[LinkId, bytes]:
        message = trace_packet.through_tables(packet.frame, mark, packet.port.number)
        measured = (self._network.links.get(link) for link in links)
        delay_s = max((link.delay_ms or 0 for link in measured if link), default=0) / 1000
        caught = self._awaited[mark] = asyncio.Queue()
        under_way = 0
        try:
            if fault := await self._tables.hold(mark, entries):
                name = self._network.name(fault.dpid)
                raise _End("unknown", f"is as far as it got: {name} took no rule to catch it")
            for _ in range(ATTEMPTS):
                if session := self._tables.switch(packet.port.dpid).session:
                    session.tell([message])
                    under_way += copies
                with suppress(asyncio.TimeoutError):
                    port, frame = await asyncio.wait_for(caught.get(), delay_s + PATIENCE_S)
                    for link in links:
                        if link.dst == port and payload in frame:
                            under_way -= 1
                            return link, frame
            name = self._network.name(links[0].dst.dpid)
            raise _End("lost", f"has rules that send it to {name}, but it never arrived there")
        finally:
            del self._awaited[mark]
            if under_way:
                asyncio.get_running_loop().call_later(LINGER_S, self._tables.replace, mark, ())
            else:
                await self._tables.hold(mark, ())


def _choose(
    pipeline: Pipeline, port: Port, headers: list[Header], cookie: bytes
) -> tuple[Header, bool]:
    """One that no more specific flow takes, and whether a rule with the flow's cookie does."""
    for header in headers:
        rules = pipeline.follow(port.number, header).rules
        is_taken = any(_content(rule).startswith(cookie) for rule in rules)
        if is_taken or not all(rule.is_ours for rule in rules):
            return header, is_taken
    return headers[0], False


def _twins(fate: Fate, sender: int, mark: bytes) -> Iterator[Rule]:
    """Our rules that know the sender by its address, made to know the mark instead."""
    real = wire.field("eth_src", sender)
    for rule in fate.rules:
        fields = set(replies.split_fields(rule.match))
        if rule.is_ours and real in fields:
            yield rule._replace(
                match=b"".join(sorted(fields ^ {real, wire.field("eth_src", mark)}))
            )


def _foreign(port: Port, rule: Rule) -> ForeignRule:
    return ForeignRule(port.dpid, rule.table, rule.priority, rule.cookie)


def _content(rule: Rule) -> bytes:
    return rule.cookie.to_bytes(8, "big") + rule.instructions


def _unbeatable(pipeline: Pipeline, port: Port, header: Header) -> Rule | None:
    """Another application's rule that might win against the one that catches the packet."""
    header = entering(port.number, header)
    rivals = (r for r in pipeline.tables[0] if r.priority == TOP_PRIORITY and not r.is_ours)
    return next((rule for rule in rivals if may_match(rule, header)), None)


def _sending(port: int) -> str:
    if port == wire.CONTROLLER:
        return "hand it to a controller"
    if port > wire.MAX_PORT:
        return "flood it, or switch it as an ordinary bridge"
    return f"send it out of port {port}, which is not how the flow ends"
