"""When to act on a flow's faults. A pure function: `assess`.

A remedy is looked for again and again while its fault lasts. Each time a flow goes over a bound
soon after the last time, it waits longer and asks more of the new path, so noise cannot make it
flap. A flow that is the main load on its path, and is over its bound again after each of two moves,
takes its delay with it: it stays where it is.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from qos_app.flows.model.faults import BREAKS_A_PROMISE, TREATMENTS, Fault, Finding, Findings, Wait
from qos_app.flows.model.state import State

HOLD_S = 0.8  # how long a bound must be broken, or kept again, before it counts
MAX_HOLD_S = 30.0
CALM_S = 60.0  # after this long without trouble, a flow's past is forgotten
IMPROVEMENT = 0.05  # of the bound, for each violation
MAX_IMPROVEMENT = 0.2
PATIENCE_S = 10.0  # over a bound for this long is not noise, and any path inside it will do
MAX_FUTILE_MOVES = 2
LOAD_MEMORY_S = 10.0  # TCP's rate can read as nothing for seconds while it fills a long queue
MOVE_MEMORY_S = 300.0

_MEASURED = frozenset(x for x in BREAKS_A_PROMISE if TREATMENTS[x].wait is Wait.NOISE)


class Watch(NamedTuple):
    """What is remembered of a flow that has had trouble."""

    troubled_at: float  # when a promise was last seen broken
    since: Mapping[Fault, float] = {}  # the faults that it has now
    violations: int = 0  # times over a bound with no calm in between
    counted: bool = False  # whether this time is among them
    tried: frozenset[Fault] = frozenset()
    tried_at: float = -math.inf
    tried_version: int = -1
    loaded_at: float = -math.inf  # when it last seemed to be over a bound by its own load
    futile_moves: int = 0  # that it made in that condition
    moved_at: float = -math.inf

    def after_move(self, now: float) -> "Watch":
        if Fault.OVER not in self.since or now - self.loaded_at > LOAD_MEMORY_S:
            return self
        earlier = self.futile_moves if now - self.moved_at < MOVE_MEMORY_S else 0
        return self._replace(futile_moves=earlier + 1, moved_at=now)

    def congests_itself(self, now: float) -> bool:
        is_recent = now - self.loaded_at < LOAD_MEMORY_S and now - self.moved_at < MOVE_MEMORY_S
        return is_recent and self.futile_moves >= MAX_FUTILE_MOVES

    @property
    def hold_s(self) -> float:
        """A flow's first two violations are met at full speed."""
        return min(HOLD_S * 4 ** max(0, self.violations - self.counted - 1), MAX_HOLD_S)


class Moment(NamedTuple):
    now: float
    version: int  # of the network
    retry_s: float  # between two searches for the same fault
    settle_s: float  # the longest that a switch may take to have its links measured


class Assessment(NamedTuple):
    watch: Watch | None = None  # to be given back next time
    kept: bool = False  # the flow can be called active
    due: frozenset[Fault] = frozenset()  # to be repaired now
    min_improvement: float = 0.0  # by this share of a broken bound a new path must be better
    congests_itself: bool = False  # a move for its bound would be futile


def assess(
    state: State, found: Findings, is_main_load: bool | None, watch: Watch | None, moment: Moment
) -> Assessment:
    """`is_main_load`: whether the flow's own queue may be what breaks its bound, if known."""
    now = moment.now
    watch = watch or Watch(now)
    is_troubled = not BREAKS_A_PROMISE.isdisjoint(found)
    watch = watch._replace(
        troubled_at=now if is_troubled else watch.troubled_at,
        since={fault: watch.since.get(fault, now) for fault in found},
        counted=watch.counted and not _MEASURED.isdisjoint(found),
        tried=watch.tried.intersection(found),
    )
    if is_main_load is not None:
        watch = watch._replace(loaded_at=now if is_main_load else -math.inf)
    calm_s = now - watch.troubled_at
    kept = not is_troubled and (state != "degraded" or calm_s >= watch.hold_s)
    if not found:
        return Assessment(None if calm_s > CALM_S else watch, kept)

    lasted_s = {fault: now - since for fault, since in watch.since.items()}
    due = frozenset(x for x in found if lasted_s[x] >= _wait_s(state, found[x], watch, moment))
    may_have_healed = watch.tried_version != moment.version and due & BREAKS_A_PROMISE - _MEASURED
    if not due or not (
        due - watch.tried or may_have_healed or now >= watch.tried_at + moment.retry_s
    ):
        return Assessment(watch, kept)

    watch = watch._replace(tried=due, tried_at=now, tried_version=moment.version)
    if not (measured := due & _MEASURED) or watch.congests_itself(now):
        return Assessment(watch, kept, due, 0.0, watch.congests_itself(now))
    watch = watch._replace(violations=watch.violations + (not watch.counted), counted=True)
    may_be_noise = max(lasted_s[fault] for fault in measured) < PATIENCE_S + watch.hold_s
    improvement = min(IMPROVEMENT * watch.violations, MAX_IMPROVEMENT) if may_be_noise else 0.0
    return Assessment(watch, kept, due, improvement)


def _wait_s(state: State, finding: Finding, watch: Watch, moment: Moment) -> float:
    wait = TREATMENTS[finding.fault].wait
    if wait is Wait.REDISCOVERY:
        return moment.settle_s
    if wait is Wait.NOISE and state != "down":
        return HOLD_S if finding.beyond_noise else watch.hold_s
    return 0.0
