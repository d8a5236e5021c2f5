"""Where hosts are, and who may claim an address.

A host is a MAC address in one VLAN. The first host to use an address has it. A claim from another
port or another MAC address wins only if the holder, asked on its own port about that address, stays
silent. So hosts and addresses can move, and impostors get nothing.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from qos_app.events import Events
from qos_app.network.changes import HostChanged
from qos_app.network.defences import Defences
from qos_app.network.ids import Port
from qos_app.settings import Settings

# In a failover the new holder may speak before the old one has let go, so a holder is asked twice.
ASK_AGAIN_S = 1.0
MAX_CLAIMS_PER_PORT = 32
NEVER = -math.inf


def host_id(mac: str, vlan: int | None) -> str:
    return f"{mac}@{vlan}" if vlan else mac


def split_host_id(id_: str) -> tuple[str, int | None]:
    mac, _, vlan = id_.partition("@")
    return mac, int(vlan) if vlan else None


@dataclass(eq=False, slots=True)
class Host:
    mac: str
    port: Port
    addresses: list[str] = field(default_factory=list)
    vlan: int | None = None  # None for untagged frames, and for those with only a priority tag
    heard_at: float = NEVER  # on this port, by this controller, since the switch last started
    uses: dict[str, float] = field(default_factory=dict)  # when it was last heard at each address

    @property
    def id(self) -> str:
        return host_id(self.mac, self.vlan)

    def used_at(self, address: str) -> float:
        return self.uses.get(address, NEVER)


class Sighting(NamedTuple):
    """What a frame says of its sender."""

    port: Port
    mac: str
    vlan: int | None = None
    address: str | None = None


class ArpProbe(NamedTuple):
    """Ask on the host's own port who has the address. For IPv6 it is a solicitation."""

    host: Host
    address: str

    @classmethod
    def in_turn(cls, host: Host, turn: int) -> "ArpProbe":
        """A question about a MAC address tries the host's addresses one after another."""
        return cls(host, host.addresses[turn % len(host.addresses)])


@dataclass(slots=True)
class _AddressClaim:
    frame: bytes  # held until the claim is decided; empty if it has been delivered already
    may_be_echo: bool
    asked_at: float
    is_last_time: bool = False


class Hosts:
    def __init__(self, settings: Settings, defences: Defences, events: Events) -> None:
        self.by_mac: dict[str, Host] = {}  # by `Host.id`, which is the MAC address if untagged
        self.by_port: dict[Port, dict[str, Host]] = {}
        self.max_per_port = settings.max_hosts_per_port
        self.full_ports: set[Port] = set()  # those that have turned something away; see `HostSweep`
        self._changed: dict[str, None] = {}  # an ordered set
        self._by_address: dict[tuple[str, int | None], Host] = {}
        self._claims: dict[Port, dict[Sighting, _AddressClaim]] = defaultdict(dict)
        self._checked: dict[Host, float] = {}  # since when each has been asked if it is still there
        self._turn = 0
        self._settings = settings
        self._defences = defences
        self._events = events

    def take_changes(self) -> list[HostChanged]:
        changed, self._changed = self._changed, {}
        return [HostChanged(id_) for id_ in changed]

    def find(self, address: str, vlan: int | None = None) -> Host | None:
        return self._by_address.get((address, vlan or None))

    def see(self, seen: Sighting, frame: bytes, now: float, may_be_echo: bool = False) -> bool:
        """Take in a frame from an edge port. False means that it must not be delivered yet.

        `may_be_echo` is for frames that switches flood: one can return over a link not yet found.
        """
        host = self.by_mac.get(host_id(seen.mac, seen.vlan))
        if host and host.port == seen.port:
            host.heard_at = now
            if seen.address and self.find(seen.address, seen.vlan) is host:
                host.uses[seen.address] = now
        if not self._rivals(seen, may_be_echo):
            self._accept(seen, now)
            return True
        if len(claims := self._claims[seen.port]) < MAX_CLAIMS_PER_PORT:
            claims.setdefault(seen, _AddressClaim(frame, may_be_echo, now))
        return False

    def has_claims(self, port: Port) -> bool:
        return port in self._claims

    def check(self, port: Port, heard_before: float, now: float) -> None:
        """Ask the hosts on a port that have been quiet whether they are still there."""
        for host in self.by_port.get(port, {}).values():
            if host.heard_at < heard_before:
                self._checked.setdefault(host, now)

    def settle(self, now: float) -> list[tuple[Port, bytes]]:
        """Decide the claims and checks that are due. Returns the held frames of claims that won."""
        for host, since in list(self._checked.items()):
            if host.heard_at >= since:
                del self._checked[host]
            elif now - since >= self._settings.host_answer_s:
                self.lose(host, f"it no longer answers on {host.port}")
        released = []
        for port, claims in list(self._claims.items()):
            for seen, claim in list(claims.items()):
                if (won := self._decide(seen, claim, now)) is not None:
                    del claims[seen]
                    if won:
                        self._accept(seen, now)
                        released.append((port, claim.frame))
            if not claims:
                del self._claims[port]
        return released

    def questions(self, now: float) -> list[ArpProbe]:
        """What is still unanswered."""
        self._turn += 1
        open_: list[tuple[Host, str | None]] = [(host, None) for host in self._checked]
        for claims in self._claims.values():
            for seen, claim in claims.items():
                if claim.asked_at <= now and not self._defender(seen, claim):
                    open_ += self._rivals(seen, claim.may_be_echo)
        return [
            ArpProbe(host, address) if address else ArpProbe.in_turn(host, self._turn)
            for host, address in dict.fromkeys(open_)
            if host.addresses
        ]

    def add(self, host: Host) -> None:
        self.by_mac[host.id] = host
        self.by_port.setdefault(host.port, {})[host.id] = host
        self._by_address.update({(address, host.vlan): host for address in host.addresses})
        self._changed[host.id] = None

    def clear_port(self, port: Port, why: str) -> None:
        self._claims.pop(port, None)
        for host in list(self.by_port.get(port, {}).values()):
            self.lose(host, why)

    def lose(self, host: Host, why: str) -> None:
        self._remove(host)
        self._events.emit("host.lost", host.id, why)

    def _rivals(self, seen: Sighting, may_be_echo: bool) -> list[tuple[Host, str | None]]:
        """Each host that would lose something, and the address; None stands for its MAC address."""
        rivals: list[tuple[Host, str | None]] = []
        same_mac = self.by_mac.get(host_id(seen.mac, seen.vlan))
        if same_mac and same_mac.port != seen.port and (same_mac.addresses or may_be_echo):
            rivals.append((same_mac, None))
        holder = self.find(seen.address or "", seen.vlan)
        if holder and holder is not same_mac:
            rivals.append((holder, seen.address))
        return rivals

    def _defender(self, seen: Sighting, claim: _AddressClaim) -> Host | None:
        for host, address in self._rivals(seen, claim.may_be_echo):
            answered_at = host.used_at(address) if address else host.heard_at
            if answered_at > claim.asked_at:
                return host
        return None

    def _decide(self, seen: Sighting, claim: _AddressClaim, now: float) -> bool | None:
        """Whether the claim wins, or None if it is too early to say."""
        holder = self._defender(seen, claim)
        if holder is None:
            is_due = now - claim.asked_at >= self._settings.host_answer_s
            return True if is_due or not self._rivals(seen, claim.may_be_echo) else None
        if not claim.is_last_time:
            claim.asked_at, claim.is_last_time = claim.asked_at + ASK_AGAIN_S, True
            return None
        if not claim.may_be_echo:
            wanted = seen.address or seen.mac
            detail = f"{seen.port} claims {wanted}, but {holder.port} still answers"
            self._defences.note("host.claim_refused", seen.port, detail, now)
            self._events.emit("host.claim_refused", holder.id, detail)
        return False

    def _accept(self, seen: Sighting, now: float) -> None:
        """What does not fit is not learned. Its frames still pass, by way of the controller."""
        port, mac, vlan, address = seen
        host = self.by_mac.get(host_id(mac, vlan))
        if host is None or host.port != port:
            if not self._has_room(port, "host", now):
                return
            if host:
                self._remove(host)
                self._events.emit("host.moved", host.id, f"from {host.port} to {port}")
            else:
                self._events.emit("host.learned", host_id(mac, vlan), f"on {port}")
            host = Host(mac, port, host.addresses if host else [], vlan, now)
            self.add(host)
        if address and address not in host.addresses:
            if holder := self.find(address, vlan):
                self.take_away(holder, address)
                self._events.emit("host.moved", host.id, f"it took {address} from {holder.id}")
            if self._has_room(port, "address", now):
                host.addresses.append(address)
                host.uses[address] = now  # so that a second claimant must ask it in turn
                self.add(host)

    def _has_room(self, port: Port, what: str, now: float) -> bool:
        """Whether the port may have one more "host" or "address". If not, that is reported."""
        hosts = self.by_port.get(port, {}).values()
        if what == "address":
            counts = {"max_addresses_per_port": sum(len(host.addresses) for host in hosts)}
        else:
            counts = {"max_hosts_per_port": len(hosts), "max_hosts": len(self.by_mac)}
        for name, count in counts.items():
            if count >= (limit := getattr(self._settings, name)):
                self.full_ports.add(port)
                detail = f"a new {what} is not learned: QOS_{name.upper()} is {limit}"
                self._defences.report("host.limit_reached", port, detail, now)
                return False
        return True

    def take_away(self, host: Host, address: str) -> None:
        host.addresses.remove(address)
        host.uses.pop(address, None)
        del self._by_address[address, host.vlan]
        self._changed[host.id] = None

    def _remove(self, host: Host) -> None:
        del self.by_mac[host.id]
        del self.by_port[host.port][host.id]
        if not self.by_port[host.port]:
            del self.by_port[host.port]
        for address in host.addresses:
            del self._by_address[address, host.vlan]
        self._checked.pop(host, None)
        self._changed[host.id] = None
