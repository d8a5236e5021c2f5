"""Holds down a cable that keeps failing, in the manner of route flap damping (RFC 2439).

Each failure adds to the cable's penalty, which halves in every half-life. The cable is held down
from when the penalty reaches `HOLD_AT` until it has decayed to `RELEASE_AT`.
"""

import math
from dataclasses import dataclass

from qos_app.network.ids import LinkId

SILENCE_PENALTY = 1.0  # a silent link loses seconds of traffic before that is noticed
PORT_DOWN_PENALTY = 0.5  # a port that goes down is reported at once
HOLD_AT, RELEASE_AT, FORGET_AT = 1.6, 0.75, 0.05
MAX_PENALTY = 16 * RELEASE_AT  # so no hold outlasts the last failure by more than 4 half-lives


@dataclass(slots=True)
class _Record:
    penalty: float = 0.0  # at `failed_at`
    failed_at: float = 0.0
    is_down: bool = False


class Damping:
    """Either direction of a cable names it."""

    def __init__(self, half_life_s: float) -> None:
        self.held: set[LinkId] = set()  # one direction of each cable
        self._half_life_s = half_life_s
        self._records: dict[LinkId, _Record] = {}

    def fail(self, link: LinkId, penalty: float, now: float) -> bool:
        """Returns whether this starts a hold. Both directions failing together count once."""
        if not self._half_life_s:
            return False
        cable = _cable(link)
        record = self._records.setdefault(cable, _Record())
        if record.is_down:
            return False
        total = min(self._penalty(record, now) + penalty, MAX_PENALTY)
        self._records[cable] = _Record(total, now, is_down=True)
        if starts := total >= HOLD_AT and cable not in self.held:
            self.held.add(cable)
        return starts

    def recover(self, link: LinkId) -> None:
        if record := self._records.get(_cable(link)):
            record.is_down = False

    def is_held(self, link: LinkId) -> bool:
        return bool(self.held) and _cable(link) in self.held

    def remaining_s(self, link: LinkId, now: float) -> float | None:
        """How long the hold lasts if the cable does not fail again; None if there is no hold."""
        if not self.is_held(link):
            return None
        penalty = self._penalty(self._records[_cable(link)], now)
        return self._half_life_s * math.log2(max(1.0, penalty / RELEASE_AT))

    def forget(self, link: LinkId) -> bool:
        """Returns whether the cable was held down."""
        was_held = self.is_held(link)
        self.held.discard(_cable(link))
        self._records.pop(_cable(link), None)
        return was_held

    def expire(self, now: float) -> list[LinkId]:
        """Returns the cables whose hold has ended."""
        ended = [cable for cable in self.held if not self.remaining_s(cable, now)]
        self.held.difference_update(ended)
        self._records = {
            cable: x for cable, x in self._records.items() if self._penalty(x, now) > FORGET_AT
        }
        return ended

    def _penalty(self, record: _Record, now: float) -> float:
        return record.penalty * math.pow(0.5, (now - record.failed_at) / self._half_life_s)


def _cable(link: LinkId) -> LinkId:
    return min(link, link.reverse())
