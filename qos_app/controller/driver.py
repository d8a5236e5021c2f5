"""All that the leader does with one connected switch: greet it, probe it, read it, audit it."""

import asyncio
import itertools
import logging
import struct
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

from qos_app.clock import Clock
from qos_app.controller.counters import FlowCounters
from qos_app.controller.greeting import Unusable, greet
from qos_app.controller.lan import Lan
from qos_app.controller.tracer import Tracer
from qos_app.events import Events
from qos_app.flows.manager import FlowManager
from qos_app.network.abilities import CONSEQUENCES, Ability, Make, Profile
from qos_app.network.ids import Port, dpid_text
from qos_app.network.inventory import Inventory
from qos_app.network.links import Probe
from qos_app.network.model import Network
from qos_app.network.prober import Prober
from qos_app.openflow import replies, wire
from qos_app.openflow.dialect import Dialect
from qos_app.openflow.frames import has_priority_tag
from qos_app.openflow.lan_rules import COPY_COOKIE
from qos_app.openflow.packet_budget import FrameKind
from qos_app.openflow.piecewise import may_overflow
from qos_app.openflow.pipeline_check import PipelineCheck
from qos_app.openflow.probes import Probes, is_lldp
from qos_app.openflow.session import Answer, Session
from qos_app.openflow.tables import Tables
from qos_app.openflow.trace_packet import is_trace
from qos_app.openflow.wire import Part
from qos_app.tasks import Tasks

log = logging.getLogger("qos_app")

MAX_UNANSWERED = 2  # rounds of probes
GIVE_UP_S = 1.0  # on those rounds
POLL_EVERY = 2.5  # probe intervals
SLOWEST_POLL_S = 4.0
RESTING_POLL = 2  # times slower, for a switch whose links carry nothing
COUNTED_FLOWS_PER_S = 1000  # in the whole network; with more flows, readings are rarer
AUDIT_S = 4.0
PIECEWISE_RULES_PER_S = 200  # on a switch that must be asked for its rules one by one
AUDITED_RULES_PER_S = 20_000  # in the whole network; with more rules, audits are rarer
RESTING_AUDITS_PER_S = 25  # likewise, of switches that carry nothing
LIST_QUEUES_S = 4.0
BEHIND_S = 0.05  # a timer that is this late shows that the controller has its hands full
PLAN_AHEAD_S = 0.05
_NO_COOKIE = 2**64 - 1
_NO_PORT_SEEN = "it sent one without"
_GOLDEN_RATIO = 0.618034


@dataclass(slots=True)
class Shared:
    """What the drivers of one term have in common."""

    network: Network
    inventory: Inventory
    tables: Tables
    lan: Lan
    flows: FlowManager
    probes: Probes
    prober: Prober
    tracer: Tracer
    events: Events
    clock: Clock
    generation: int | None
    react: Callable[[], None]  # call after changing the network
    counters: FlowCounters = field(init=False)
    # Successive multiples of the golden ratio spread any number of switches evenly over a period.
    phases: Iterator[float] = field(
        default_factory=lambda: (n * _GOLDEN_RATIO % 1 for n in itertools.count())
    )

    def __post_init__(self) -> None:
        self.counters = FlowCounters(self.network, self.tables, self.flows.flows, self.clock)


@dataclass(slots=True)
class _Reading:
    """Something that is read in some of a switch's polls."""

    read: Callable[[], Awaitable[None]]
    period_s: Callable[[], float]
    progress: float  # through its period

    def is_due(self, poll_s: float, is_busy: bool) -> bool:
        """It gives way to admissions and repairs, but only by one poll."""
        step = poll_s / self.period_s()
        self.progress += step
        if due := self.progress + step / 2 >= 1 + step * is_busy:
            self.progress = 0.0
        return due


@lru_cache(1 << 10)
def _empty_packet_out(port: int, queue_id: int | None) -> wire.Message:
    return wire.packet_out(b"", [port], wire.set_queue(queue_id))


class Driver:
    """Also the session's `Listener`."""

    def __init__(self, session: Session, shared: Shared) -> None:
        self._session = session
        self._dpid = session.dpid
        self._shared = shared
        self._network = shared.network
        self._inventory = shared.inventory
        self._prober = shared.prober
        self._table = shared.tables.switch(session.dpid)
        self._early_ports: list[bytes] | None = []  # port changes heard during the greeting
        self._port_reports = 0
        self._check = PipelineCheck(session)
        self._names_ports = True  # in its packet-ins
        self._tasks = Tasks()
        session.listener = self
        self._spawn(self._start())

    def stop(self) -> None:
        self._session.listener = None
        self._session.needs_echoes = True
        self._tasks.cancel()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        def close_if_failed(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and task.exception():
                self._session.close("the controller failed to serve it")

        self._tasks.spawn(work).add_done_callback(close_if_failed)

    async def _start(self) -> None:
        try:
            await self._greet()
        except (Unusable, struct.error) as error:
            failure = str(error) if isinstance(error, Unusable) else "it sent a malformed message"
            self._shared.events.emit("switch.fault", dpid_text(self._dpid), f"not used: {failure}")
            self._session.close(failure)
            return
        self._round = self._sent_round = self._network.switches[self._dpid].last_round
        self._probed_at = self._shared.clock.now
        phase = next(self._shared.phases)
        self._intervals = itertools.count(int(phase * 1000))
        counters, session = self._shared.counters, self._session
        self._readings = [
            _Reading(partial(counters.read_ingress, session), self._flow_count_period_s, phase),
            _Reading(partial(counters.read_labels, session), self._label_count_period_s, phase),
            _Reading(self._audit, self._audit_period_s, phase),
            _Reading(self._revive_ports, self._poll_period_s, phase),
        ]
        if self._network.switches[self._dpid].listed_queues is not None:
            self._readings.append(_Reading(self._list_queues, lambda: LIST_QUEUES_S, phase))
        network = self._network
        self._spawn(
            self._repeat(self._probe, lambda: network.probe_interval_s, phase, PLAN_AHEAD_S)
        )
        self._spawn(self._repeat(self._poll, self._poll_period_s, phase, PLAN_AHEAD_S))

    async def _greet(self) -> None:
        session, shared = self._session, self._shared
        if shared.generation is not None:
            # Nothing is written before this is granted, so a stale leader writes nothing.
            role = await session.ask(wire.role_request(wire.MASTER, shared.generation))
            if role.error:
                raise Unusable(f"it refused the master role: {role.error}")
        old = known.profile if (known := self._network.switches.get(self._dpid)) else Profile()
        greeting = await greet(session, self._check, shared.tables.rules.meter_ids, old)
        profile = self._profile = greeting.profile
        is_suspect = self._table.lost_while_read and profile.make is Make.OTHER
        if is_suspect and await may_overflow(session):
            profile.lacks[Ability.LONG_REPLIES] = "its connection ended while its rules were read"
        if not self._names_ports:
            profile.lacks[Ability.IN_PORT] = _NO_PORT_SEEN
        ports = [] if Ability.FORWARDING in profile.lacks else greeting.ports
        self._choose_dialect(port.number for port in ports)
        if await self._table.audit(session, profile.meter_ids) is None:
            raise Unusable("it would not list its rules")
        if self._table.carries_priority_tags:
            shared.tables.serve_priority_tags()

        self._network.queues.take_list(self._dpid, greeting.queues)
        self._inventory.connect(self._dpid, ports, shared.clock.now, not self._table.present())
        switch = self._network.switches[self._dpid]
        switch.profile, switch.meter_count = profile, len(profile.meter_ids)
        for ability, evidence in profile.lacks.items():
            self._limited(f"{CONSEQUENCES[ability]} ({evidence})")
        if greeting.queues is None:
            self._limited("does not list its queues; declare them with QOS_LINK_QUEUES")
        early, self._early_ports = self._early_ports or [], None
        for body in early:
            self.port_status(body)
        shared.react()  # before the flush, so that rules which are still wanted stay
        shared.tables.flush_soon(self._dpid)

    def _limited(self, detail: str) -> None:
        self._shared.events.emit("switch.limited", dpid_text(self._dpid), detail)

    async def _repeat(
        self,
        step: Callable[[float], Awaitable[None]],
        period_s: Callable[[], float],
        phase: float,
        ahead_s: float = 0.0,
    ) -> None:
        """Each switch keeps its own phase of the period, through stalls and changes of period.

        Switches that fell into step would queue behind each other, and their links look slow.
        A step is told in how many seconds it is due. It may be called up to `ahead_s` early, at
        the same instant as other switches' steps, since waking for each costs more than the step.
        """
        loop = asyncio.get_running_loop()
        earliest = loop.time()
        try:
            while True:
                period = period_s()
                due = earliest + period * ((phase - earliest / period) % 1)
                early_s = due % min(ahead_s, period / 4) if ahead_s else 0.0
                await asyncio.sleep(due - early_s - loop.time())
                await step(due - loop.time())
                earliest = max(due, loop.time()) + period_s() / 2
        except struct.error:
            self._session.close("it sent a malformed message")

    # Probes

    async def _probe(self, due_in_s: float) -> None:
        # Rounds that piled up in a stall would leave in one burst, and look like missed probes.
        shared = self._shared
        unanswered = self._round - self._network.switches[self._dpid].last_round
        if unanswered >= MAX_UNANSWERED and shared.clock.now - self._probed_at < GIVE_UP_S:
            return
        probes = self._prober.plan_round(self._dpid, self._round + 1, next(self._intervals))
        if probes is None:
            return
        self._round += 1
        self._probed_at = shared.clock.now
        # Padded probes go last, where they hold up no other.
        probes.append(Probe(Port(self._dpid, wire.CONTROLLER), self._round))
        probes.sort(key=lambda probe: probe.padded_to)
        messages = list(map(self._packet_out, probes))
        await asyncio.sleep(due_in_s)
        self._session.tell(messages, tag=self._round)
        self._sent_round = self._round

    def _packet_out(self, probe: Probe) -> wire.Message:
        # Unlike rules, probes also try the queues that are not yet known to work.
        kind, head = _empty_packet_out(probe.port.number, self._network.queues.ids.get(probe.queue))
        return kind, head + self._shared.probes.build(probe)

    def sent(self, tag: int, at: float) -> None:
        if self._early_ports is None:
            self._network.switches[self._dpid].start_round(tag, at)

    def packet_in(self, packet: replies.PacketIn, at: float) -> None:
        is_ours = packet.cookie & wire.COOKIE_MASK == wire.COOKIE_PREFIX
        if not packet.names_port:
            self._note_missing_port()
        if self._early_ports is not None:
            self._check.receive(packet.frame)
            return
        port = Port(self._dpid, packet.in_port)
        if has_priority_tag(packet.frame) and self._network.port(port):
            self._shared.tables.serve_priority_tags()
        if is_trace(packet.frame):
            self._shared.tracer.receive(port, packet.frame)
        elif packet.cookie == COPY_COOKIE:
            self._shared.lan.slow_path.receive_copy(port, packet.frame)
        elif not is_lldp(packet.frame):
            if is_ours or packet.cookie == _NO_COOKIE:
                self._shared.lan.slow_path.receive(port, packet.frame)
        elif probe := self._shared.probes.read(packet.frame):
            if probe.port.number != wire.CONTROLLER:
                if port.number != wire.CONTROLLER:  # as it is until the switch's rules name ports
                    self._prober.probe_arrived(probe, port, at)
            elif probe.port.dpid == self._dpid:
                self._prober.round_returned(self._dpid, probe.round, at)
        self._shared.react()

    def _note_missing_port(self) -> None:
        self._names_ports = False
        if self._early_ports is None and Ability.IN_PORT not in self._profile.lacks:
            self._profile.lacks[Ability.IN_PORT] = _NO_PORT_SEEN
            self._limited(CONSEQUENCES[Ability.IN_PORT])
            self._follow_ports()

    # Ports

    def port_status(self, body: bytes) -> None:
        info, deleted = replies.port_status(body)
        if self._early_ports is not None:
            self._early_ports.append(body)
            return
        if Ability.FORWARDING in self._profile.lacks:
            return
        self._port_reports += 1
        if deleted or not replies.is_usable(info):
            self._inventory.remove_port(Port(self._dpid, info.number))
        else:
            self._inventory.update_port(self._dpid, info)
        self._follow_ports()

    async def _revive_ports(self) -> None:
        """Some switches report that a port is still down when it has come up again."""
        known, reports = self._network.switches[self._dpid].ports, self._port_reports
        if all(port.info.up for port in known.values()):
            return
        answer = await self._session.ask(wire.read(Part.PORT_DESC))
        if reports == self._port_reports:  # or else the answer may be older than a report
            for info in replies.ports(answer.parts):
                if info.up and info.number in known and not known[info.number].info.up:
                    self._inventory.update_port(self._dpid, info)
                    self._shared.react()

    def _follow_ports(self) -> None:
        if Ability.IN_PORT in self._profile.lacks:
            self._choose_dialect(self._network.switches[self._dpid].ports)
            self._shared.tables.flush_soon(self._dpid)
        self._shared.react()

    def _choose_dialect(self, ports: Iterable[int]) -> None:
        tables, lacks, meters = self._shared.tables, self._profile.lacks, self._profile.meter_ids
        shift = meters.start - tables.rules.meter_ids.start if meters else 0
        named = frozenset(ports if Ability.IN_PORT in lacks else ())
        tables.speak(self._dpid, Dialect(frozenset(lacks), shift, named))

    def error(self, error: replies.Error) -> None:
        if self._early_ports is not None:  # the greeting says what each refusal means
            log.info("switch %s, when greeted, %s", dpid_text(self._dpid), error)
            return
        self._inventory.note_error(self._dpid, str(error), time.time(), self._shared.clock.now)
        if error.is_for_queue_in_rule:
            self._network.queues.take_refusal(self._dpid)
            self._shared.react()

    def writing(self, confirmed: asyncio.Future[Answer]) -> None:
        self._prober.write_began()
        loop = asyncio.get_running_loop()
        confirmed.add_done_callback(lambda _: self._prober.write_ended(loop.time()))

    def flooded(self, port: int, kind: FrameKind | None) -> None:
        if kind is None:
            self._shared.lan.shield.bypass(Port(self._dpid, port))
        else:
            self._shared.lan.shield.mute(Port(self._dpid, port), kind)

    # Counters and audits

    def _is_resting(self) -> bool:
        has_flows = self._shared.tables.entrances.get(self._dpid)
        return self._network.switches[self._dpid].resting and not has_flows

    def _poll_period_s(self) -> float:
        period_s = min(POLL_EVERY * self._network.probe_interval_s, SLOWEST_POLL_S)
        return period_s * RESTING_POLL if self._is_resting() else period_s

    async def _poll(self, due_in_s: float) -> None:
        """All that is due is asked at once: waking the two processes costs more than a question."""
        self._session.needs_echoes = not self._is_resting()
        poll_s, is_busy = self._poll_period_s(), due_in_s < -BEHIND_S or self._prober.is_writing
        if due := [x.read() for x in self._readings if x.is_due(poll_s, is_busy)]:
            await asyncio.gather(self._count_ports(), *due)
        else:
            await self._count_ports()

    async def _count_ports(self) -> None:
        round_ = self._sent_round  # a round that is only planned cannot be overtaken
        answer = await self._session.ask(wire.read_all(Part.PORT_STATS))
        if not answer.lost:
            self._prober.round_overtaken(self._dpid, round_)
        self._inventory.count(self._dpid, replies.port_counters(answer.parts), answer.at)

    def _flow_count_period_s(self) -> float:
        counting_s = len(self._shared.flows.flows) / COUNTED_FLOWS_PER_S
        return max(self._poll_period_s(), counting_s, self._piecewise_s())

    def _piecewise_s(self) -> float:
        is_piecewise = Ability.LONG_REPLIES in self._profile.lacks
        return len(self._table.desired) / PIECEWISE_RULES_PER_S if is_piecewise else 0.0

    def _label_count_period_s(self) -> float:
        return max(self._flow_count_period_s(), self._shared.tables.size / AUDITED_RULES_PER_S)

    async def _list_queues(self) -> None:
        """No message tells of a new queue."""
        answer = await self._session.ask(wire.read_queues())
        if not (answer.error or answer.lost):
            self._network.queues.take_list(self._dpid, replies.queues(answer.parts))
            self._shared.react()

    def _audit_period_s(self) -> float:
        resting_s = len(self._network.switches) / RESTING_AUDITS_PER_S if self._is_resting() else 0
        return max(
            AUDIT_S, self._shared.tables.size / AUDITED_RULES_PER_S, resting_s, self._piecewise_s()
        )

    async def _audit(self) -> None:
        shared, table = self._shared, self._table
        counts = await table.audit(self._session, self._profile.meter_ids)
        shared.lan.count(self._dpid, counts or [])
        if table.drifted and shared.flows.ready:
            detail = f"{table.drifted} entries were missing, altered or left over"
            shared.events.emit("switch.repaired", dpid_text(self._dpid), detail)
        shared.tables.flush_soon(self._dpid)
