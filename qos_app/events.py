"""What happens in the controller, told once to the log and to whoever listens."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

log = logging.getLogger("qos_app")

# Any other kind is logged at INFO. The first three come in thousands.
_LEVELS = {
    "host.learned": logging.DEBUG,
    "host.lost": logging.DEBUG,
    "flow.restored": logging.DEBUG,
    **dict.fromkeys(
        (
            "flow.degraded",
            "flow.down",
            "flow.unprotected",
            "host.absent",
            "host.claim_refused",
            "host.limit_reached",
            "host.muted",
            "leader.lost",
            "link.held_down",
            "link.limited",
            "link.refused",
            "store.failed",
            "switch.error",
            "switch.fault",
            "switch.limited",
            "switch.repaired",
        ),
        logging.WARNING,
    ),
}


@dataclass(frozen=True, slots=True)
class Event:
    kind: str  # such as "flow.moved"
    subject: str  # the id of the flow, link, switch or host
    detail: str
    data: dict[str, Any]
    time: float  # Unix time


class Events:
    def __init__(self) -> None:
        self._listeners: list[Callable[[Event], None]] = []

    def subscribe(self, listener: Callable[[Event], None]) -> Callable[[], None]:
        """Call `listener` with each event, until the returned function is called."""
        self._listeners.append(listener)
        return lambda: self._listeners.remove(listener)

    def emit(self, kind: str, subject: object, detail: str, **data: Any) -> Event:
        event = Event(kind, str(subject), detail, data, time.time())
        log.log(_LEVELS.get(kind, logging.INFO), "%s %s: %s", kind, event.subject, detail)
        for listener in tuple(self._listeners):
            listener(event)
        return event
