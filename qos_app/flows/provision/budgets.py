"""Who was promised what in the budgeted queues, once all changes under way are complete.

An LSP counts from when it is reserved until its flow has left it. `Backlog` knows what it leaves
behind in the queues.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from qos_app.calculus.analysis import OVERLOADED, Promise, exactly, in_steps
from qos_app.flows.model.lsp import Links, Lsp
from qos_app.flows.provision.ledger import Ledger, Lines, Source
from qos_app.network.ids import LinkId


class NoBudget(Exception):
    def __init__(self, links: Sequence[LinkId]) -> None:
        self.links = links  # whose flows are in the way; the likeliest first


class QueueBudgets(Ledger):
    def __init__(self, lines: Lines) -> None:
        super().__init__(lines)
        self._unsettled: dict[int, None] = {}  # links whose waits have yet to follow their traffic
        self._broken: set[Promise] = set()

    def copy(self) -> "QueueBudgets":
        self._settle()
        other = QueueBudgets(self.lines)
        other.analysis, other._lines_version = self.analysis.copy(), self._lines_version
        other._held, other._entries = self._held.copy(), self._entries.copy()
        return other

    def hold(self, flow_id: str, lsps: Iterable[Lsp]) -> None:
        """From now on the flow has the budgets of these LSPs, and no others."""
        if (held := tuple(dict.fromkeys(x for x in lsps if x.budgets))) != self.held_by(flow_id):
            self._unsettled.update(dict.fromkeys(self._set(flow_id, held)))

    @property
    def waits_ms(self) -> dict[int, float]:
        self._settle()
        return self.analysis.waits

    def is_on(self, flow_id: str, link: LinkId) -> bool:
        return any(lsp.budgets and link in lsp.budgets.queues for lsp in self.held_by(flow_id))

    def spare_rate(self, link: LinkId) -> float:
        """In bytes a millisecond."""
        line = self.lines.read(link)
        return line.rate - self.analysis.traffic(self.lines.number(link)).rate if line else math.inf

    def forecast(
        self, flow_id: str, new: Sequence[Source], kept: Sequence[Lsp]
    ) -> list[dict[Links, float]]:
        """How long each path of the new sources could wait. Raises `NoBudget` if a promise breaks.

        The LSPs that they replace count against the promises to other flows, but not against those
        to their own flow, which is the one that is changing.
        """
        self._settle()
        held, promises = self.held_by(flow_id), [self._promises(source) for source in new]
        wait_ms = self.analysis.wait_ms
        with self._trying(flow_id, [*Source.of(held), *new]) as (own, broken):
            waits = [{path: wait_ms(x) for path, x in each.items()} for each in promises]
            if not broken:
                return waits
            most_ms = (OVERLOADED - 1) * max(promise.wait_ms for promise in own)
            if set(held) <= set(kept) or any(x not in own or wait_ms(x) > most_ms for x in broken):
                raise NoBudget(self._links_of(broken))
            covers_both = not any(x in broken for each in promises for x in each.values())
        with self._trying(flow_id, [*Source.of(kept), *new], may_fall=True) as (_, broken):
            if broken:
                raise NoBudget(self._links_of(broken))
            if covers_both:
                return waits
            return [{path: wait_ms(x) for path, x in each.items()} for each in promises]

    def broken(self, lsp: Lsp) -> LinkId | None:
        """A link that has lost the capacity or the queues to keep its promise to the LSP."""
        self._settle()
        if not lsp.budgets or not (self._broken or self.lines.without_queues):
            return None
        if unqueued := self.lines.without_queues.intersection(lsp.budgets.queues):
            return min(unqueued)
        if not self._broken or any(
            x is not lsp and x.leg == lsp.leg for x in self.held_by(lsp.flow_id)
        ):
            return None
        broken = self._broken.intersection(self._promises(Source.of([lsp])[0]).values())
        return self._links_of(broken)[0] if broken else None

    def delays_itself(self, flow_id: str) -> bool:
        """Whether its old and its new LSPs together break a promise to either."""
        self._settle()
        return not self._broken.isdisjoint(self._entries.get(flow_id, ()))

    @contextmanager
    def _trying(
        self, flow_id: str, sources: Sequence[Source], may_fall: bool = False
    ) -> Iterator[tuple[list[Promise], list[Promise]]]:
        """With these as the flow's sources. Gives the flow's promises, and all that are broken."""
        analysis = self.analysis
        old, new = self._entries.get(flow_id, []), self._entries_of(sources)
        links = analysis.replace(old, new)
        lowered = analysis.lower_waits(links, in_steps) if may_fall else {}
        own = [entry for entry in new if isinstance(entry, Promise)]
        # Most failures show on the flow's own links, and then the rest need not be looked at.
        raised = analysis.raise_waits(links, in_steps, spreads=False)
        broken = analysis.broken(raised, own)
        if set(broken) <= set(own if old else ()):
            after = (link for queue in raised for link in analysis.followers(queue))
            further = analysis.raise_waits(after, in_steps)
            broken, raised = analysis.broken(further, broken), further | raised
        try:
            yield own, broken
        finally:
            analysis.replace(new, old)
            analysis.waits.update(raised | lowered)

    def _links_of(self, promises: Iterable[Promise]) -> list[LinkId]:
        """The longest wait first."""
        queues = sorted({queue for promise in promises for queue in promise.queues})
        queues.sort(key=self.analysis.waits.__getitem__, reverse=True)
        return list(dict.fromkeys(self.lines.ids[queue // 2] for queue in queues))

    def _settle(self) -> None:
        # After a change of the network, as at a restart, no promise may break by rounding alone.
        changed = [link for link in self._changed_links() if self.analysis.is_used(link)]
        if changed or self._unsettled:
            links, self._unsettled = [*self._unsettled, *changed], {}
            rounding, analysis = exactly if changed else in_steps, self.analysis
            analysis.lower_waits(links, rounding)
            raised = analysis.raise_waits(links, rounding)
            queues = [*raised, *(queue for link in links for queue in (2 * link, 2 * link + 1))]
            self._broken = set(analysis.broken(queues, filter(analysis.has, self._broken)))
