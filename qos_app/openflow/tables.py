"""The tables of all switches as one thing: say what they should hold, and wait until they do."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from operator import itemgetter

from qos_app.flows.model.lsp import Leg, Lsp, Segment
from qos_app.flows.provision.dataplane import SwitchFault
from qos_app.network.ids import Port
from qos_app.openflow import wire
from qos_app.openflow.dialect import Dialect
from qos_app.openflow.flow_rules import LspRules, fragment_rule, ingress_key, parking_rule
from qos_app.openflow.reconciler import Reconciler
from qos_app.openflow.rules import Entry, Key

PORTS_PER_MESSAGE = 1000
_DPID = itemgetter(0)


class Tables:
    """Implements the flows' `Dataplane`. Changes made in one turn of the loop share a barrier."""

    def __init__(self, rules: LspRules, on_refusal: Callable[[int, str], None]) -> None:
        self.rules = rules
        self.switches: dict[int, Reconciler] = {}
        self.entrances: dict[int, dict[Key, Lsp]] = defaultdict(dict)  # ingress rules' LSPs
        self.size = 0  # entries in all switches
        self._may_delete = False
        self._priority_tags = False
        self._on_refusal = on_refusal
        self._owned: dict[Hashable, list[Entry]] = {}
        self._parked: dict[str, list[Entry]] = {}
        self._fragment_rules: dict[Entry, set[Key]] = defaultdict(set)  # and their ingress rules
        self._idle: set[Segment] = set()  # installed, but not yet or no longer led into
        self._dirty: set[int] = set()
        self._flushed: asyncio.Future[None] | None = None
        self._refusing: set[int] = set()

    def switch(self, dpid: int) -> Reconciler:
        if dpid not in self.switches:
            self.switches[dpid] = Reconciler(partial(self._refused, dpid))
            self.speak(dpid, Dialect())
        return self.switches[dpid]

    def speak(self, dpid: int, dialect: Dialect) -> None:
        self.switch(dpid).speak(replace(dialect, priority_tags=self._priority_tags))

    def serve_priority_tags(self) -> None:
        """From now on, every switch's rules for untagged frames also take those with VLAN 0."""
        if not self._priority_tags:
            self._priority_tags = True
            for dpid, switch in self.switches.items():
                self.speak(dpid, switch.dialect)
                self.flush_soon(dpid)

    def allow_deletions(self) -> None:
        """Until this is called, what a former controller installed is left to carry its traffic."""
        self._may_delete = True
        for dpid, switch in self.switches.items():
            switch.mark_differences()
            self.flush_soon(dpid)

    def close(self) -> None:
        for switch in self.switches.values():
            switch.session = None

    def replace(self, owner: Hashable, entries: Iterable[Entry]) -> None:
        """These entries take the place of those last given for the same owner."""
        old, new = self._owned.pop(owner, []), list(entries)
        if new:
            self._owned[owner] = new
        if new != old:
            self._change(old, new)

    def hold(self, owner: Hashable, entries: Iterable[Entry]) -> Awaitable[SwitchFault | None]:
        """As `replace`, with a result that waits until the switches have confirmed it."""
        old = self._owned.pop(owner, [])
        if new := list(entries):
            self._owned[owner] = new
        return self._confirmed(old, new)

    async def confirmed(self, dpids: set[int]) -> None:
        """Wait until each of these switches has done what it was told so far, or is gone."""
        await self._confirm(dpids, [], self._next_flush())

    def send_frame(self, dpid: int, ports: list[int], frame: bytes, first: bytes = b"") -> None:
        """Out of these ports, after the actions in `first`, if the switch is connected."""
        if session := self.switch(dpid).session:
            for start in range(0, len(ports), PORTS_PER_MESSAGE):
                numbers = ports[start : start + PORTS_PER_MESSAGE]
                session.tell([wire.packet_out(frame, numbers, first)])

    def install(self, segments: Sequence[Segment]) -> Awaitable[SwitchFault | None]:
        self._idle.update(segments)
        return self._confirmed([], self._bodies(segments))

    async def reinstall(self, segments: Sequence[Segment]) -> None:
        """What a switch lacks goes first, since a rule that it has may be a detour's branch."""
        self._idle.update(segments)
        steps: tuple[list[Entry], ...] = ([], [])
        for entry in self._bodies(segments):
            steps[entry[1] in self.switch(entry[0]).present()].append(entry)
        for entries in steps:
            await self._confirmed([], entries)

    def remove(self, segments: Sequence[Segment]) -> Awaitable[SwitchFault | None]:
        self._idle.difference_update(segments)
        return self._confirmed(self._bodies(segments), [])

    def switch_over(
        self, old: Sequence[Segment], new: Sequence[Segment]
    ) -> Awaitable[SwitchFault | None]:
        self._idle.update(old)
        self._idle.difference_update(new)
        for lsp, _, _ in old:
            self.entrances[lsp.leg.ingress.dpid].pop(ingress_key(lsp.leg), None)
        for lsp, _, _ in new:
            self.entrances[lsp.leg.ingress.dpid][ingress_key(lsp.leg)] = lsp
        gone, added = (
            [entry for segment in segments for entry in self.rules.entrance(segment)]
            for segments in (old, new)
        )
        self._count_fragments([x.lsp.leg for x in old], [x.lsp.leg for x in new])
        return self._confirmed(gone, added)

    def _count_fragments(self, old: Sequence[Leg], new: Sequence[Leg]) -> None:
        """Keep each rule that counts fragments for as long as one of its flows is there."""
        for legs, change in ((old, set.discard), (new, set.add)):
            for leg in legs:
                if rule := fragment_rule(leg):
                    change(self._fragment_rules[rule], ingress_key(leg))
        for rule in set(filter(None, map(fragment_rule, (*old, *new)))):
            if not self._fragment_rules[rule]:
                del self._fragment_rules[rule]
            self.replace(rule, [rule] if rule in self._fragment_rules else [])

    def park(self, flow_id: str, legs: Sequence[Leg]) -> None:
        """A parking rule has the match of an ingress rule, and never takes the place of one."""
        old = self._parked.pop(flow_id, [])
        if new := [parking_rule(leg) for leg in legs if not self.occupant(leg)]:
            self._parked[flow_id] = new
        if new != old:
            self._change([x for x in old if x[1] not in self.entrances[x[0]]], new)

    def barrier(self, dpids: set[int]) -> Awaitable[object]:
        return self._confirm(dpids & self.switches.keys(), [], self._next_flush())

    def occupant(self, leg: Leg) -> str | None:
        lsp = self.entrances[leg.ingress.dpid].get(ingress_key(leg))
        return lsp.flow_id if lsp else None

    def recompile(self, ports: set[Port]) -> None:
        """Derive anew the rules that send packets out of these ports, whose queues have changed."""

        def leaves_there(lsp: Lsp) -> bool:
            ends = (port for link in lsp.links for port in link)  # crankback leaves by a `dst`
            return lsp.leg.egress in ports or not ports.isdisjoint(ends)

        live = [x for lsps in self.entrances.values() for x in lsps.values() if leaves_there(x)]
        idle = [segment for segment in self._idle if leaves_there(segment.lsp)]
        entries = self._bodies([*idle, *map(Lsp.whole, live)])
        entries += map(self.rules.ingress, live)
        self._change(entries, entries)

    def refusal(self, lsp: Lsp) -> SwitchFault | None:
        if not self._refusing:
            return None
        self._refusing = {dpid for dpid in self._refusing if self.switches[dpid].refused}
        ends = {lsp.leg.ingress.dpid, *(link.dst.dpid for link in lsp.links)}
        if self._refusing.isdisjoint(ends):
            return None
        return self._first_refused([self.rules.ingress(lsp), *self.rules.body(lsp.whole())])

    def flush_soon(self, dpid: int) -> None:
        self._dirty.add(dpid)
        self._next_flush()

    def _next_flush(self) -> asyncio.Future[None]:
        if self._flushed is None:
            loop = asyncio.get_running_loop()
            self._flushed = loop.create_future()
            loop.call_soon(self._flush, self._flushed)
        return self._flushed

    def _flush(self, flushed: asyncio.Future[None]) -> None:
        dirty, self._dirty, self._flushed = self._dirty, set(), None
        for dpid in dirty:
            self.switches[dpid].flush(self._may_delete)
        if not flushed.done():
            flushed.set_result(None)

    def _bodies(self, segments: Sequence[Segment]) -> list[Entry]:
        return list(chain.from_iterable(map(self.rules.body, segments)))

    def _change(self, gone: list[Entry], added: list[Entry]) -> set[int]:
        switches, touched = self.switches, {*map(_DPID, gone), *map(_DPID, added)}
        for dpid in touched.difference(switches):
            self.switch(dpid)
        for dpid, key, _ in gone:
            switches[dpid].drop(key)
        for dpid, key, content in added:
            switches[dpid].want(key, content)
        self.size += len(added) - len(gone)
        self._dirty |= touched
        self._next_flush()
        return touched

    def _confirmed(self, gone: list[Entry], added: list[Entry]) -> Awaitable[SwitchFault | None]:
        return self._confirm(self._change(gone, added), added, self._next_flush())

    async def _confirm(
        self, touched: set[int], added: list[Entry], flushed: asyncio.Future[None]
    ) -> SwitchFault | None:
        await flushed
        # Taken together and at once: a later barrier of the same switch need not be waited for.
        barriers = [(dpid, (x := self.switches[dpid]).session, x.confirmed) for dpid in touched]
        silent: dict[int, str] = {}
        for dpid, session, barrier in barriers:
            if barrier is not None and not barrier.done():
                await barrier
            if session is None or session.closed or self.switches[dpid].session is None:
                silent[dpid] = (session and session.closed) or "it is not connected"
        await asyncio.sleep(0)  # lets the reconcilers take in the last answers
        if silent:
            for dpid, _, _ in added:
                if dpid in silent:
                    return SwitchFault(dpid, f"did not confirm its rules: {silent[dpid]}")
        return self._first_refused(added) if self._refusing else None

    def _first_refused(self, entries: Iterable[Entry]) -> SwitchFault | None:
        for dpid, key, _ in entries:
            if why := self.switch(dpid).refused.get(key):
                return SwitchFault(dpid, f"refused a rule: {why}")
        return None

    def _refused(self, dpid: int, why: str | None) -> None:
        self._refusing.add(dpid)
        if why:
            self._on_refusal(dpid, why)
