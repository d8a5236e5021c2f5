"""Where the controller has lately held back traffic that a plain switch would have passed."""

from typing import Literal, NamedTuple

from qos_app.events import Events
from qos_app.network.ids import Port

KEPT_S = 60.0

DefenceKind = Literal[
    "host.absent", "host.claim_refused", "host.limit_reached", "host.muted", "link.refused"
]


class _Action(NamedTuple):
    detail: str
    acted_at: float


class Defences:
    """Keeps the latest of each kind on each port."""

    def __init__(self, events: Events) -> None:
        self.by_port: dict[Port, dict[DefenceKind, _Action]] = {}
        self._events = events

    def note(self, kind: DefenceKind, port: Port, detail: str, now: float) -> bool:
        """Returns whether it is news."""
        recent = self.by_port.setdefault(port, {})
        is_news = kind not in recent
        recent[kind] = _Action(detail, now)
        return is_news

    def report(self, kind: DefenceKind, port: Port, detail: str, now: float) -> None:
        """Note it, and log it unless the same defence is already acting on the port."""
        if self.note(kind, port, detail, now):
            self._events.emit(kind, port, detail)

    def expire(self, now: float) -> None:
        self.by_port = {
            port: kept
            for port, recent in self.by_port.items()
            if (kept := {kind: x for kind, x in recent.items() if now - x.acted_at < KEPT_S})
        }
