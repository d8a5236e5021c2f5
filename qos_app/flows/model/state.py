"""A flow's whole life, in one table.

A flow is always in one `Phase`, and the API shows each phase as one of four states. `Status.after`
looks up a cause in the row of the present phase, and finds the next phase and the event that tells
of it. A cause that is missing from a row cannot happen in that phase.
"""

from enum import IntEnum, auto
from typing import Literal, NamedTuple

State = Literal["scheduled", "active", "degraded", "down"]


class Phase(IntEnum):
    NEW = auto()  # being admitted, and not yet in the table of flows
    SCHEDULED = auto()
    LATE = auto()  # its start has come, and it could not be admitted yet
    ACTIVE = auto()
    DEGRADED = auto()
    FAILING_OVER = auto()  # its path has failed, and its backup carries it until the repair
    REPAIRING = auto()  # its path has failed, and another is being looked for
    DOWN = auto()
    DISPLACED = auto()  # it returns only to a path inside its bounds
    REMOVED = auto()


class Cause(IntEnum):
    ADMITTED = auto()
    SCHEDULED = auto()  # its start is still to come
    REDISCOVERING = auto()  # read from the store, while the network is not known yet
    RESTORED = auto()  # ... and now that it is
    KEPT = auto()  # it has all that it was promised
    REPAIRED = auto()  # the same, by a move that has its own event
    VIOLATED = auto()  # it is forwarded, but a promise is not kept
    FAILED_OVER = auto()
    PATH_FAILED = auto()
    LOST = auto()  # it has no path that is known to work, and none was found
    DISPLACED = auto()  # a flow of higher priority has taken its bandwidth
    REMOVED = auto()


Row = dict[Cause, tuple[Phase, str | None]]

_ON_REQUEST: Row = {
    Cause.SCHEDULED: (Phase.SCHEDULED, "scheduled"),
    Cause.REMOVED: (Phase.REMOVED, "removed"),
}
_WAITING: Row = _ON_REQUEST | {Cause.ADMITTED: (Phase.ACTIVE, "admitted")}
_STARTED: Row = _ON_REQUEST | {
    Cause.KEPT: (Phase.ACTIVE, "active"),
    Cause.REPAIRED: (Phase.ACTIVE, "active"),
    Cause.VIOLATED: (Phase.DEGRADED, "degraded"),
    Cause.FAILED_OVER: (Phase.FAILING_OVER, "repairing"),
    Cause.PATH_FAILED: (Phase.REPAIRING, "repairing"),
    Cause.LOST: (Phase.DOWN, "down"),
    Cause.DISPLACED: (Phase.DISPLACED, "down"),
}


def _silent(phase: Phase, *causes: Cause) -> Row:
    return dict.fromkeys(causes, (phase, None))


def _stored(phase: Phase) -> Row:
    """For the phases in which a flow comes out of the store."""
    return {Cause.REDISCOVERING: (phase, None), Cause.RESTORED: (phase, "restored")}


_FAILURES = Cause.FAILED_OVER, Cause.PATH_FAILED

TRANSITIONS: dict[Phase, Row] = {
    Phase.NEW: _WAITING,
    Phase.SCHEDULED: _WAITING | {Cause.LOST: (Phase.LATE, "down")},
    Phase.LATE: _WAITING | _stored(Phase.LATE) | _silent(Phase.LATE, Cause.LOST),
    Phase.ACTIVE: _STARTED | _silent(Phase.ACTIVE, Cause.KEPT, Cause.REPAIRED),
    Phase.DEGRADED: _STARTED | _silent(Phase.DEGRADED, Cause.VIOLATED),
    Phase.FAILING_OVER: _STARTED
    | _silent(Phase.ACTIVE, Cause.REPAIRED)
    | _silent(Phase.FAILING_OVER, Cause.FAILED_OVER),
    Phase.REPAIRING: _STARTED
    | _silent(Phase.ACTIVE, Cause.REPAIRED)
    | _silent(Phase.REPAIRING, *_FAILURES),
    Phase.DOWN: _STARTED | _stored(Phase.DOWN) | _silent(Phase.DOWN, Cause.LOST, *_FAILURES),
    Phase.DISPLACED: _STARTED | _stored(Phase.DISPLACED),
    Phase.REMOVED: {},
}

_STATES: dict[Phase, State] = {
    Phase.SCHEDULED: "scheduled",
    Phase.ACTIVE: "active",
    Phase.DEGRADED: "degraded",
    Phase.FAILING_OVER: "degraded",
}
_NOT_RUNNING = Phase.NEW, Phase.SCHEDULED, Phase.LATE, Phase.REMOVED


class Status(NamedTuple):
    phase: Phase = Phase.NEW
    reason: str | None = None  # why it is not active
    displaced_by: str | None = None

    @classmethod
    def displaced(cls, by: str) -> "Status":
        return cls(Phase.DISPLACED, f"displaced by flow {by}, which had a higher priority", by)

    @property
    def state(self) -> State:
        return _STATES.get(self.phase, "down")

    @property
    def is_running(self) -> bool:
        """Whether it has started, and so should have a path."""
        return self.phase not in _NOT_RUNNING

    def after(self, cause: Cause, why: str, by: str | None = None) -> tuple["Status", str | None]:
        """The next status, and the kind of event to emit. `by` is the flow that displaces it."""
        phase, event = TRANSITIONS[self.phase][cause]
        displaced_by = by or self.displaced_by if phase is Phase.DISPLACED else None
        return Status(phase, None if phase is Phase.ACTIVE else why, displaced_by), event
