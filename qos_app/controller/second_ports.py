"""Lets a MAC address send from a second port, as a bond, a roaming station or a VRRP router does.

Frames for the address still go to its first port alone, so an impostor receives nothing. Only
unicast gets a rule: multicast from a second port could be an echo, and would then circle.
"""

from collections import defaultdict
from dataclasses import dataclass

from qos_app.clock import Clock
from qos_app.network.hosts import ArpProbe, Host
from qos_app.network.ids import Port
from qos_app.network.model import Network
from qos_app.network.switches import Role
from qos_app.openflow import lan_rules
from qos_app.openflow.tables import Tables

LOOP_FOUND_S = 1.0  # within this time, probes show whether the port is part of a loop
ASK_EVERY_S = 1.0
ANSWER_S = 0.6
KEPT_S = 45.0


@dataclass(slots=True)
class _Use:
    host: Host
    since: float
    seen_at: float


class SecondPorts:
    def __init__(self, network: Network, tables: Tables, clock: Clock) -> None:
        self._network = network
        self._tables = tables
        self._clock = clock
        self._uses: dict[Port, dict[str, _Use]] = defaultdict(dict)

    def admit(self, host: Host, port: Port) -> bool:
        """The host has sent on this port too. Returns whether its multicast may be flooded."""
        now, uses = self._clock.now, self._uses[port]
        if host.id not in uses or uses[host.id].host is not host:
            if len(uses) >= self._network.hosts.max_per_port:
                return False
            uses[host.id] = _Use(host, now, now)
            self._tables.replace((host.id, port), [lan_rules.second_port_rule(host, port)])
        uses[host.id].seen_at = now
        return now - uses[host.id].since >= LOOP_FOUND_S

    def step(self) -> list[ArpProbe]:
        """Call on every tick. Returns the questions to send.

        The rule hides the second port's frames, and with them a later move. So the host is asked on
        its first port all the while, and the rule goes when it no longer answers there.
        """
        network, now, questions = self._network, self._clock.now, []
        for port, uses in list(self._uses.items()):
            is_usable = network.role(port) is Role.EDGE and not network.loops.peers(port)
            for use in list(uses.values()):
                host = use.host
                overdue_s = now - max(host.heard_at, use.since) - ASK_EVERY_S
                is_there = network.hosts.by_mac.get(host.id) is host and overdue_s < ANSWER_S
                if not (is_usable and is_there and host.addresses) or now - use.seen_at > KEPT_S:
                    del uses[host.id]
                    self._tables.replace((host.id, port), ())
                elif overdue_s >= 0:
                    questions.append(ArpProbe.in_turn(host, self._clock.ticks))
            if not uses:
                del self._uses[port]
        return questions
