"""What can be wrong with a flow, and the remedy for each. A flow can have many faults at once."""

from collections.abc import Iterable
from enum import IntEnum, auto
from typing import NamedTuple

from qos_app.flows.model.state import Cause


class Fault(IntEnum):
    """The most serious comes first, and gives the flow its state and its reason."""

    BROKEN = auto()
    UNREACHABLE = auto()  # a switch is away: it may or may not be forwarding
    SETTLING = auto()  # a switch has just come back, and its links are being rediscovered
    BLACK_HOLE = auto()  # nearly all of its packets are lost
    OVERBOOKED = auto()  # on a link whose capacity has fallen below its reservations
    OVER = auto()  # forwarding, but the probes are outside a bound
    LOSING = auto()  # more of its packets are lost than its bound allows
    SQUEEZED = auto()  # a link can no longer keep the budget on which its guarantee rests
    UNGUARANTEED = auto()  # it asked for a guarantee, and has no worst case inside its bound
    CATCHING_UP = auto()  # it has moved, and its packets from both paths meet in a queue
    PORT_OVERBOOKED = auto()  # as OVERBOOKED, but on the link of a host, which no path avoids
    BYPASSED = auto()  # its packets are addressed to a router, and miss it
    UNBUDGETED = auto()  # as SQUEEZED, but it asked for no guarantee
    HELD_DOWN = auto()  # on a link that keeps failing, and there is now another way
    DRAINED = auto()  # on a link that is being emptied for maintenance
    UNPROTECTED = auto()


class Wait(IntEnum):
    """How long a fault must last before the flow acts on it."""

    NONE = auto()
    NOISE = auto()  # until it cannot be an error of measurement
    REDISCOVERY = auto()


class Remedy(IntEnum):
    """What to look for. Those that a flow's faults call for are tried in this order."""

    ANY_PATH = auto()  # the nearest to the bounds, if none is inside; else it gives up its rules
    PATH_ROUND_THE_LOSS = auto()
    PATH_INSIDE_BOUNDS = auto()
    BETTER_PATH = auto()  # clearly inside the bounds, or else far closer to them
    GUARANTEED_PATH = auto()
    PATH_AS_GOOD = auto()  # as the one that it has
    NEW_BACKUP = auto()
    STAY = auto()  # on its path, without the budgets and the backup that it has lost


class Treatment(NamedTuple):
    wait: Wait
    remedy: Remedy
    otherwise: Cause  # what becomes of the flow if the remedy is not to be had
    makes_room: bool  # other flows may be moved for it; or displaced, if a promise is broken


TREATMENTS = {
    Fault.BROKEN: Treatment(Wait.NONE, Remedy.ANY_PATH, Cause.LOST, True),
    Fault.UNREACHABLE: Treatment(Wait.NONE, Remedy.ANY_PATH, Cause.LOST, True),
    Fault.SETTLING: Treatment(Wait.REDISCOVERY, Remedy.ANY_PATH, Cause.LOST, True),
    Fault.BLACK_HOLE: Treatment(Wait.NONE, Remedy.PATH_ROUND_THE_LOSS, Cause.VIOLATED, True),
    Fault.OVERBOOKED: Treatment(Wait.NONE, Remedy.PATH_INSIDE_BOUNDS, Cause.VIOLATED, True),
    Fault.OVER: Treatment(Wait.NOISE, Remedy.BETTER_PATH, Cause.VIOLATED, True),
    Fault.LOSING: Treatment(Wait.NONE, Remedy.PATH_INSIDE_BOUNDS, Cause.VIOLATED, True),
    Fault.SQUEEZED: Treatment(Wait.NONE, Remedy.GUARANTEED_PATH, Cause.VIOLATED, True),
    Fault.UNGUARANTEED: Treatment(Wait.NOISE, Remedy.GUARANTEED_PATH, Cause.VIOLATED, True),
    Fault.CATCHING_UP: Treatment(Wait.NONE, Remedy.STAY, Cause.VIOLATED, False),
    Fault.PORT_OVERBOOKED: Treatment(Wait.NONE, Remedy.STAY, Cause.VIOLATED, False),
    Fault.BYPASSED: Treatment(Wait.NONE, Remedy.STAY, Cause.VIOLATED, False),
    Fault.UNBUDGETED: Treatment(Wait.NONE, Remedy.STAY, Cause.KEPT, False),
    Fault.HELD_DOWN: Treatment(Wait.NONE, Remedy.PATH_ROUND_THE_LOSS, Cause.KEPT, True),
    Fault.DRAINED: Treatment(Wait.NONE, Remedy.PATH_AS_GOOD, Cause.KEPT, True),
    Fault.UNPROTECTED: Treatment(Wait.NOISE, Remedy.NEW_BACKUP, Cause.KEPT, False),
}
BREAKS_A_PROMISE = frozenset(x for x in Fault if TREATMENTS[x].otherwise is not Cause.KEPT)
AT_ONCE = frozenset(x for x in Fault if TREATMENTS[x].wait is Wait.NONE)


class Finding(NamedTuple):
    fault: Fault
    why: str = ""
    beyond_noise: bool = False  # so far over its bound that no measuring error explains it


Findings = dict[Fault, Finding]

NO_PATH = Finding(Fault.BROKEN, "it had no path")


def merged(directions: Iterable[Findings]) -> Findings:
    """The faults of a whole flow, the most serious first."""
    found = [finding for findings in directions for finding in findings.values()]
    found.sort(key=lambda finding: (finding.fault, not finding.beyond_noise))
    whole: Findings = {}
    for finding in found:
        whole.setdefault(finding.fault, finding)
    return whole
