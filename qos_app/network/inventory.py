"""Keeps the network's switches and ports as the switches report them."""

from collections.abc import Iterable

from qos_app.events import Events
from qos_app.network.changes import SwitchChanged
from qos_app.network.damping import PORT_DOWN_PENALTY
from qos_app.network.hosts import NEVER, Host
from qos_app.network.ids import Port, dpid_text
from qos_app.network.model import MIN_ROUNDS, QUIET_EVERY, SHUN_S, Network
from qos_app.network.switches import PortCounters, PortInfo, Role, Switch, SwitchPort
from qos_app.settings import Settings

FORGET_SWITCH_S = 600.0
DEAD_AFTER_S = 1.0


class Inventory:
    def __init__(self, network: Network, settings: Settings, events: Events) -> None:
        self._network = network
        self._settings = settings
        self._events = events

    def connect(
        self, dpid: int, ports: Iterable[PortInfo], now: float, is_blank: bool = False
    ) -> None:
        """`is_blank` says that the switch has none of the controller's rules."""
        network = self._network
        switch = network.switch(dpid)
        switch.connected, switch.refuses_queues, switch.seems_dead = True, False, False
        switch.connects.append(now)
        reported = {info.number: info for info in ports}
        for number in switch.ports.keys() - reported.keys():
            self.remove_port(Port(dpid, number))
        for info in reported.values():
            self._update_port(dpid, info)
        if is_blank:
            self._start_afresh(switch)
        network.queues.review(dpid)
        network.switch_changed(dpid)
        self._events.emit("switch.connected", dpid_text(dpid), f"with {len(reported)} ports")
        if len(switch.connects) == switch.connects.maxlen and now - switch.connects[0] < SHUN_S:
            network.shun(dpid, "keeps reconnecting", now)

    def _start_afresh(self, switch: Switch) -> None:
        """It has restarted, or is another switch with the same dpid: any port may lead anywhere."""
        network = self._network
        network.relays.forget_switch(switch.dpid)
        for number, state in switch.ports.items():
            state.role, state.rounds = Role.PROBATION, 0
            network.drop_unseen_at(Port(switch.dpid, number))
            for host in network.hosts.by_port.get(Port(switch.dpid, number), {}).values():
                host.heard_at = NEVER

    def disconnect(self, dpid: int, why: str, now: float) -> None:
        """Its ports keep their roles and hosts: it may still be forwarding, and soon be back."""
        network = self._network
        switch = network.switches[dpid]
        switch.connected = False
        switch.left_at = now
        switch.forget_timing()
        network.switch_changed(dpid)
        self._events.emit("switch.disconnected", dpid_text(dpid), why)
        for number in switch.ports:
            for link in network.links_at(Port(dpid, number)):
                network.lose_sight(link, f"switch {network.name(dpid)} disconnected")

    def note_error(self, dpid: int, detail: str, time: float, now: float) -> None:
        if self._network.switches[dpid].note_error(detail, time, now):
            self._events.emit("switch.error", dpid_text(dpid), detail)

    def update_port(self, dpid: int, info: PortInfo) -> None:
        self._update_port(dpid, info)
        self._network.queues.review(dpid)

    def _update_port(self, dpid: int, info: PortInfo) -> None:
        network = self._network
        port, ports = Port(dpid, info.number), network.switches[dpid].ports
        known = ports.get(info.number)
        if not known or known.info.up != info.up:
            self.remove_port(port)
            ports[info.number] = SwitchPort(info)
            return
        old, known.info = known.info, info
        if info.speed_mbps != old.speed_mbps:
            network.version += 1
            for link in network.links_at(port):
                was_mbps = link.capacity_mbps
                network.apply_settings(link.id)
                if link.capacity_mbps != was_mbps:
                    detail = f"the speed of port {port} makes it {link.capacity_mbps:g} Mbit/s"
                    self._events.emit(
                        "link.changed", link.id, f"{network.describe(link.id)}: {detail}"
                    )

    def remove_port(self, port: Port) -> None:
        network = self._network
        if network.switches[port.dpid].ports.pop(port.number, None):
            network.drop_links_at(port, f"port {port} went down", PORT_DOWN_PENALTY)
            network.relays.remember(port, network.now)
            network.hosts.clear_port(port, f"port {port} went down")
            network.report(SwitchChanged(port.dpid))

    def restore_host(self, host: Host, now: float) -> None:
        """Take a host on the store's word, until its switch says otherwise."""
        network = self._network
        info = PortInfo(host.port.number, "", True, 0.0)
        switch = network.switch(host.port.dpid)
        switch.left_at = now
        switch.ports[info.number] = SwitchPort(info, Role.EDGE)
        network.hosts.add(host)

    def count(self, dpid: int, readings: Iterable[PortCounters], at: float) -> None:
        network = self._network
        for new in readings:
            port = Port(dpid, new.number)
            if not (state := network.port(port)):
                continue
            old, seconds = state.counters, at - state.counted_at
            state.counters, state.counted_at = new, at
            if old is None or seconds <= 0 or any(n < o for n, o in zip(new, old, strict=True)):
                continue
            received, damaged = new.received - old.received, new.damaged - old.damaged
            state.receiving = received > 0
            if link := network.leaving.get(port):
                link.load_mbps = (new.sent_bytes - old.sent_bytes) * 8 / seconds / 1e6
            if link := network.arriving.get(port):
                link.count_errors(received, damaged)

    def keep_house(self, now: float) -> None:
        """Call about once a second."""
        network = self._network
        network.shunned = {dpid: until for dpid, until in network.shunned.items() if until > now}
        network.relays.expire(now)
        network.defences.expire(now)
        for cable in network.damping.expire(now):
            network.hold_ended(cable, "it has stopped failing")
        self._review_unseen(now)
        for freed in network.loops.expire(
            now - MIN_ROUNDS * QUIET_EVERY * network.probe_interval_s
        ):
            network.report(SwitchChanged(freed.dpid))
        probes = 0
        for switch in list(network.switches.values()):
            if switch.errors:
                switch.forget_old_errors(now)
            if switch.connected:
                ports = switch.ports.values()
                probes += 1 + sum(port.info.up and port.role is not Role.EDGE for port in ports)
            elif now - switch.left_at > FORGET_SWITCH_S:
                for number in list(switch.ports):
                    self.remove_port(Port(switch.dpid, number))
                del network.switches[switch.dpid]
                network.report(SwitchChanged(switch.dpid))
        paced = probes / self._settings.probe_budget_per_s
        network.probe_interval_s = max(self._settings.probe_interval_s, paced)

    def _review_unseen(self, now: float) -> None:
        """Judge the links of switches that are away, or have just come back."""
        network = self._network
        for id_ in list(network.unseen):
            if all(network.switches[end.dpid].rounds > network.probation_rounds for end in id_):
                network.drop_unseen(id_)  # the probes have had their chance to find it again
        is_heard: dict[int, bool] = {}
        for src, dst in network.unseen:
            if network.is_connected(dst.dpid) and (port := network.port(dst)):
                is_heard[src.dpid] = is_heard.get(src.dpid, False) or port.receiving
        for switch in (network.switches[dpid] for dpid, heard in is_heard.items() if not heard):
            if not (switch.connected or switch.seems_dead) and now - switch.left_at > DEAD_AFTER_S:
                switch.seems_dead = True
                network.version += 1
