"""Starts flows at `starts_at`, and removes them at `ends_at`.

Times are compared with the system clock at every tick, and nothing sleeps until one. So a clock
that is set, a restart and a takeover need no care of their own: whatever is due is done.
"""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from qos_app.clock import Clock
from qos_app.flows.errors import FlowError
from qos_app.flows.model.flow import Flow, FlowTable
from qos_app.tasks import Tasks

RETRY_S = 1.0
MAX_AT_ONCE = 200
HANDOVER_S = 0.5  # the longest that a start waits for a flow that was to end before it


@dataclass(slots=True)
class Timetable:
    """When each flow next has to be started or ended, in Unix time."""

    _times: dict[str, float] = field(default_factory=dict)
    _earliest: float = math.inf  # never later than the first of those

    def enter(self, flow: Flow) -> None:
        at = flow.request.ends_at if flow.status.is_running else flow.request.starts_at or 0.0
        if at is None:
            self.strike(flow.id)
        else:
            self._times[flow.id] = at
            self._earliest = min(self._earliest, at)

    def strike(self, flow_id: str) -> None:
        self._times.pop(flow_id, None)

    def due(self, now: float) -> list[str]:
        if now < self._earliest:
            return []
        self._earliest = min(self._times.values(), default=math.inf)
        return [flow_id for flow_id, at in self._times.items() if at <= now]


@dataclass(slots=True)
class Scheduler:
    flows: FlowTable
    timetable: Timetable
    start_or_end: Callable[[Flow], Awaitable[None]]
    clock: Clock
    tasks: Tasks
    _busy: dict[Flow, float] = field(default_factory=dict)  # and since when
    _retry_at: dict[str, float] = field(default_factory=dict)  # on the controller's own clock

    def tick(self) -> None:
        """Ends go first, and then higher priorities: a flow may need what another gives up."""
        now, own_now = self.clock.unix_time(), self.clock.now
        self._retry_at = {id_: at for id_, at in self._retry_at.items() if at > own_now}
        due = [self.flows[id_] for id_ in self.timetable.due(now) if id_ not in self._retry_at]
        due.sort(key=lambda flow: (-flow.request.priority, flow.request.starts_at or 0))
        self._begin([flow for flow in due if flow.request.has_ended(now)])
        recent = (flow.request for flow, at in self._busy.items() if own_now < at + HANDOVER_S)
        first_end = min((x.ends_at or 0 for x in recent if x.has_ended(now)), default=math.inf)
        self._begin([flow for flow in due if (flow.request.starts_at or 0) < first_end])

    def _begin(self, flows: list[Flow]) -> None:
        for flow in flows:
            if len(self._busy) < MAX_AT_ONCE and flow not in self._busy:
                self._busy[flow] = self.clock.now
                self.tasks.spawn(self._act(flow))

    async def _act(self, flow: Flow) -> None:
        was_ending = flow.request.has_ended(self.clock.unix_time())
        try:
            await self.start_or_end(flow)
        except FlowError:
            wait_s = RETRY_S * max(1, len(self._retry_at) / MAX_AT_ONCE)
            if (ends_at := flow.request.ends_at) and not was_ending:
                wait_s = min(wait_s, ends_at - self.clock.unix_time())
            self._retry_at[flow.id] = self.clock.now + wait_s
        finally:
            del self._busy[flow]
