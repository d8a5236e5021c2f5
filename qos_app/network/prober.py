"""Which probes to send, and what follows from those that come back and those that do not.

A link is probed in every interval while it carries flows or traffic, is held down, or behaves
unexpectedly. Any other link, and a host's port, is probed in every fifth.
"""

import math
from collections.abc import Callable

from qos_app.events import Events
from qos_app.network import queues
from qos_app.network.damping import SILENCE_PENALTY
from qos_app.network.discovery import Discovery
from qos_app.network.gauge import Trip
from qos_app.network.ids import LinkId, Port, dpid_text
from qos_app.network.links import Link, Probe
from qos_app.network.model import MIN_ROUNDS, QUIET_EVERY, Network
from qos_app.network.switches import Role, Switch

SILENCE_S = 1.6
RECEIVING_PATIENCE = 4  # times longer for a link that loses its probes but delivers other frames
DOUBT = 2  # a probe may have been held up this many times as long as the control channels were
UNRETURNED_ROUNDS = 4


class Prober:
    def __init__(
        self,
        network: Network,
        discovery: Discovery,
        carries_flows: Callable[[LinkId], bool],
        events: Events,
    ) -> None:
        self._network = network
        self._discovery = discovery
        self._carries_flows = carries_flows
        self._events = events
        self._writes = 0
        self._written_at = -math.inf

    def plan_round(self, dpid: int, round_: int, interval: int) -> list[Probe] | None:
        """The probes that the switch is to send in this interval, or None if it may rest."""
        network = self._network
        switch, probes = network.switches[dpid], []
        everywhere = interval % QUIET_EVERY == 0
        is_needed = switch.rounds <= network.probation_rounds or switch.last_round < round_ - 1
        for number, state in switch.ports.items():
            port = Port(dpid, number)
            if link := network.leaving.get(port):
                matters = self._carries_flows(link.id) or network.damping.is_held(link.id)
                is_watched = link.watched = matters or not link.is_quiet
                if is_watched or everywhere:
                    probes += link.next_probes(round_)
            elif state.info.up:
                is_watched = state.role is not Role.EDGE or network.hosts.has_claims(port)
                if is_watched or everywhere:
                    # By turns, as the ordinary queue may be full and the other may not work.
                    has_priority = interval % 2 and queues.PRIORITY in state.queues.offered
                    queue = queues.PRIORITY if has_priority else queues.ORDINARY
                    probes += Probe(port, round_, queue), Probe(port, round_, queue, broadcast=True)
                    top = max(state.queues.offered, default=queue)
                    if has_priority and top != queue and state.role is not Role.EDGE:
                        probes.append(Probe(port, round_, top))  # flows may fill the other two
            else:
                continue
            # A link's delay is only as good as the timing of both its switches.
            is_needed |= is_watched
            if not is_needed and (link := network.arriving.get(port)):
                is_needed = link.watched
        switch.resting = not is_needed
        return probes if is_needed or everywhere else None

    def write_began(self) -> None:
        """Rules are being written, to any switch.

        That holds up probes where no timing probe sees it: in the far switch, and in any process
        or machine that the switches share.
        """
        self._writes += 1

    @property
    def is_writing(self) -> bool:
        return self._writes > 0

    def write_ended(self, at: float) -> None:
        self._writes -= 1
        self._written_at = at

    def round_returned(self, dpid: int, round_: int, at: float) -> None:
        """The switch has turned back the timing probe of a round, so the others have left."""
        network, switch = self._network, self._network.switches[dpid]
        if round_ not in switch.sent_at or round_ <= switch.last_round:
            return
        switch.finish_round(round_, at)
        for number, state in switch.ports.items():
            state.rounds += 1
            if state.role is Role.PROBATION and state.info.up:
                if state.rounds > network.probation_rounds:
                    self._discovery.end_probation(Port(dpid, number))
            elif (link := network.leaving.get(Port(dpid, number))) and self._is_silent(link):
                network.drop_link(link, "its probes stopped arriving", SILENCE_PENALTY)

    def round_overtaken(self, dpid: int, round_: int) -> None:
        """The switch has answered a question that was asked after this round left."""
        network, switch = self._network, self._network.switches[dpid]
        if switch.probes_return and round_ - switch.last_round >= UNRETURNED_ROUNDS:
            switch.probes_return = False
            detail = "answers questions but returns no probes; its links cannot be measured"
            self._events.emit("switch.fault", dpid_text(dpid), detail)
            why = f"switch {network.name(dpid)} returns no probes"
            for number in switch.ports:
                network.drop_links_at(Port(dpid, number), why)

    def probe_arrived(self, probe: Probe, port: Port, at: float) -> None:
        """An authentic probe has come in on this port."""
        network, id_ = self._network, LinkId(probe.port, port)
        if not (network.is_connected(id_.src.dpid) and network.is_connected(id_.dst.dpid)):
            return
        src, dst = network.switches[id_.src.dpid], network.switches[id_.dst.dpid]
        if probe.round not in src.sent_at or not src.probes_return:
            return
        link = network.links.get(id_) or self._discovery.discover(id_, probe.broadcast)
        if link is None:
            return
        if link.bridged and not probe.broadcast:  # the other probe of its round overtook it
            link.bridged = False
            network.version += 1
        own, was_measured = link.port_queues, link.delay_ms is not None
        if probe.queue not in own.passed and probe.queue in own.offered:
            own.passed |= {probe.queue}
            network.queues.review(src.dpid)

        had_failed = own.failed
        link.record(probe, self._trip(src, dst, probe.round, at))
        if own.failed != had_failed:
            detail = f"nothing passes in queue {queues.listing(own.failed)}; it is not used"
            self._events.emit("link.limited", id_, f"{network.describe(id_)}: {detail}")
            network.queues.review(src.dpid)
        if link.delay_ms is not None and not was_measured:
            network.version += 1
            lack = "" if link.has_priority else ", no priority"
            detail = f"{network.describe(id_)}, {link.delay_ms:.2f} ms{lack}"
            self._events.emit("link.up", id_, detail)

    def _trip(self, src: Switch, dst: Switch, round_: int, at: float) -> Trip:
        overhead_ms = None
        if src.round_trip_ms is not None and dst.round_trip_ms is not None:
            overhead_ms = (src.round_trip_ms + dst.round_trip_ms) / 2
        late_ms = src.lateness_ms(round_, at) + dst.lateness_ms(dst.last_round, at)
        sent_at = src.sent_at[round_]
        during_writes = self.is_writing or self._written_at >= sent_at
        ms, stalled_at = (at - sent_at) * 1000, max(src.stalled_at, dst.stalled_at)
        return Trip(round_, at, ms, overhead_ms, DOUBT * late_ms, during_writes, stalled_at)

    def _is_silent(self, link: Link) -> bool:
        network, interval_s = self._network, self._network.probe_interval_s
        src, dst = network.switches[link.id.src.dpid], network.switches[link.id.dst.dpid]
        if (missed := link.missed_rounds(src.last_round)) <= MIN_ROUNDS:
            return False
        patience = max(MIN_ROUNDS, round(SILENCE_S / interval_s))
        patience += int((link.delay_ms or 0) / 1000 / interval_s)
        if dst.ports[link.id.dst.number].receiving:
            patience *= RECEIVING_PATIENCE
        # Probes that are stuck in the far switch's control channel say nothing about the link.
        far_end_listens = dst.answered_at >= src.sent_at.get(src.last_round - 2, math.inf)
        return missed > patience and far_end_listens
