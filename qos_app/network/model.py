"""The network as discovered. Switch reports and probes go in; switches, links and hosts come out.

`at` is when the framework's process sent or received something, and is used for measuring. `now` is
the controller's own `Clock`, and is used for waiting.
"""

import math
from collections.abc import Iterable, Mapping

from qos_app.events import Events
from qos_app.network import queues
from qos_app.network.changes import Change, LinkLost, QueuesChanged, SwitchChanged
from qos_app.network.configured import ConfiguredTopology
from qos_app.network.hosts import NEVER, Host, Hosts
from qos_app.network.ids import LinkId, Port, dpid_text
from qos_app.network.links import Link, LinkSettings, Probe
from qos_app.network.relays import Loops, Relays
from qos_app.network.switches import PortCounters, PortInfo, Role, Switch, SwitchPort
from qos_app.settings import Settings

PROBATION_S = 1.0
MIN_ROUNDS = 4  # however slow the rounds are, no wait for probes is shorter than this many
QUIET_EVERY = 5  # intervals between the probes of an edge port, or of a link that nothing uses
SHUN_S = 30.0
FORGET_SWITCH_S = 600.0
UNKNOWN_SPEED_MBPS = 1000.0


class Network:
    def __init__(self, settings: Settings, configured: ConfiguredTopology, events: Events) -> None:
        self.switches: dict[int, Switch] = {}  # those that left a short while ago too
        self.links: dict[LinkId, Link] = {}
        self.leaving: dict[Port, Link] = {}
        self.arriving: dict[Port, Link] = {}
        self.hosts = Hosts(events)
        self.loops = Loops()
        self.link_settings: dict[LinkId, LinkSettings] = {}
        self.shunned: dict[int, float] = {}  # troubled switches, and until when paths go round them
        self.version = 0  # grows whenever switches, links, their queues or settings change
        self.probe_interval_s = settings.probe_interval_s

        self._changes: dict[Change, None] = {}  # an ordered set
        self._relays = Relays(self.hosts)
        self._now = 0.0
        self._refused_at = -math.inf
        self._settings = settings
        self._queue_ids = queues.switch_ids(settings.priority_queue)
        self._configured = configured
        self._events = events

    def take_changes(self) -> list[Change]:
        """What has changed since this was last called, each once."""
        changes, self._changes = self._changes, {}
        return [*changes, *self.hosts.take_changes()]

    def switch(self, dpid: int) -> Switch:
        """The switch, which is listed as away if it was not known."""
        if dpid not in self.switches:
            self.switches[dpid] = Switch(dpid, **self._configured.switches.get(dpid, {}))
        return self.switches[dpid]

    def name(self, dpid: int) -> str:
        return self._configured.name(dpid)

    def is_connected(self, dpid: int) -> bool:
        return dpid in self.switches and self.switches[dpid].connected

    def port(self, port: Port) -> SwitchPort | None:
        switch = self.switches.get(port.dpid)
        return switch.ports.get(port.number) if switch else None

    def role(self, port: Port) -> Role | None:
        state = self.port(port)
        return state.role if state else None

    def edge_ports(self, dpid: int) -> list[int]:
        return [n for n, port in self.switches[dpid].ports.items() if port.role is Role.EDGE]

    def queue_id(self, port: Port, queue: int) -> int | None:
        """What a rule sets to put a packet in this queue of the port. None: it must set none."""
        state = self.port(port)
        return self._queue_ids[queue] if state and queue in state.queues.usable else None

    def probe_queue_id(self, probe: Probe) -> int | None:
        """Unlike rules, probes also try the queues that are not yet known to work."""
        return self._queue_ids.get(probe.queue)

    @property
    def probation_rounds(self) -> int:
        return max(MIN_ROUNDS, round(PROBATION_S / self.probe_interval_s))

    # Switches and ports

    def connect(
        self, dpid: int, ports: Iterable[PortInfo], now: float, is_blank: bool = False
    ) -> None:
        """`is_blank` says that the switch has none of the controller's rules."""
        switch = self.switch(dpid)
        switch.connected, switch.refuses_queues = True, False
        switch.connects.append(now)
        reported = {info.number: info for info in ports}
        for number in switch.ports.keys() - reported.keys():
            self.remove_port(Port(dpid, number))
        for info in reported.values():
            self._update_port(dpid, info)
        if is_blank:
            self._start_afresh(switch)
        self.review_queues(dpid)
        self._changed(dpid)
        self._events.emit("switch.connected", dpid_text(dpid), f"with {len(reported)} ports")
        if len(switch.connects) == switch.connects.maxlen and now - switch.connects[0] < SHUN_S:
            self.shun(dpid, "keeps reconnecting", now)

    def _start_afresh(self, switch: Switch) -> None:
        """It has restarted, or is another switch with the same dpid: any port may lead anywhere."""
        self._relays.forget_switch(switch.dpid)
        for number, state in switch.ports.items():
            state.role, state.rounds = Role.PROBATION, 0
            for host in self.hosts.by_port.get(Port(switch.dpid, number), {}).values():
                host.heard_at = NEVER

    def disconnect(self, dpid: int, why: str, now: float) -> None:
        """Its ports keep their roles and hosts: it may still be forwarding, and soon be back."""
        switch = self.switches[dpid]
        switch.connected = False
        switch.left_at = now
        switch.forget_timing()
        self._changed(dpid)
        self._events.emit("switch.disconnected", dpid_text(dpid), why)
        for number in switch.ports:
            self.drop_links_at(Port(dpid, number), f"switch {self.name(dpid)} disconnected")

    def shun(self, dpid: int, why: str, now: float) -> None:
        if dpid not in self.shunned:
            self._events.emit("switch.fault", dpid_text(dpid), f"{why}; new paths go round it")
        self.shunned[dpid] = now + SHUN_S

    def update_port(self, dpid: int, info: PortInfo) -> None:
        self._update_port(dpid, info)
        self.review_queues(dpid)

    def _update_port(self, dpid: int, info: PortInfo) -> None:
        port, ports = Port(dpid, info.number), self.switches[dpid].ports
        known = ports.get(info.number)
        if not known or known.info.up != info.up:
            self.remove_port(port)
            ports[info.number] = SwitchPort(info)
            return
        old, known.info = known.info, info
        if info.speed_mbps != old.speed_mbps:
            for link in filter(None, (self.leaving.get(port), self.arriving.get(port))):
                was_mbps = link.capacity_mbps
                self._apply_settings(link.id)
                if link.capacity_mbps != was_mbps:
                    self.version += 1
                    detail = f"the speed of port {port} makes it {link.capacity_mbps:g} Mbit/s"
                    self._events.emit(
                        "link.changed", link.id, f"{self.describe(link.id)}: {detail}"
                    )

    def note_error(self, dpid: int, detail: str, time: float, now: float) -> None:
        if self.switches[dpid].note_error(detail, time, now):
            self._events.emit("switch.error", dpid_text(dpid), detail)

    def remove_port(self, port: Port) -> None:
        if self.switches[port.dpid].ports.pop(port.number, None):
            self.drop_links_at(port, f"port {port} went down")
            self._relays.remember(port, self._now)
            self.hosts.clear_port(port, f"port {port} went down")
            self._report(SwitchChanged(port.dpid))

    def restore_host(self, host: Host, now: float) -> None:
        """Take a host on the store's word, until its switch says otherwise."""
        info = PortInfo(host.port.number, "", True, 0.0)
        switch = self.switch(host.port.dpid)
        switch.left_at = now
        switch.ports[info.number] = SwitchPort(info, Role.EDGE)
        self.hosts.add(host)

    def count(self, dpid: int, readings: Iterable[PortCounters], at: float) -> None:
        for new in readings:
            port = Port(dpid, new.number)
            if not (state := self.port(port)):
                continue
            old, seconds = state.counters, at - state.counted_at
            state.counters, state.counted_at = new, at
            if old is None or seconds <= 0 or any(n < o for n, o in zip(new, old, strict=True)):
                continue
            received, damaged = new.received - old.received, new.damaged - old.damaged
            state.receiving = received > 0
            if link := self.leaving.get(port):
                link.load_mbps = (new.sent_bytes - old.sent_bytes) * 8 / seconds / 1e6
            if link := self.arriving.get(port):
                link.count_errors(received, damaged)

    def tick(self, now: float) -> None:
        self._now = now

    def keep_house(self, now: float) -> None:
        """Call about once a second."""
        self.shunned = {dpid: until for dpid, until in self.shunned.items() if until > now}
        self._relays.expire(now)
        for freed in self.loops.expire(now - MIN_ROUNDS * QUIET_EVERY * self.probe_interval_s):
            self._report(SwitchChanged(freed.dpid))
        probes = 0
        for switch in list(self.switches.values()):
            if switch.errors:
                switch.forget_old_errors(now)
            if switch.connected:
                ports = switch.ports.values()
                probes += 1 + sum(port.info.up and port.role is not Role.EDGE for port in ports)
            elif now - switch.left_at > FORGET_SWITCH_S:
                for number in list(switch.ports):
                    self.remove_port(Port(switch.dpid, number))
                del self.switches[switch.dpid]
                self._report(SwitchChanged(switch.dpid))
        paced = probes / self._settings.probe_budget_per_s
        self.probe_interval_s = max(self._settings.probe_interval_s, paced)

    # Discovery

    def end_probation(self, port: Port) -> None:
        """No probe has come in on it, so it leads to hosts."""
        self.switches[port.dpid].ports[port.number].role = Role.EDGE
        self.hosts.check(port, self._now, self._now)
        self._report(SwitchChanged(port.dpid))

    def discover(self, id_: LinkId, bridged: bool) -> Link | None:
        """A probe has crossed a link that is not known. Returns the link, if it is believed."""
        states = [state for port in id_ if (state := self.port(port)) and state.info.up]
        if len(states) < 2 or id_.src == id_.dst:
            return None
        if self._is_taken(id_, states) or self._is_suspect(id_, states, bridged):
            return None
        link = self.links[id_] = self.leaving[id_.src] = self.arriving[id_.dst] = Link(
            id_, states[0].queues, bridged=bridged
        )
        for port, state in zip(id_, states, strict=True):
            state.role = Role.TRUNK
            self.hosts.clear_port(port, f"port {port} leads to a switch")
            self._changed(port.dpid)
        self._apply_settings(id_)
        self.review_queues(id_.src.dpid)
        if link.capacity_assumed and not self._speed_mbps(id_):
            detail = f"its ports report no speed, so {UNKNOWN_SPEED_MBPS:g} Mbit/s is assumed"
            self._events.emit("link.limited", id_, f"{self.describe(id_)}: {detail}")
        return link

    def _is_taken(self, id_: LinkId, states: list[SwitchPort]) -> bool:
        """A port has one neighbour; a new one appears once the old one has gone quiet."""
        known = (index.get(port) for port in id_ for index in (self.leaving, self.arriving))
        link = next((link for link in known if link and link.id != id_.reverse()), None)
        for port, state in zip(id_, states, strict=True):
            # A third port on one bridge would feed flooded frames back into the link.
            if link and state.role is not Role.TRUNK:
                if state.role is Role.EDGE:
                    self.hosts.clear_port(port, f"port {port} leads to a switch")
                    self._report(SwitchChanged(port.dpid))
                state.role, state.rounds = Role.PROBATION, 0
                self._refuse(id_, f"port {port} shares a segment with {link.id}, and is not used")
        return link is not None

    def _is_suspect(self, id_: LinkId, states: list[SwitchPort], bridged: bool) -> bool:
        edges = [port for port, state in zip(id_, states, strict=True) if state.role is Role.EDGE]
        if self._settings.listed_links_only and not self._configured.lists(id_):
            self._refuse(id_, "the topology file does not list it")
        elif self._relays.suspects(id_, bridged or len(edges) == 2):
            if self._relays.suspects(id_, len(edges) == 2, only_heard=True):
                self._refuse(id_, "a probe was relayed between host ports")
            for port in edges:
                self._relays.check(port, self._now)
        else:
            return False
        if self.loops.add(id_, self._now):
            for port in id_:
                self._report(SwitchChanged(port.dpid))
        return True

    def _refuse(self, id_: LinkId, why: str) -> None:
        if self._now - self._refused_at > SHUN_S:
            self._refused_at = self._now
            self._events.emit("link.refused", id_, why)

    # Queues

    def list_queues(self, dpid: int, ids: Iterable[tuple[int, int]] | None) -> None:
        """Take in each (port, queue id) that the switch lists, or None if it will not say."""
        switch = self.switch(dpid)
        listed: dict[int, frozenset[int]] | None = None
        if ids is not None:
            listed, ours = {}, {id_: queue for queue, id_ in self._queue_ids.items()}
            for number, id_ in ids:
                if id_ in ours:
                    listed[number] = listed.get(number, queues.NONE) | {ours[id_]}
        if listed != switch.listed_queues:
            switch.listed_queues, switch.refuses_queues = listed, False
            self.review_queues(dpid)

    def refuse_queues(self, dpid: int) -> None:
        """The switch has refused a rule for its queue, and does not say on which port."""
        if not (switch := self.switches[dpid]).refuses_queues:
            switch.refuses_queues = True
            detail = "refuses rules that set a queue; flows cross it without priority"
            self._events.emit("switch.limited", dpid_text(dpid), detail)
            self.review_queues(dpid)

    def review_queues(self, dpid: int) -> None:
        """Work out anew which queues each port of the switch has."""
        switch = self.switches[dpid]
        listed = switch.listed_queues or {}
        for number, state in switch.ports.items():
            if link := self.leaving.get(Port(dpid, number)):
                self._review_link_queues(link, switch)
            elif state.role is not Role.TRUNK:
                state.queues.offer(listed.get(number, ()))
        # No probe can try the queues of a host's port, so it goes by how the switch's links fare.
        failed = queues.NONE.union(*(state.queues.failed for state in switch.ports.values()))
        for number, state in switch.ports.items():
            own = state.queues
            usable = own.passed if state.role is Role.TRUNK else own.offered - failed
            if (usable := queues.NONE if switch.refuses_queues else usable) != own.usable:
                own.usable = usable
                self._report(QueuesChanged(Port(dpid, number)))

    def _review_link_queues(self, link: Link, switch: Switch) -> None:
        known: Iterable[int] | None = self.link_settings.get(link.id, LinkSettings()).queues
        if known is None:
            known = self._settings.link_queues
        if known is None and switch.listed_queues is not None:
            known = switch.listed_queues.get(link.id.src.number, ())
        # A switch that lists nothing may still have the priority queue. It is set, but not claimed.
        offered = {queues.PRIORITY} if known is None else self._queue_ids.keys() & known
        link.port_queues.offer(offered)
        sure = queues.NONE if known is None or switch.refuses_queues else link.port_queues.passed
        if link.set_queues(sure | {queues.ORDINARY}):
            self.version += 1
            if link.delay_ms is not None:
                detail = f"{self.describe(link.id)}: queues {queues.listing(link.queues)}"
                self._events.emit("link.changed", link.id, detail)

    # Links

    def describe(self, link: LinkId) -> str:
        return f"{self.name(link.src.dpid)} to {self.name(link.dst.dpid)}"

    def configure(self, settings: Mapping[LinkId, LinkSettings]) -> None:
        self.link_settings.update(settings)
        self.version += 1
        for id_ in settings.keys() & self.links.keys():
            self._apply_settings(id_)
            self.review_queues(id_.src.dpid)

    def _apply_settings(self, id_: LinkId) -> None:
        ports = self.switches[id_.src.dpid].ports
        leaving = (self.leaving.get(Port(id_.src.dpid, number)) for number in sorted(ports))
        parallel = [link for link in leaving if link and link.id.dst.dpid == id_.dst.dpid]
        for rank, link in enumerate(parallel):
            own = self.link_settings.get(link.id, LinkSettings())
            filed = self._configured.link(link.id, rank)
            speed = self._speed_mbps(link.id) or UNKNOWN_SPEED_MBPS
            link.capacity_assumed = own.capacity_mbps is None and self._configured.assumes(filed)
            link.capacity_mbps = _first(own.capacity_mbps, filed.capacity_mbps, speed)
            by_speed = self._settings.reference_bandwidth_mbps / max(link.capacity_mbps, 1e-3)
            link.base_cost = _first(own.base_cost, filed.base_cost, by_speed)
            link.drained = own.drained
            link.srlgs = (filed.srlgs or ()) if own.srlgs is None else own.srlgs

    def _speed_mbps(self, id_: LinkId) -> float:
        """A port that does not know its speed is taken to have that of the cable's other end."""
        speeds = (state.info.speed_mbps for port in id_ if (state := self.port(port)))
        return next(filter(None, speeds), 0.0)

    def drop_links_at(self, port: Port, why: str) -> None:
        for index in (self.leaving, self.arriving):
            if link := index.get(port):
                self.drop_link(link, why)

    def drop_link(self, link: Link, why: str) -> None:
        del self.links[link.id], self.leaving[link.id.src], self.arriving[link.id.dst]
        self._report(LinkLost(link.id))
        self.version += 1
        self._events.emit("link.down", link.id, f"{self.describe(link.id)}: {why}")

    def _report(self, change: Change) -> None:
        self._changes[change] = None

    def _changed(self, dpid: int) -> None:
        self._report(SwitchChanged(dpid))
        self.version += 1


def _first(*values: float | None) -> float:
    return next(value for value in values if value is not None)
