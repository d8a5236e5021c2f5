"""What a switch may be unable to do, what that costs, and what its operator can do about it."""

from dataclasses import dataclass, field
from enum import Enum


class Ability(Enum):
    """The values are the names in the API."""

    FORWARDING = "forwarding"
    FLOWS = "flows"
    METERS = "meters"
    FAST_FAILOVER = "fast_failover"
    VLANS = "vlans"
    PRIORITY_TAGS = "priority_tags"
    IPV6 = "ipv6"
    PREFIXES = "prefixes"
    SCTP = "sctp"
    PORT_MASKS = "port_masks"
    ARP_SENDER = "arp_sender"
    ND_TARGET = "nd_target"
    IN_PORT = "in_port"
    LONG_REPLIES = "long_replies"


class Make(Enum):
    """The makes that are treated in a way of their own."""

    OPEN_VSWITCH = "Open vSwitch"
    BOFUSS = "BOFUSS"  # CPqD's ofsoftswitch13, which Mininet's `--switch user` runs
    OTHER = "other"


@dataclass(slots=True)
class Profile:
    """What a switch was found to be when it connected."""

    make: Make = Make.OTHER
    description: str = ""  # in its own words
    meter_ids: range = range(0)  # those that the controller uses
    lacks: dict[Ability, str] = field(default_factory=dict)  # and how that is known
    checked: bool = False  # with packets; if not, `lacks` rests on the switch's word

    @property
    def group_count(self) -> int:
        """A switch lists all its groups in one reply, which no question can narrow."""
        return MAX_GROUPS_IN_ONE_REPLY if Ability.LONG_REPLIES in self.lacks else 1 << 16


MAX_PORT_RULES = 256  # for one direction of a flow, on a switch that needs a rule for each port
MAX_GROUPS_IN_ONE_REPLY = 400

CONSEQUENCES = {
    Ability.FORWARDING: "cannot forward through three tables by address, and is not used",
    Ability.FLOWS: "cannot match and relabel IP packets, so it carries only ordinary traffic",
    Ability.METERS: "has no meters, so a flow with a bandwidth cannot start at it",
    Ability.FAST_FAILOVER: "has no fast-failover groups, so protected flows go round it",
    Ability.VLANS: "cannot match a VLAN id, so tagged frames go through the controller",
    Ability.PRIORITY_TAGS: "cannot match VLAN 0, so such frames miss flows and are slow",
    Ability.IPV6: "cannot match IPv6, so IPv6 passes unchecked and no IPv6 flow can start at it",
    Ability.PREFIXES: "cannot match an IP prefix, so no flow between sites can start at it",
    Ability.SCTP: "cannot match SCTP ports, so no flow that names them can start at it",
    Ability.PORT_MASKS: f"cannot mask ports, so a range may have {MAX_PORT_RULES} ports at most",
    Ability.ARP_SENDER: "cannot match an ARP sender, so ARP needs the controller",
    Ability.ND_TARGET: "cannot match an advertised IPv6 address, so neighbour discovery needs the "
    "controller",
    Ability.IN_PORT: "names no port in a packet-in, so it gets rules for each port",
    Ability.LONG_REPLIES: "cannot split a long reply, so it is read in pieces and holds "
    f"{MAX_GROUPS_IN_ONE_REPLY} groups at most",
}
# The controller works round these, and hosts notice nothing while it runs.
WORKED_ROUND = frozenset(
    {
        Ability.PORT_MASKS,
        Ability.ARP_SENDER,
        Ability.ND_TARGET,
        Ability.IN_PORT,
        Ability.LONG_REPLIES,
    }
)

_BY_MAKE = {
    Make.OPEN_VSWITCH: "Upgrade Open vSwitch, and look in ovs-vswitchd.log for what it refused.",
    Make.BOFUSS: "Build BOFUSS from its master branch, or run Mininet with `--switch ovs`.",
    Make.OTHER: "Look in the vendor's guide for an OpenFlow mode or table profile that offers it.",
}
_SPECIFIC = {
    (Make.OPEN_VSWITCH, Ability.METERS): "Use Open vSwitch 2.10 or later, on Linux 4.15 or later.",
}


def remedy(make: Make, lacking: Ability) -> str:
    return _SPECIFIC.get((make, lacking), _BY_MAKE[make])
