"""The questions by which the controller looks for the holder of an address.

An ARP probe, from 0.0.0.0, gets an answer from any host. But a host that is starting and checks its
address (RFC 5227) takes a probe for a rival, and gives the address up. So probes are sent rarely,
and the usual question is an ordinary request in the name of a known neighbour.
"""

from dataclasses import dataclass

from qos_app.network.hosts import NEVER, Hosts
from qos_app.openflow import frames
from qos_app.openflow.probes import CONTROLLER_MAC

ASK_EVERY_S = 0.5
GIVEN_UP_S = 10.0  # a look-up ends when nobody has wanted the address for this long
# While no neighbour is known, probes are sent for so long in each period.
PROBING_S, PROBING_PERIOD_S = 2.0, 30.0
CHECK_S = 10.0  # the longest that a host's check of its address takes
_NOBODY = "169.254.255.83", CONTROLLER_MAC.hex(":")  # no host may take this link-local address


@dataclass(slots=True)
class _Lookup:
    began_at: float
    asked_at: float = NEVER
    checked_at: float = NEVER  # when a host last sent a probe of its own for the address


class Lookups:
    def __init__(self, hosts: Hosts) -> None:
        self._hosts = hosts
        self._open: dict[tuple[str, int | None], _Lookup] = {}

    def question(self, address: str, vlan: int | None, now: float) -> bytes | None:
        """The frame to flood now, unless the address has just been asked for."""
        lookup = self._open.setdefault((address, vlan), _Lookup(now))
        if now - lookup.asked_at < ASK_EVERY_S:
            return None
        is_first, lookup.asked_at = lookup.asked_at == NEVER, now
        probe = frames.who_has(address, vlan)
        if ":" in address:  # IPv6 tells a question from a check by its source address
            return probe
        neighbour = self._neighbour(address, vlan)
        is_due = not neighbour and (now - lookup.began_at) % PROBING_PERIOD_S < PROBING_S
        if (is_first or is_due) and now - lookup.checked_at > CHECK_S:
            return probe
        return frames.who_has(address, vlan, neighbour or _NOBODY)

    def note_check(self, address: str, vlan: int | None, now: float) -> None:
        if lookup := self._open.get((address, vlan)):
            lookup.checked_at = now

    def expire(self, now: float) -> None:
        self._open = {key: x for key, x in self._open.items() if now - x.asked_at < GIVEN_UP_S}

    def _neighbour(self, address: str, vlan: int | None) -> tuple[str, str] | None:
        """The nearest known address in the same /24, and its MAC address.

        A host may ignore a question from outside its subnet.
        """
        start, _, last = address.rpartition(".")
        for distance in range(1, 256):
            if host := self._hosts.find(other := f"{start}.{int(last) ^ distance}", vlan):
                return other, host.mac
        return None
