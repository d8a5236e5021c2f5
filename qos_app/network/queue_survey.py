"""Works out which queues each port has, from the settings, the switch's list and the probes."""

from collections.abc import Iterable
from typing import Protocol

from qos_app.events import Events
from qos_app.network import queues
from qos_app.network.capacity import HostLink
from qos_app.network.changes import Change, QueuesChanged
from qos_app.network.ids import HOSTS, LinkId, Port, dpid_text
from qos_app.network.links import Link, LinkSettings
from qos_app.network.switches import Role, Switch
from qos_app.settings import Settings


class _Surveyed(Protocol):
    """What the survey uses of the `Network` that it belongs to."""

    leaving: dict[Port, Link]
    link_settings: dict[LinkId, LinkSettings]
    version: int

    def switch(self, dpid: int) -> Switch: ...
    def host_link(self, id_: LinkId) -> HostLink: ...
    def describe(self, link: LinkId) -> str: ...
    def report(self, change: Change) -> None: ...


class QueueSurvey:
    def __init__(self, network: _Surveyed, settings: Settings, events: Events) -> None:
        self.ids = queues.switch_ids(settings.priority_queue)
        self._network = network
        self._settings = settings
        self._events = events

    def take_list(self, dpid: int, ids: Iterable[tuple[int, int]] | None) -> None:
        """Take in each (port, queue id) that the switch lists, or None if it will not say."""
        network = self._network
        switch = network.switch(dpid)
        listed: dict[int, frozenset[int]] | None = None
        if ids is not None:
            listed, ours = {}, {id_: queue for queue, id_ in self.ids.items()}
            for number, id_ in ids:
                if id_ in ours:
                    listed[number] = listed.get(number, queues.NONE) | {ours[id_]}
        if listed != switch.listed_queues:
            switch.listed_queues, switch.refuses_queues = listed, False
            self.review(dpid)

    def take_refusal(self, dpid: int) -> None:
        """The switch has refused a rule for its queue, and does not say on which port."""
        network = self._network
        if not (switch := network.switch(dpid)).refuses_queues:
            switch.refuses_queues = True
            detail = "refuses rules that set a queue; flows cross it without priority"
            self._events.emit("switch.limited", dpid_text(dpid), detail)
            self.review(dpid)

    def review(self, dpid: int) -> None:
        """Work out anew which queues each port of the switch has."""
        network = self._network
        switch = network.switch(dpid)
        for number, state in switch.ports.items():
            if link := network.leaving.get(Port(dpid, number)):
                self._review_link(link, switch)
            elif state.role is not Role.TRUNK:
                state.queues.offer(self._of_host_port(Port(dpid, number), switch))
        # No probe can try the queues of a host's port, so it goes by how the switch's links fare.
        failed = queues.NONE.union(*(state.queues.failed for state in switch.ports.values()))
        for number, state in switch.ports.items():
            own = state.queues
            usable = own.passed if state.role is Role.TRUNK else own.offered - failed
            if (usable := queues.NONE if switch.refuses_queues else usable) != own.usable:
                network.version += not (usable ^ own.usable).isdisjoint(queues.BUDGETED)
                own.usable = usable
                network.report(QueuesChanged(Port(dpid, number)))

    def _of_host_port(self, port: Port, switch: Switch) -> Iterable[int]:
        """Where a switch lists no queues, those of every link are also on a shaped host port."""
        network, link, usual = self._network, LinkId(port, HOSTS), self._settings.link_queues
        declared = network.link_settings.get(link, LinkSettings()).queues
        if declared is not None:
            return self.ids.keys() & declared
        if switch.listed_queues:
            listed = switch.listed_queues.get(port.number, queues.NONE)
            return listed if usual is None else listed.intersection(usual)
        is_shaped = not network.host_link(link).capacity_assumed
        return self.ids.keys() & usual if usual and is_shaped else ()

    def _review_link(self, link: Link, switch: Switch) -> None:
        network = self._network
        known: Iterable[int] | None = network.link_settings.get(link.id, LinkSettings()).queues
        if known is None:
            known = self._settings.link_queues
        if known is None and switch.listed_queues is not None:
            known = switch.listed_queues.get(link.id.src.number, ())
        # A switch that lists nothing may still have the priority queue. It is set, but not claimed.
        offered = {queues.PRIORITY} if known is None else self.ids.keys() & known
        link.port_queues.offer(offered)
        sure = queues.NONE if known is None or switch.refuses_queues else link.port_queues.passed
        if link.set_queues(sure | {queues.ORDINARY}):
            network.version += 1
            if link.delay_ms is not None:
                detail = f"{network.describe(link.id)}: queues {queues.listing(link.queues)}"
                self._events.emit("link.changed", link.id, detail)
