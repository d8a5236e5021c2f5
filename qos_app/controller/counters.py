"""Reads the counters of flows' rules and meters, and hands each to its flow."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from qos_app.clock import Clock
from qos_app.flows.model.flow import Flow, FlowTable
from qos_app.flows.model.lsp import Lsp
from qos_app.flows.model.metrics import delay_of
from qos_app.network.delivery import WINDOWS_S, Count, Delivery
from qos_app.network.model import Network
from qos_app.openflow import replies, rules, wire
from qos_app.openflow.flow_rules import bypass_key, fragment_rule, label_keys
from qos_app.openflow.rules import Key
from qos_app.openflow.session import Session
from qos_app.openflow.tables import Tables
from qos_app.openflow.wire import Part

SILENT_S = max(WINDOWS_S)  # a flow that has sent nothing for this long is no longer followed
LONGEST_DELAY_S = 2.0  # a packet that takes longer is as good as lost


class _Hop(NamedTuple):
    """The rule that takes an LSP's packets at the far end of one of its links."""

    flow: Flow
    lsp: Lsp
    delivery: Delivery
    links_crossed: int | None  # None if it is a last rule, of the path or of the backup
    counted: tuple[int, int] = (0, 0)  # its packets and bytes when it was last read


@dataclass(slots=True)
class FlowCounters:
    network: Network
    tables: Tables
    flows: FlowTable
    clock: Clock
    _hops: dict[int, dict[Key, _Hop]] = field(default_factory=lambda: defaultdict(dict))
    _sent_at: dict[int, float] = field(default_factory=dict)  # by switch, for any of its hops

    async def read_ingress(self, session: Session) -> None:
        """What enters the flows that start at this switch, and what their meters pass."""
        if not (entrances := self.tables.entrances[session.dpid]):
            return
        metered = {}
        counts = await self._read(session, rules.CLASSIFY)
        strays: dict[Key | None, int] = {
            key: count.packets
            for key, count in counts.items()
            if count.packets and key not in entrances and key[1] > rules.Priority.REMARK
        }
        for key, count in counts.items():
            if (lsp := entrances.get(key)) is None or not (flow := self.flows.get(lsp.flow_id)):
                continue
            traffic, bypassed = flow.traffic_of(lsp), strays and strays.get(bypass_key(lsp.leg))
            traffic.record(lsp.leg, count.packets, count.bytes, bypassed or 0, count.at)
            if (strays or traffic.missed_fragments) and (rule := fragment_rule(lsp.leg)):
                traffic.record_fragments(strays.get(rule[1], 0), count.at)
            is_silent = count.at > traffic.sent_at + SILENT_S
            if traffic.delivery:
                traffic.delivery.forget_old(count.at, is_silent)
            if is_silent:
                continue
            delivery = self._follow(flow, lsp, count.at)
            if lsp.meter is None:
                delivery.count(0, count)
            else:
                metered[self.tables.rules.meter_ids[lsp.meter]] = traffic, delivery
            if not lsp.primary.links and lsp.leg.ingress != lsp.leg.egress:  # its only rule
                traffic.delivered_packets = max(0, traffic.packets - traffic.dropped_packets)
                delivery.measured_loss = 0.0
        if metered:
            answer = await session.ask(wire.read_all(Part.METER))
            shift = self.tables.switch(session.dpid).dialect.meter_shift
            for reported, meter in replies.meter_counts(answer.parts).items():
                if (id_ := reported - shift) in metered:
                    traffic, delivery = metered[id_]
                    traffic.record_drops(id_, meter.dropped_packets)
                    delivery.count(0, Count(answer.at, meter.passed_packets, meter.passed_bytes))

    async def read_labels(self, session: Session) -> None:
        """What arrives at this switch, of the flows that are sending."""
        if self.clock.now > self._sent_at.get(session.dpid, -SILENT_S) + SILENT_S:
            return
        if not (counts := await self._read(session, rules.ADMIT)):
            return
        hops, at, arrived = self._hops[session.dpid], next(iter(counts.values())).at, {}
        for key, hop in list(hops.items()):
            if key not in counts and hop.lsp not in hop.flow.lsps:
                del hops[key]
                continue
            count = counts.get(key) or Count(at, *hop.counted)  # a missing rule passes nothing
            if hop.links_crossed is None:
                old = hop.counted if count.packets >= hop.counted[0] else (0, 0)
                hop.delivery.packets += count.packets - old[0]
                hop.delivery.bytes += count.bytes - old[1]
                arrived[hop.delivery] = hop
            elif hop.delivery.route is hop.lsp:
                hop.delivery.count(hop.links_crossed, count)
            hops[key] = hop._replace(counted=count[1:])
        for delivery, (flow, lsp, *_) in arrived.items():
            traffic = flow.traffic_of(lsp)
            traffic.delivered_packets = delivery.packets
            delay_s = (delay_of(self.network, delivery.path, lsp.queue) or 0.0) / 1000
            delay_s = min(delay_s, LONGEST_DELAY_S)
            delivery.judge(at, flow.request.max_loss, delay_s, traffic.traced_packets)

    def _follow(self, flow: Flow, lsp: Lsp, at: float) -> Delivery:
        """See to it that the LSP's rules are read. Packets lost on a dead path are no news."""
        traffic = flow.traffic_of(lsp)
        delivery = traffic.delivery = traffic.delivery or Delivery()
        if delivery.route is not lsp:
            for dpid, key, links_crossed in label_keys(lsp):
                old = self._hops[dpid].get(key)
                counted = old.counted if old and old.flow is flow else (0, 0)
                self._hops[dpid][key] = _Hop(flow, lsp, delivery, links_crossed, counted)
        if delivery.route is not lsp or flow.state == "down":
            delivery.follow(lsp, lsp.primary.links, at)
        self._sent_at.update(dict.fromkeys(lsp.switches[1:], self.clock.now))
        return delivery

    async def _read(self, session: Session, table: int) -> dict[Key, Count]:
        switch = self.tables.switch(session.dpid)
        answer, rule_of = await switch.read_rules(session, table), switch.rule_of
        counts: dict[Key, Count] = {}
        for part in () if answer.lost or answer.error else answer.parts:
            for entry, _, packets, bytes_ in replies.rules(part):
                if other := counts.get(key := rule_of(entry)):  # a rule may be several entries
                    packets, bytes_ = packets + other.packets, bytes_ + other.bytes
                counts[key] = Count(answer.at, packets, bytes_)
        return counts
