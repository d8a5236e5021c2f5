"""Plays a history against the whole controller, and collects what is wrong."""

import asyncio
import logging
import math
from dataclasses import dataclass
from logging.handlers import BufferingHandler

import networkx as nx

from qos_app.flows.errors import FlowError, Invalid, Refusal
from qos_app.network.ids import LinkId
from tests.model import frames
from tests.oracle import verdicts
from tests.oracle.complaints import Complaint, backlog_s, complaints
from tests.oracle.history import CAPACITY_MBPS, NETWORKS, SLOW_HOST
from tests.oracle.snapshot import Direction, Flow, Snapshot, read_flows, read_hops, streams_of
from tests.oracle.traffic import Traffic
from tests.simulation import Simulation

LOOK_S = 0.2
ANSWER_S = 12.0
BACKLOG_S = verdicts.PATIENCE_S + 1
READY_S = 20.0
QUEUES = {0, 1, 2, 3, 4}


def play(history, log=None):
    """The faults that the history shows: a description of the first one of each kind."""
    errors = BufferingHandler(capacity=1000)
    errors.setLevel(logging.ERROR)
    logging.getLogger("qos_app").addHandler(errors)
    player = Player(history, log)
    try:
        player.play(history.steps)
    finally:
        logging.getLogger("qos_app").removeHandler(errors)
        player.sim.close()
    for record in errors.buffer:
        player.faults.setdefault("internal error", errors.format(record))
    return player.faults


@dataclass(eq=False)
class Call:
    flow_id: str | None
    wanted: Flow | None  # None for a removal, and for a call that is not about one flow
    started_at: float
    ended_at: float = math.inf
    succeeded: bool = False
    refusal: str | None = None
    detail: str = ""


class Player:
    def __init__(self, history, log=None):
        self.faults, self.snapshots, self.calls, self.cables = {}, [], [], []
        graph = nx.DiGraph()
        graph.add_nodes_from(sorted({x for ends, _ in NETWORKS[history.network] for x in ends}))
        self.sim = Simulation(graph, history.seed, lambda net: self._build(net, history))
        self.traffic = Traffic(self.sim.net)
        self._log = log or (lambda text: None)
        self._asked = {}  # flow -> the requests that it may have now; None stands for its removal
        self._since = {}  # (kind, subject) of each open complaint -> when it was first made
        self._changed, self._changed_at, self._drop_rules = set(), {}, {}
        self._stalled_until = self._draining_until = self._ready_at = 0.0
        self._term, self._will_look = None, False

    def _build(self, net, history):
        """Capacities come from the ports' speeds, which can fall below what is reserved."""
        for ends, delay_ms in NETWORKS[history.network]:
            self.cables.append(net.add_link(*ends, delay_ms, CAPACITY_MBPS))
        net.set_queues(*QUEUES)
        if history.slow_host:
            port = net.hosts[SLOW_HOST].port
            port.speed_mbps, port.queues = CAPACITY_MBPS, set(QUEUES)
        net.shape()

    @property
    def now(self):
        return self.sim.loop.time()

    def play(self, steps):
        self.sim.discover()
        self.sim.node.events.subscribe(self._on_event)
        self._look()
        for each in steps:
            self._wait_for_a_leader()
            self._log(f"{self.now:7.3f} {each}")
            self.traffic.ambush()
            getattr(self, each.action)(**each.arguments)
            self.traffic.ambush()
            self._look()
        self._play_out()
        timeline = verdicts.Timeline(self.snapshots)
        for kind, text in (
            *verdicts.of_packets(timeline, self.traffic),
            *verdicts.of_meters(timeline, self.traffic),
            *verdicts.of_alarms(timeline, self.traffic),
            *verdicts.of_refusals(timeline, self.calls),
        ):
            self.faults.setdefault(kind, text)

    def _play_out(self):
        """Go on until the controller has had time for everything, and the queues are empty."""
        self.finish()
        self.sim.changes_to_live = None
        requests = [request for asked in self._asked.values() for request in asked if request]
        times = [at - self.sim.epoch for x in requests for at in (x.starts_at, x.ends_at) if at]
        self.wait(max([0, *(at - self.now for at in times)]) + 1)
        while self.now < max(self._changed_at.values(), default=0) + verdicts.UPSET_S + 1:
            self.wait(LOOK_S)
        deadline = self.now + READY_S
        while self.now < deadline and not self.faults and (self._since or not self._is_ready()):
            self.wait(LOOK_S)
        self.traffic.stop()
        self.wait(verdicts.LOST_AFTER_S)
        ports = [port for x in self.sim.net.switches.values() for port in x.ports.values()]
        self.sim.until(lambda: not any(port.egress.waiting for port in ports))
        self.sim.run(0.5)  # for the packets that are still on a slow cable

    # Watching

    def _is_ready(self):
        return self.sim.alive and self.sim.flows and self.sim.flows.ready

    def _on_event(self, event):
        self._log(f"{self.now:7.3f}     {event.kind} {event.subject}: {event.detail}")
        if event.kind.startswith("flow.") and not self._will_look:
            self._will_look = True
            self.sim.loop.call_soon(self._look, event.kind == "flow.restored")

    def _look(self, is_restored=False):
        """A new controller's first word on its flows counts, though it is not yet ready."""
        sim, self._will_look = self.sim, False
        if not (self._is_ready() or (is_restored and sim.alive and sim.flows)):
            if self.now > self._ready_at + READY_S:
                raise AssertionError("the controller is never ready")
            return
        self._ready_at = self.now
        if is_restart := self._term is not sim.flows:  # it has its own time for each repair
            self._term, self._since = sim.flows, {}
        self._changed_at |= dict.fromkeys(self._changed, self.now)
        self._changed.clear()
        flows, unix_time = read_flows(sim), sim.epoch + self.now
        hops = read_hops(sim, self.cables, self._is_dropping, self._changed_at)
        waiting = [call.wanted.request for call in self._pending() if call.wanted]
        waiting += [
            flow.request
            for flow in flows.values()
            if flow.state == "scheduled" and flow.request.starts_at <= unix_time
        ]
        priority = max((request.priority for request in waiting), default=-1)
        leaving = self._leaving(flows, unix_time)
        changing = frozenset(call.flow_id for call in self._pending() if call.wanted)
        snapshot = Snapshot(self.now, unix_time, flows, hops, leaving, priority, changing)
        for before in self.snapshots[-1:] + [snapshot] * is_restart:
            seconds = backlog_s(before, snapshot, is_restart)
            self._draining_until = max(self._draining_until, seconds and self.now + seconds)
        self.snapshots.append(snapshot._replace(is_draining=self.now < self._draining_until))
        self.traffic.follow(snapshot)
        self._hear([*complaints(snapshot), *self._of_calls(snapshot), *self._of_queues(snapshot)])

    def _hear(self, made):
        self._since = {x[:2]: self._since.get(x[:2], self.now) for x in made}
        for complaint in made:
            excused_until = max(self._stalled_until, complaint.needs_room * self._draining_until)
            lasted_s = self.now - max(self._since[complaint[:2]], excused_until)
            if lasted_s >= complaint.patience_s:
                text = f"{complaint.text}, for {lasted_s:.1f} s until {self.now:.1f} s"
                self.faults.setdefault(complaint.kind, text)

    def _pending(self):
        return [call for call in self.calls if call.ended_at == math.inf]

    def _leaving(self, flows, unix_time):
        leaving = {flow.id for flow in flows.values() if flow.request.has_ended(unix_time)}
        for call in self._pending():
            if flow := flows.get(call.flow_id):
                streams = {x.stream for x in call.wanted.directions} if call.wanted else set()
                keeps_streams = streams >= {direction.stream for direction in flow.directions}
                if not keeps_streams or call.wanted.request.starts_at:
                    leaving.add(flow.id)
        return frozenset(leaving)

    def _of_calls(self, snapshot):
        """Each call is answered, and each flow is what the answers say, also after a crash."""
        pending = self._pending()
        flows = [*snapshot.flows.values(), *(call.wanted for call in pending if call.wanted)]
        may_wait = any(flow.request.guarantee for flow in flows)  # itself, or one in its way
        for call in {x.flow_id: x for x in reversed(pending)}.values():  # the first of each id
            text = f"a call about {call.flow_id} waits"
            yield Complaint("no answer", call, BACKLOG_S if may_wait else ANSWER_S, text, may_wait)
        for flow_id in self._asked.keys() - {call.flow_id for call in pending}:
            flow, asked = snapshot.flows.get(flow_id), self._asked[flow_id]
            has_ended = any(request and request.has_ended(snapshot.unix_time) for request in asked)
            if (flow and flow.request) not in asked and (flow or not has_ended):
                text = f"{flow_id} is {flow and flow.request!r}, which no answer has said"
                yield Complaint("not as answered", flow_id, 0, text)

    def _of_queues(self, snapshot):
        """The packets of a flow that has no path are ordinary traffic."""
        for flow, direction in snapshot.directions():
            if not direction.path:
                src, dst, ports = direction.stream
                if any(self.sim.net.trace(src, dst, ports=ports).queues):
                    text = f"{flow}, and its packets are in a flow's queue"
                    yield Complaint("foreign queue", direction.stream, 0.5, text)

    def _is_dropping(self, cable):
        rules = self._drop_rules.get(cable, ())
        return any(rule in switch.rules(0) for switch, rule in rules)

    # Steps: time

    def wait(self, seconds):
        end = self.now + seconds
        while (left_s := end - self.now) > 1e-9:
            self.sim.run(min(left_s, LOOK_S))
            if not self.sim.alive:
                self.restart()
            if self.now - self._ready_at > LOOK_S / 2:
                self._look()

    def finish(self):
        """Wait until every call has its answer."""
        while self._pending() and "no answer" not in self.faults:
            self.wait(0.01)
        self._wait_for_a_leader()

    def _wait_for_a_leader(self):
        while not (self.sim.alive and self.sim.flows):
            self.wait(0.01)

    # Steps: calls. They run alongside the steps that follow.

    def put(self, flow, **fields):
        wanted = self._wanted(flow, **fields)
        return self._call(self.sim.flows.put(flow, wanted.request), flow, wanted)

    def remove(self, flow):
        self._call(self.sim.flows.remove(flow), flow)

    def reoptimize(self):
        self._call(self.sim.flows.reoptimize())

    def drain(self, cable, drained=True):
        self._configure(cable, drained=drained)

    def drain_switch(self, switch, drained=True):
        links = LinkId.all_of(self.sim.net.switches[switch].dpid)
        self._call(self.sim.flows.configure_link(links, drained=drained))

    def set_capacity(self, cable, halved=True):
        self._changed.add(cable)
        self._configure(cable, capacity_mbps=CAPACITY_MBPS / 2 if halved else None)

    def dry_run(self, flow, **fields):
        """Ask, and then do it: both must have the same answer."""
        self.finish()
        flows, wanted = self.sim.flows, self._wanted(flow, **fields)
        answers = []

        async def ask_and_put():
            try:
                await flows.preview(wanted.request, flow_id=flow)
                answers.append(None)
            except (Refusal, Invalid) as refusal:
                answers.append(refusal.reason)
            await flows.put(flow, wanted.request)

        call = self._call(ask_and_put(), flow, wanted)
        self.finish()
        if (call.succeeded or call.refusal) and answers != [call.refusal]:
            dry, real = (answer or "admitted" for answer in (*answers, call.refusal))
            self.faults.setdefault("dry run differs", f"{flow}: {dry} in a dry run, then {real}")

    def insist(self, flow, **fields):
        """A request that is refused must still be refused once all lower priorities are gone."""
        self._settle()
        before, first = self.snapshots[-1], self.put(flow, **fields)
        self.finish()
        if first.refusal in (None, "duplicate_flow") or not first.wanted.rate_mbps:
            return
        lower = [x.id for x in before.flows.values() if x.request.priority < fields["priority"]]
        if not lower:
            return
        for flow_id in lower:
            self.remove(flow_id)
        self._settle()
        if bound_ms := fields.get("max_delay_ms"):  # a margin for noise
            fields["max_delay_ms"] = 0.9 * bound_ms
        after, second = self.snapshots[-1], self.put(flow, **fields)
        self.finish()
        # No flow is displaced so that a third can move into its place.
        is_same = verdicts.is_the_same_without(lower, before, after)
        if second.succeeded and is_same and not verdicts.any_moved(flow, after, self.snapshots[-1]):
            text = f"{flow} is admitted once {lower} are removed, but before: {first.detail}"
            self.faults.setdefault("lower priority in the way", text)

    def _settle(self):
        self.finish()
        self.wait(verdicts.DRAIN_S)
        self._wait_for_a_leader()

    def _wanted(self, flow, ends, sends="little", port=None, starts_in=None, ends_in=None, **terms):
        """A flow's packets are those to a UDP port of its own, unless `port` says otherwise."""
        now = self.sim.epoch + self.now
        port = port or 7000 + int(flow[1:])
        request = self.sim.request(
            *ends,
            name=sends,
            match={} if port == "any" else {"protocol": "udp", "dst_port": port},
            starts_at=starts_in and now + starts_in,
            ends_at=ends_in and now + ends_in,
            **{"bidirectional": False} | terms,
        )
        directions = tuple(map(Direction, streams_of(self.sim.net, request)))
        return Flow(flow, request, "wanted", None, directions)

    def _configure(self, cable, **changes):
        self._call(self.sim.flows.configure_link(LinkId.parse(self.cables[cable].id), **changes))

    def _call(self, coroutine, flow_id=None, wanted=None):
        self.calls.append(call := Call(flow_id, wanted, self.now))
        task = self.sim.loop.create_task(coroutine)
        task.add_done_callback(lambda task: self._answered(call, task))
        return call

    def _answered(self, call, task):
        call.ended_at = self.now
        error = asyncio.CancelledError() if task.cancelled() else task.exception()
        self._log(f"{self.now:7.3f}     answer for {call.flow_id}: {error!r}")
        asked = self._asked.setdefault(call.flow_id, [None])
        outcome = call.wanted and call.wanted.request
        if error is None:
            call.succeeded, asked[:] = True, [outcome]
        elif isinstance(error, Refusal | Invalid):
            call.refusal, call.detail = call.wanted and error.reason, error.detail
        elif not isinstance(error, FlowError | asyncio.CancelledError):
            self.faults.setdefault("internal error", f"{call.flow_id}: {error!r}")
        elif not isinstance(error, FlowError) or error.status == 503:
            asked.append(outcome)  # it may have been stored before the controller stopped

    # Steps: the network

    def ambush(self):
        self.traffic.start_ambushes()

    def saturate(self):
        """Ordinary traffic fills every link."""
        for link in self.sim.net.links:
            link.src.egress.saturated = True
            link.load(CAPACITY_MBPS / 2)

    def cut(self, cable):
        self._change(cable).cut()

    def silence(self, cable):
        link = self._change(cable)
        link.silence()
        for way in (link, link.reverse):
            way.load(0)

    def remedy(self, cable):
        self._change(cable).restore()

    def drop(self, cable):
        """Somebody's rule at each end drops the IP packets from the cable, and spares probes."""
        link, self._drop_rules[cable] = self._change(cable), []
        for port in (link.src, link.dst):
            port.switch.add_rule({"in_port": port.number, "eth_type": frames.IPV4}, priority=65535)
            self._drop_rules[cable] += [
                (port.switch, rule) for rule in port.switch.rules(0) if rule.priority == 65535
            ]

    def drift(self, cable, delay_ms):
        link = self._change(cable)
        link.delay_ms = link.reverse.delay_ms = delay_ms

    def set_speed(self, cable, halved=True):
        link, mbps = self._change(cable), CAPACITY_MBPS / (1 + halved)
        for port in (link.src, link.dst):
            port.shape(mbps)
            port.set_speed(mbps)

    def stall(self, switch, seconds):
        """A switch forwards, but is slow to answer the controller."""
        self.sim.net.switches[switch].freeze()
        self.sim.loop.call_later(seconds, self.sim.net.switches[switch].thaw)
        self._stalled_until = max(self._stalled_until, self.now + seconds)

    def _change(self, cable):
        self._changed.add(cable)
        return self.cables[cable]

    # Steps: the controller

    def restart(self):
        self.sim.kill()
        self.sim.run(0.1)
        self.sim.start(wait=False)
        self.sim.node.events.subscribe(self._on_event)

    def crash(self, after_changes):
        """The controller dies in the middle of its work, and is then restarted."""
        self.sim.changes_to_live = after_changes

    def take_over(self):
        self.sim.depose()
        self.wait(0.001)
