"""What can really be in the budgeted queues now. No LSP sends before this has room for it.

A flow that leaves has left a backlog, and the meter of the next one starts full. So an LSP stays
here until each of its queues must have been empty once. The waits that it caused have made the
bursts of other flows larger, and those are still on their way. So a wait falls only when the queues
after it must have been empty too. Step by step, the waits come down to those of `QueueBudgets`.
"""

import asyncio
import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from qos_app.calculus.analysis import Crossing, exactly, in_steps
from qos_app.calculus.curves import BPS, PROBE_BPS
from qos_app.flows.model.lsp import Lsp
from qos_app.flows.model.metrics import measured, round_trip_s
from qos_app.flows.provision.budgets import QueueBudgets
from qos_app.flows.provision.ledger import Ledger, Source

LOOK_AGAIN_S = 0.5  # a queue empties sooner than was thought if other flows leave it
ROUNDING_MS = 0.01


class Backlog(Ledger):
    def __init__(self, planned: QueueBudgets) -> None:
        super().__init__(planned.lines)
        self._planned, self._now = planned, asyncio.get_running_loop().time
        self._started_at = self._now()
        self._unsettled: list[int] = []
        self._inherited: set[int] = set()  # links whose past only an earlier controller knew
        self._transits_s: dict[int, dict[Lsp, float]] = defaultdict(dict)  # by link
        self._falling: dict[int, dict[int, float]] = {}  # by link: what each queue needed lately
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()

    def admits(self, flow_id: str, lsps: Sequence[Lsp]) -> bool:
        """Whether these LSPs, which `QueueBudgets` holds, could begin to send now."""
        if not (held := self._with(flow_id, lsps)):
            return True
        self.tick()
        analysis, planned_ms = self.analysis, self._planned.waits_ms
        old, new = self._entries.get(flow_id, []), self._entries_of(Source.of(held))
        grown = {x.queue // 2 for x in new if isinstance(x, Crossing) and x not in old}
        if not all(map(self._has_forgotten, grown & self._inherited)):
            return False
        raised = analysis.raise_waits(analysis.replace(old, new), self._rounded)
        own = (x for source in Source.of(lsps) for x in self._promises(source).values())
        # No wait helps a promise that the plan breaks too. One that is leaving is not in the plan.
        planned = self._planned.analysis
        late = any(
            not planned.has(x) or analysis.wait_ms(x) > planned.wait_ms(x) + ROUNDING_MS
            for x in analysis.broken(raised, filter(analysis.has, own))
        )
        analysis.replace(new, old)
        analysis.waits.update(raised)
        if late:
            self._begin_to_fall({q // 2 for q, ms in analysis.waits.items() if ms > planned_ms[q]})
        return not late

    def enter(self, flow_id: str, lsps: Sequence[Lsp]) -> None:
        if held := self._with(flow_id, lsps):
            self._unsettled += self._set(flow_id, held)
            for lsp in held:
                transit_s = round_trip_s(self.lines.network, [lsp])
                for link in self._links_of(lsp):
                    self._transits_s[link][lsp] = transit_s

    def restore(self, flow_id: str, lsps: Sequence[Lsp]) -> None:
        self.enter(flow_id, lsps)
        self._inherited.update(link for lsp in lsps for link in self._links_of(lsp))

    def leave(self, lsps: Iterable[Lsp], within_s: float) -> None:
        """Within this time they take their last packet."""
        for lsp in (lsp for lsp in lsps if lsp in self.held_by(lsp.flow_id)):
            links = measured(self.lines.network, lsp.plan.all_links)
            left_at = self._now() + within_s + sum(x.base_delay_ms or 0.0 for x in links) / 1000
            self._at(left_at, partial(self._forget, lsp, left_at))

    def is_behind_itself(self, lsp: Lsp) -> bool:
        """Whether its flow has moved, and packets from the old path can still make it late."""
        held = self.held_by(lsp.flow_id)
        if len(held) < 2 or lsp not in held:
            return False
        earlier = (x for x in held[: held.index(lsp)] if (x.leg, x.meter) == (lsp.leg, lsp.meter))
        if all(x.primary.links == lsp.primary.links for x in earlier):
            return False
        self.tick()
        promise = self._promises(Source.of([lsp])[0])[lsp.primary.links]
        return self.analysis.wait_ms(promise) > promise.wait_ms + ROUNDING_MS

    def tick(self) -> None:
        if (changed := self._changed_links()) or self._unsettled:
            links, self._unsettled = self._unsettled + changed, []
            self.analysis.raise_waits(links, self._rounded)
            self._begin_to_fall(changed)
        now = self._now()
        while self._timers and self._timers[0][0] <= now:
            heapq.heappop(self._timers)[2]()

    def _with(self, flow_id: str, lsps: Sequence[Lsp]) -> tuple[Lsp, ...]:
        """All that the flow would have here; nothing if these add nothing."""
        held = self.held_by(flow_id)
        new = [lsp for lsp in lsps if lsp.budgets and lsp not in held]
        return (*held, *new) if new else ()

    def _links_of(self, lsp: Lsp) -> Iterable[int]:
        return map(self.lines.number, lsp.budgets.queues if lsp.budgets else ())

    def _rounded(self, queue: int, need_ms: float) -> float:
        """Never past the planned wait, to which it must be able to come down."""
        planned_ms = self._planned.waits_ms[queue]
        return min(in_steps(queue, need_ms), max(planned_ms, exactly(queue, need_ms)))

    def _busy_s(self, link: int, freed_bps: int = 0, more_bytes: float = 0.0) -> float:
        """The longest until the link's queues are empty, if this much of their rate is unused."""
        line, (burst, rate) = self.lines.by_number.get(link), self.analysis.traffic(link)
        if line is None or rate > line.rate:  # an overloaded link has broken its promises already
            return 0.0
        spare = max(line.rate - rate + freed_bps * BPS, PROBE_BPS * BPS)
        return (line.blocking + burst + more_bytes) / spare / 1000

    def _has_forgotten(self, link: int) -> bool:
        """Flows that left before the restart can have queued as much as the promises allowed."""
        line = self.lines.by_number.get(link)
        wait_ms = max(map(self.analysis.longest_promise_ms, (2 * link, 2 * link + 1)))
        if line and self._now() < self._started_at + self._busy_s(link, 0, wait_ms * line.rate):
            return False
        self._inherited.remove(link)
        return True

    def _forget(self, lsp: Lsp, left_at: float) -> None:
        if lsp not in (held := self.held_by(lsp.flow_id)):
            return
        rest = tuple(other for other in held if other is not lsp)
        old, new = self._entries[lsp.flow_id], self._entries_of(Source.of(rest))
        freed_bps: Counter[int] = Counter()
        late_s: dict[int, float] = defaultdict(float)  # after `left_at`, its last packet arrives
        for entries, others, sign in ((old, new, 1), (new, old, -1)):
            for entry in entries:
                if isinstance(entry, Crossing) and entry not in others:
                    freed_bps[link := entry.queue // 2] += sign * entry.rate_bps
                    waited_ms = sum(map(self.analysis.waits.__getitem__, entry.upstream))
                    late_s[link] = max(late_s[link], waited_ms / 1000)
        holds_s = (late_s[link] + self._busy_s(link, bps) for link, bps in freed_bps.items())
        if (due_at := left_at + max(holds_s, default=0.0)) > self._now():
            return self._at(due_at, partial(self._forget, lsp, left_at))
        self._note_needs(freed_bps)
        self._set(lsp.flow_id, rest)
        for link in self._links_of(lsp):
            del self._transits_s[link][lsp]
        self._begin_to_fall(freed_bps)

    def _note_needs(self, links: Iterable[int]) -> None:
        """Call before these links' needs fall. A need only rises between two such moments."""
        for link in self._falling.keys() & links:
            most_ms = self._falling[link]
            most_ms.update({q: max(most_ms[q], ms) for q, ms in self.analysis.needs(link)})

    def _begin_to_fall(self, links: Iterable[int]) -> None:
        waits_ms = self.analysis.waits
        for link in sorted(set(links) - self._falling.keys()):
            needs = dict(self.analysis.needs(link))
            if any(ms < waits_ms[q] > self._rounded(q, ms) for q, ms in needs.items()):
                self._falling[link] = needs
                since = self._now() + max(self._transits_s[link].values(), default=0.0)
                self._at(since, partial(self._fall, link, since))

    def _fall(self, link: int, since: float) -> None:
        analysis = self.analysis
        after = {x for queue in self._falling[link] for x in analysis.followers(queue)}
        if (due_at := since + max(map(self._busy_s, {link, *after}))) > self._now():
            return self._at(due_at, partial(self._fall, link, since))
        self._note_needs({link, *after})
        for queue, need_ms in self._falling.pop(link).items():
            if need_ms < analysis.waits[queue]:
                analysis.waits[queue] = min(analysis.waits[queue], self._rounded(queue, need_ms))
        self._begin_to_fall({link, *after})

    def _at(self, due_at: float, act: Callable[[], None]) -> None:
        due_at = min(due_at, self._now() + LOOK_AGAIN_S)
        heapq.heappush(self._timers, (due_at, next(self._order), act))
