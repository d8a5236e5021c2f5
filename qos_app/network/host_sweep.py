"""Makes room on a port that has reached a limit, by forgetting what is no longer there.

Switches forward a known host's frames alone, so silence towards the controller proves nothing. An
address is therefore forgotten only if it has no flow and does not answer when it is asked for.
"""

import heapq
from collections.abc import Callable, Container

from qos_app.network.hosts import NEVER, ArpProbe, Host
from qos_app.network.ids import Port
from qos_app.network.model import Network

QUIET_S = 60.0
SWEEP_EVERY_S = 2.0
ANSWER_S = 1.0
AT_A_TIME = 32  # on one port, so that the answers stay inside its budget of frames

FlowEnds = Callable[[], Container[tuple[str, int | None]]]  # gives each address and its VLAN


class HostSweep:
    def __init__(self, network: Network, flow_ends: FlowEnds) -> None:
        self._network = network
        self._hosts = network.hosts
        self._flow_ends = flow_ends
        self._asked: list[ArpProbe] = []
        self._began_at = NEVER

    def step(self, now: float) -> list[ArpProbe]:
        """Call on every tick. Returns the questions to send."""
        self._asked = list(filter(self._is_unanswered, self._asked))
        if self._asked and now - self._began_at >= ANSWER_S:
            ends = self._flow_ends()
            for host, address in self._asked:
                if (address, host.vlan) not in ends:
                    self._hosts.take_away(host, address)
                    self._forget_if_empty(host, now)
            self._asked = []
        if self._hosts.full_ports and now - self._began_at >= SWEEP_EVERY_S:
            self._began_at, ends = now, self._flow_ends()
            while self._hosts.full_ports:
                self._sweep(self._hosts.full_ports.pop(), ends, now)
        return self._asked

    def _sweep(self, port: Port, flow_ends: Container[tuple[str, int | None]], now: float) -> None:
        hosts = list(self._hosts.by_port.get(port, {}).values())
        for host in hosts:
            self._forget_if_empty(host, now)
        quiet = (
            ArpProbe(host, address)
            for host in hosts
            for address in host.addresses
            if now - host.used_at(address) >= QUIET_S and (address, host.vlan) not in flow_ends
        )
        self._asked += heapq.nsmallest(AT_A_TIME, quiet, lambda x: x.host.used_at(x.address))

    def _is_unanswered(self, probe: ArpProbe) -> bool:
        host, address = probe
        return (
            self._hosts.find(address, host.vlan) is host
            and self._network.is_connected(host.port.dpid)
            and host.used_at(address) < self._began_at
        )

    def _forget_if_empty(self, host: Host, now: float) -> None:
        """A host with no address cannot be asked. If it is there, its next frame brings it back."""
        if not host.addresses and now - host.heard_at >= QUIET_S:
            self._hosts.lose(host, f"it is quiet, and {host.port} is full")
