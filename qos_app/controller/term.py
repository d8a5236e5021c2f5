"""The controller at work, from winning the lead to losing it. Each term starts from the store."""

import asyncio

from qos_app.clock import Clock
from qos_app.controller.driver import Driver, Shared
from qos_app.controller.lan import Lan
from qos_app.controller.tracer import Tracer
from qos_app.events import Events
from qos_app.flows.manager import FlowManager
from qos_app.flows.paths.solver_pool import SolverPool
from qos_app.flows.provision.persistence import Stored, host_record, switch_record
from qos_app.flows.provision.store_writer import StoreWriter
from qos_app.network.changes import HostChanged, LinkLost, QueuesChanged, SwitchChanged
from qos_app.network.configured import ConfiguredTopology
from qos_app.network.discovery import Discovery
from qos_app.network.ids import Port
from qos_app.network.inventory import Inventory
from qos_app.network.model import Network
from qos_app.network.prober import Prober
from qos_app.network.switches import Role
from qos_app.openflow.flow_rules import LspRules
from qos_app.openflow.probes import Probes
from qos_app.openflow.session import Session
from qos_app.openflow.tables import Tables
from qos_app.settings import Settings
from qos_app.store.base import Store
from qos_app.tasks import Tasks, in_portions


class Term:
    def __init__(
        self,
        settings: Settings,
        configured: ConfiguredTopology,
        store: Store,
        solver: SolverPool,
        events: Events,
        clock: Clock,
        generation: int | None,
    ) -> None:
        self.network = network = Network(settings, configured, events)
        self.tables = Tables(
            LspRules(network, settings.meter_base),
            lambda dpid, why: network.shun(dpid, f"refused a rule: {why}", clock.now),
        )
        self._inventory = Inventory(network, settings, events)
        self._clock = clock
        self._events = events
        self._tasks = Tasks()
        self._writer = StoreWriter(store, events)
        self._drivers: dict[int, Driver] = {}
        self._lan = Lan(network, self.tables, self._flow_ends, events, clock)
        self.flows = FlowManager(
            settings,
            network,
            self.tables,
            self._writer,
            solver,
            self._lan.slow_path.ask_for,
            events,
            clock,
        )
        solver.attach(network, self.flows.flows)
        self.tracer = Tracer(network, self.tables)
        discovery = Discovery(network, settings, events)
        self._shared = Shared(
            network,
            self._inventory,
            self.tables,
            self._lan,
            self.flows,
            Probes(),
            Prober(network, discovery, self.flows.reservations.carries_flows, events),
            self.tracer,
            events,
            clock,
            generation,
            self._react_soon,
        )
        self._reacting = False
        self._requeued: set[Port] = set()  # ports whose queues the flows' rules do not reflect yet
        self._stored_switches: set[int] = set()
        self._stored_hosts: dict[str, str | None] = {}

    async def begin(self, stored: Stored) -> None:
        self._stored_switches = stored.switches
        self._stored_hosts = dict(host_record(host.id, host) for host in stored.hosts)
        self.network.configure(stored.links)
        async for hosts in in_portions(stored.hosts):
            for host in hosts:
                self._inventory.restore_host(host, self._clock.now)
            self._follow_changes()
        await self.flows.recovery.restore(stored.flows)
        self._tasks.spawn(self._recover())

    def attach(self, session: Session) -> None:
        self._drivers[session.dpid] = Driver(session, self._shared)

    def detach(self, session: Session) -> None:
        self._drivers.pop(session.dpid).stop()
        if self.network.is_connected(session.dpid):
            self._inventory.disconnect(session.dpid, session.closed or "", self._clock.now)
            self._react_soon()

    def close(self) -> None:
        """Stop writing, and leave the switches to forward as they are."""
        self._writer.close()
        self.tables.close()
        self.flows.close()
        self._tasks.cancel()
        for driver in self._drivers.values():
            driver.stop()

    def tick(self) -> None:
        clock = self._clock
        self.network.now = clock.now
        self._lan.tick()
        if clock.every(1):
            self._inventory.keep_house(clock.now)
            self._writer.retry()
        if self.flows.ready:
            self.flows.tick()
        self._react_soon()

    async def _recover(self) -> None:
        """Touch nothing that carries traffic until the network of the last term is known again."""
        network, recovery = self.network, self.flows.recovery
        for absent in await recovery.rediscover(set(self._stored_switches)):
            self._store_switch(absent)
        await recovery.reinstall()
        self._follow_changes()
        await self._lan.take_over()
        self.tables.allow_deletions()
        self._tasks.spawn(self._lan.multicast.run())
        await recovery.resume()
        self._events.emit("leader.ready", "controller", f"{len(network.links)} links are known")

    # Rules are a function of the network. These steps bring them up to date with its changes.

    def _react_soon(self) -> None:
        if not self._reacting:
            self._reacting = True
            asyncio.get_running_loop().call_soon(self._react)

    def _react(self) -> None:
        self._reacting = False
        self._follow_changes()
        if self.flows.ready and self._lan.update_paths():
            self._react_soon()

    def _follow_changes(self) -> None:
        network, lost = self.network, set()
        if not (changes := network.take_changes()):
            return
        for change in changes:
            match change:
                case SwitchChanged(dpid):
                    self._lan.update_switch(dpid)
                    self._store_switch(dpid)
                case HostChanged(id_):
                    self._lan.update_host(id_)
                    self._store_host(id_)
                case QueuesChanged(port):
                    self._requeued.add(port)
                case LinkLost(link):
                    lost.add(link)
        # A port that has lost its link can wait: its flows are about to leave.
        if due := {
            p for p in self._requeued if p in network.leaving or network.role(p) is Role.EDGE
        }:
            self._requeued -= due
            self.tables.recompile(due)
        if lost and self.flows.ready:
            self.flows.rerouter.check_flows_on(lost)

    def _flow_ends(self) -> set[tuple[str, int | None]]:
        selectors = (flow.request.selectors()[0] for flow in self.flows.flows.values())
        return {(address, each.vlan or None) for each in selectors for address in each.ends}

    def _store_switch(self, dpid: int) -> None:
        if (connected := self.network.is_connected(dpid)) != (dpid in self._stored_switches):
            self._stored_switches ^= {dpid}
            self._writer.write_eventually(switch_record(dpid, connected))

    def _store_host(self, id_: str) -> None:
        host = self.network.hosts.by_mac.get(id_)
        key, text = host_record(id_, host if host and host.addresses else None)
        if text != self._stored_hosts.get(key):
            self._stored_hosts[key] = text
            self._writer.write_eventually((key, text))
        if text is None:
            self._stored_hosts.pop(key, None)
