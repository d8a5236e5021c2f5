"""The network as it is known: switches, links and hosts, and what has changed among them.

`Inventory` keeps it up to date with what switches report, `Prober` and `Discovery` with
what probes show, and `QueueSurvey` works out the queues of each port.

`at` is when the framework's process sent or received something, and is used for measuring. `now` is
the controller's own `Clock`, and is used for waiting.
"""

import math
from collections.abc import Mapping

import networkx as nx

from qos_app.events import Events
from qos_app.network.capacity import HostLink, line_rate_mbps
from qos_app.network.changes import Change, LinkLost, SwitchChanged
from qos_app.network.configured import ConfiguredTopology
from qos_app.network.damping import Damping
from qos_app.network.defences import Defences
from qos_app.network.hosts import Hosts
from qos_app.network.ids import LinkId, Port, dpid_text
from qos_app.network.links import Link, LinkSettings
from qos_app.network.queue_survey import QueueSurvey
from qos_app.network.queues import NONE
from qos_app.network.relays import Loops, Relays
from qos_app.network.switches import Role, Switch, SwitchPort
from qos_app.settings import Settings

PROBATION_S = 1.0
MIN_ROUNDS = 4  # however slow the rounds are, no wait for probes is shorter than this many
QUIET_EVERY = 5  # intervals between the probes of an edge port, or of a link that nothing uses
SHUN_S = 30.0
UNKNOWN_SPEED_MBPS = 1000.0


class Network:
    def __init__(self, settings: Settings, configured: ConfiguredTopology, events: Events) -> None:
        self.switches: dict[int, Switch] = {}  # those that left a short while ago too
        self.links: dict[LinkId, Link] = {}
        self.leaving: dict[Port, Link] = {}
        self.arriving: dict[Port, Link] = {}
        # Links that were up when one of their switches disconnected, and may well still be.
        self.unseen: dict[LinkId, Link] = {}
        self.damping = Damping(settings.link_damping_half_life_s)
        self.defences = Defences(events)
        self.hosts = Hosts(settings, self.defences, events)
        self.relays = Relays(self.hosts)
        self.loops = Loops()
        self.queues = QueueSurvey(self, settings, events)
        self.configured = configured
        self.link_settings: dict[LinkId, LinkSettings] = {}
        self.shunned: dict[int, float] = {}  # troubled switches, and until when paths go round them
        self.version = 0  # grows whenever switches, links, their queues or settings change
        self.probe_interval_s = settings.probe_interval_s
        self.now = 0.0

        self._changes: dict[Change, None] = {}  # an ordered set
        self._unseen_at: dict[Port, set[LinkId]] = {}
        self._avoided: tuple[int, frozenset[LinkId]] = -1, frozenset()  # with its version
        self._settings = settings
        self._events = events

    def take_changes(self) -> list[Change]:
        """What has changed since this was last called, each once."""
        changes, self._changes = self._changes, {}
        return [*changes, *self.hosts.take_changes()]

    def switch(self, dpid: int) -> Switch:
        """The switch, which is listed as away if it was not known."""
        if dpid not in self.switches:
            self.switches[dpid] = Switch(dpid, **self.configured.switches.get(dpid, {}))
        return self.switches[dpid]

    def name(self, dpid: int) -> str:
        return self.configured.name(dpid)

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
        return self.queues.ids[queue] if state and queue in state.queues.usable else None

    @property
    def probation_rounds(self) -> int:
        return max(MIN_ROUNDS, round(PROBATION_S / self.probe_interval_s))

    def shun(self, dpid: int, why: str, now: float) -> None:
        if dpid not in self.shunned:
            self._events.emit("switch.fault", dpid_text(dpid), f"{why}; new paths go round it")
        self.shunned[dpid] = now + SHUN_S

    # Links

    def host_link(self, id_: LinkId) -> HostLink:
        state = self.port(id_.host_port or id_.src)
        own = self.link_settings.get(id_)
        given_mbps = (own and own.capacity_mbps) or self.configured.host_capacity_mbps(id_)
        capacity_mbps = given_mbps or (state and state.info.speed_mbps) or math.inf
        queues = state.queues.usable if state and id_.host_port == id_.src else NONE
        return HostLink(capacity_mbps, not given_mbps, queues)

    def any_link(self, id_: LinkId) -> Link | HostLink | None:
        """A host's link, or a link between switches that is up."""
        return self.links.get(id_) or (self.host_link(id_) if id_.host_port else None)

    def describe(self, link: LinkId) -> str:
        if port := link.host_port:
            ends = f"{self.name(port.dpid)} port {port.number}", "its host"
            return " to ".join(ends) if port == link.src else f"host to {ends[0]}"
        return f"{self.name(link.src.dpid)} to {self.name(link.dst.dpid)}"

    def configure(self, settings: Mapping[LinkId, LinkSettings]) -> None:
        self.link_settings.update(settings)
        self.version += 1
        for id_ in self.both_ways(*settings) & self.links.keys():
            self.apply_settings(id_)
        for dpid in {id_.src.dpid for id_ in settings} & self.switches.keys():
            self.queues.review(dpid)

    def both_ways(self, *ids: LinkId) -> set[LinkId]:
        """Both directions of these links, with a whole switch replaced by its live links."""
        dpids = {id_.src.dpid for id_ in ids if id_.is_whole_switch}
        links = [id_ for id_ in ids if not id_.is_whole_switch]
        if dpids:
            links += [id_ for id_ in self.links if id_.src.dpid in dpids or id_.dst.dpid in dpids]
        return {*links, *map(LinkId.reverse, links)}

    def is_drained(self, dpid: int) -> bool:
        settings = self.link_settings.get(LinkId.all_of(dpid))
        return settings is not None and settings.drained

    def apply_settings(self, id_: LinkId) -> None:
        ports = self.switches[id_.src.dpid].ports
        leaving = (self.leaving.get(Port(id_.src.dpid, number)) for number in sorted(ports))
        parallel = [link for link in leaving if link and link.id.dst.dpid == id_.dst.dpid]
        for rank, link in enumerate(parallel):
            own = self.link_settings.get(link.id, LinkSettings())
            filed = self.configured.link(link.id, rank)
            filed_mbps = None if self.configured.assumes(filed) else filed.capacity_mbps
            near, far = self._speeds_mbps(link.id)
            # A port that does not know its speed is taken to have that of the cable's other end.
            speed = min(near or far, far or near) or UNKNOWN_SPEED_MBPS
            link.capacity_assumed = own.capacity_mbps is None and filed_mbps is None
            link.capacity_guessed = link.capacity_assumed and not (near or far)
            link.capacity_mbps = _first(own.capacity_mbps, filed.capacity_mbps, speed)
            link.line_rate_mbps = max(link.capacity_mbps, line_rate_mbps(own, filed_mbps, near))
            by_speed = self._settings.reference_bandwidth_mbps / max(link.capacity_mbps, 1e-3)
            link.base_cost = _first(own.base_cost, filed.base_cost, by_speed)
            link.drained = own.drained or any(self.is_drained(end.dpid) for end in link.id)
            link.srlgs = (filed.srlgs or ()) if own.srlgs is None else own.srlgs

    def _speeds_mbps(self, id_: LinkId) -> list[float]:
        return [state.info.speed_mbps if (state := self.port(port)) else 0.0 for port in id_]

    def links_at(self, port: Port) -> list[Link]:
        return [link for index in (self.leaving, self.arriving) if (link := index.get(port))]

    def drop_links_at(self, port: Port, why: str, penalty: float = 0.0) -> None:
        self.drop_unseen_at(port)
        for link in self.links_at(port):
            self.drop_link(link, why, penalty)

    def drop_link(self, link: Link, why: str, penalty: float = 0.0) -> None:
        """`penalty` is for `Damping`, if the link itself has failed."""
        del self.links[link.id], self.leaving[link.id.src], self.arriving[link.id.dst]
        self.report(LinkLost(link.id))
        self.version += 1
        self._events.emit("link.down", link.id, f"{self.describe(link.id)}: {why}")
        if penalty and self.damping.fail(link.id, penalty, self.now):
            seconds = self.damping.remaining_s(link.id, self.now)
            detail = f"it keeps failing, and is avoided for at least {seconds:.0f} s"
            self._events.emit("link.held_down", link.id, f"{self.describe(link.id)}: {detail}")

    def lose_sight(self, link: Link, why: str) -> None:
        self.drop_link(link, why)
        self.unseen[link.id] = link
        for port in link.id:
            self._unseen_at.setdefault(port, set()).add(link.id)

    def drop_unseen_at(self, port: Port, but: LinkId | None = None) -> None:
        for id_ in self._unseen_at.get(port, set()) - {but}:
            self.drop_unseen(id_)

    def drop_unseen(self, id_: LinkId) -> None:
        del self.unseen[id_]
        for port in id_:
            self._unseen_at[port].remove(id_)
        self.version += 1

    def links_to_avoid(self) -> frozenset[LinkId]:
        """The links that are held down, except where steady links offer no other way at all."""
        if not self.damping.held:
            return frozenset()
        if self._avoided[0] != self.version:
            steady, held = nx.empty_graph(self.switches, nx.DiGraph), []
            for id_, link in self.links.items():
                if self.damping.is_held(id_):
                    held.append(id_)
                elif link.delay_ms is not None and not link.drained:
                    steady.add_edge(id_.src.dpid, id_.dst.dpid)
            avoided = (x for x in held if nx.has_path(steady, x.src.dpid, x.dst.dpid))
            self._avoided = self.version, frozenset(avoided)
        return self._avoided[1]

    def release(self, link: LinkId) -> None:
        """End a hold at an operator's wish, and forget the cable's failures."""
        if self.damping.forget(link):
            self.hold_ended(link, "an operator released it")

    def hold_ended(self, link: LinkId, why: str) -> None:
        self.version += 1
        self._events.emit("link.released", link, f"{self.describe(link)}: {why}")

    def report(self, change: Change) -> None:
        self._changes[change] = None

    def switch_changed(self, dpid: int) -> None:
        self.report(SwitchChanged(dpid))
        self.version += 1


def _first(*values: float | None) -> float:
    return next(value for value in values if value is not None)
