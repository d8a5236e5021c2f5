"""Decides what a port leads to: hosts, or another switch over a link that can be believed."""

import math

from qos_app.events import Events
from qos_app.network.changes import SwitchChanged
from qos_app.network.ids import LinkId, Port
from qos_app.network.links import Link
from qos_app.network.model import UNKNOWN_SPEED_MBPS, Network
from qos_app.network.switches import Role, SwitchPort
from qos_app.settings import Settings

REPORT_EVERY_S = 30.0


class Discovery:
    def __init__(self, network: Network, settings: Settings, events: Events) -> None:
        self._network = network
        self._settings = settings
        self._events = events
        self._refused_at = -math.inf

    def end_probation(self, port: Port) -> None:
        """No probe has come in on it, so it leads to hosts."""
        network = self._network
        network.switches[port.dpid].ports[port.number].role = Role.EDGE
        network.hosts.check(port, network.now, network.now)
        network.report(SwitchChanged(port.dpid))

    def discover(self, id_: LinkId, bridged: bool) -> Link | None:
        """A probe has crossed a link that is not known. Returns the link, if it is believed."""
        network = self._network
        states = [state for port in id_ if (state := network.port(port)) and state.info.up]
        if len(states) < 2 or id_.src == id_.dst:
            return None
        if self._is_taken(id_, states) or self._is_suspect(id_, states, bridged):
            return None
        link = network.links[id_] = network.leaving[id_.src] = network.arriving[id_.dst] = Link(
            id_, states[0].queues, bridged=bridged
        )
        network.damping.recover(id_)
        for port, state in zip(id_, states, strict=True):
            state.role = Role.TRUNK
            network.drop_unseen_at(port, but=id_.reverse())
            network.hosts.clear_port(port, f"port {port} leads to a switch")
            network.switch_changed(port.dpid)
        network.apply_settings(id_)
        network.queues.review(id_.src.dpid)
        if link.capacity_guessed:
            detail = f"its ports report no speed, so {UNKNOWN_SPEED_MBPS:g} Mbit/s is assumed"
            self._events.emit("link.limited", id_, f"{network.describe(id_)}: {detail}")
        return link

    def _is_taken(self, id_: LinkId, states: list[SwitchPort]) -> bool:
        """A port has one neighbour; a new one appears once the old one has gone quiet."""
        network = self._network
        known = (link for port in id_ for link in network.links_at(port))
        link = next((link for link in known if link.id != id_.reverse()), None)
        for port, state in zip(id_, states, strict=True):
            # A third port on one bridge would feed flooded frames back into the link.
            if link and state.role is not Role.TRUNK:
                if state.role is Role.EDGE:
                    network.hosts.clear_port(port, f"port {port} leads to a switch")
                    network.report(SwitchChanged(port.dpid))
                state.role, state.rounds = Role.PROBATION, 0
                self._refuse(id_, f"port {port} shares a segment with {link.id}, and is not used")
        return link is not None

    def _is_suspect(self, id_: LinkId, states: list[SwitchPort], bridged: bool) -> bool:
        network = self._network
        edges = [port for port, state in zip(id_, states, strict=True) if state.role is Role.EDGE]
        if self._settings.listed_links_only and not network.configured.lists(id_):
            self._refuse(id_, "the topology file does not list it")
        elif network.relays.suspects(id_, bridged or len(edges) == 2):
            if network.relays.suspects(id_, len(edges) == 2, only_heard=True):
                self._refuse(id_, "a probe was relayed between host ports")
            for port in edges:
                network.relays.check(port, network.now)
        else:
            return False
        if network.loops.add(id_, network.now):
            for port in id_:
                network.report(SwitchChanged(port.dpid))
        return True

    def _refuse(self, id_: LinkId, why: str) -> None:
        network = self._network
        network.defences.note("link.refused", id_.dst, why, network.now)
        if network.now - self._refused_at > REPORT_EVERY_S:
            self._refused_at = network.now
            self._events.emit("link.refused", id_, why)
