"""The whole core against model switches, in one thread and on a virtual clock.

Nothing here waits for real time, and the same seed gives the same run.
"""

import asyncio
import ipaddress
import itertools
import random
import selectors
import struct
from collections import Counter, deque
from concurrent.futures import Executor, Future

import networkx as nx

from qos_app.clock import TICK_S
from qos_app.controller.node import Node
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.paths.solver_pool import SolverPool
from qos_app.network.configured import ConfiguredTopology
from qos_app.network.ids import LinkId
from qos_app.openflow import rules
from qos_app.settings import Settings
from qos_app.store.base import Leader, StoreError
from qos_app.tasks import Tasks
from qos_app.topology import dpids, load_topology
from tests.model import ModelNetwork, frames
from tests.model.trace import trace_frame


class _Timeless(selectors.SelectSelector):
    now = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "everything waits for something that will never happen"
        self.now += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._timeless = _Timeless()
        super().__init__(self._timeless)

    def time(self):
        return self._timeless.now


class _AtOnce(Executor):
    def submit(self, work, *args):
        future = Future()
        try:
            future.set_result(work(*args))
        except Exception as error:
            future.set_exception(error)
        return future


class Pipe:
    """Runs calls after a delay and in order, which timers due at the same instant would not."""

    def __init__(self, loop, delay_s):
        self._loop, self._calls, self.delay_s = loop, deque(), delay_s

    def put(self, call, *args):
        self._calls.append((call, args))
        self._loop.call_later(self.delay_s, self._next)

    async def emptied(self):
        while self._calls:
            await asyncio.sleep(self.delay_s)

    def _next(self):
        call, args = self._calls.popleft()
        call(*args)


class MemoryStore:
    """One controller's view of records that outlive it."""

    leader = Leader("http://controller", None)

    def __init__(self, simulation, life):
        self._simulation, self._life = simulation, life
        self._disk = Pipe(simulation.loop, simulation.random.choice([0.0002, 0.003]))
        self.lead_is_lost = asyncio.Event()

    async def lead(self):
        await self._disk.emptied()  # a real store fences off the writes of an earlier term
        return self.leader

    async def deposed(self):
        await self.lead_is_lost.wait()
        self.lead_is_lost.clear()

    async def load(self):
        return dict(self._simulation.records)

    def write(self, key, value):
        return self.write_all({key: value})

    def write_all(self, changes):
        written = self._simulation.loop.create_future()
        self._disk.put(self._commit, changes, written)
        return written

    def _commit(self, changes, written):
        simulation = self._simulation
        if not simulation.survives(self._life, is_change=True):
            return
        if simulation.disk_full:
            written.set_exception(StoreError("the disk is full"))
            return
        for key, value in changes.items():
            simulation.records[key] = value
            if value is None:
                del simulation.records[key]
        written.set_result(None)


class _Wire:
    """A control connection, with a delay of its own."""

    def __init__(self, simulation, switch):
        self._simulation, self._life = simulation, simulation.life
        delay_s = simulation.random.uniform(0.0001, 0.002)
        self._up, self._down = Pipe(simulation.loop, delay_s), Pipe(simulation.loop, delay_s)
        self.connection = switch.connect(
            lambda message: self._up.put(self._receive, message),
            on_close=lambda: self._up.put(self._receive, None),
            handshake=False,
        )
        self._session = simulation.node.connect(switch.dpid, self)

    def send(self, data, tag):
        if tag:
            self._session.listener.sent(tag, self._simulation.loop.time())
        self._down.put(self._deliver, data)

    def close(self):
        self._down.put(self.connection.close)

    def slow_down(self, seconds):
        self._up.delay_s += seconds
        self._down.delay_s += seconds

    def _deliver(self, data):
        while data:
            _, kind, size = struct.unpack_from("!BBH", data)
            if not self._simulation.survives(self._life, is_change=kind in (14, 15, 20, 29)):
                return
            self.connection.receive(data[:size])
            data = data[size:]

    def _receive(self, message):
        if self._simulation.survives(self._life) and not self._session.closed:
            if message is None:
                self._session.close("its connection closed")
            else:
                self._session.receive(message, self._simulation.loop.time())


def ring_of(size):
    ring = nx.cycle_graph(size)
    nx.set_edge_attributes(ring, {edge: {"cost": 1, "capacity": 100} for edge in ring.edges})
    return ring


class Simulation:
    """Hosts and switches go by their nodes' names. Switches reconnect unless they are in `away`."""

    def __init__(self, topology, /, seed=0, prepare=lambda network: None, **settings):
        graph = load_topology(topology) if isinstance(topology, str) else topology
        self.loop = VirtualLoop()
        self.random = random.Random(seed)
        self.net = ModelNetwork(graph, self.loop, seed)
        self.records, self.away, self.events = {}, set(), []
        self.disk_full = False
        self.epoch = 1.9e9  # the Unix time at which the virtual clock read 0
        self.life = 0
        self.changes_to_live = None  # the controller dies before this many more writes or rules
        self._settings = Settings(**settings)
        self._configured = ConfiguredTopology(graph, dpids(graph))
        self._crashes = []
        self.loop.set_exception_handler(lambda _, context: self._crashes.append(context))
        prepare(self.net)
        self.start()

    # The controller's life

    def start(self, wait=True):
        self.life += 1
        self.alive = True
        solver = SolverPool(self._settings.solver_time_limit_s, _AtOnce())
        store = self._store = MemoryStore(self, self.life)
        self.node = Node(self._settings, self._configured, store, solver, "simulation")
        self.node.clock.unix_time = lambda: self.epoch + self.loop.time()
        self.node.events.subscribe(self.events.append)
        self._wires = {}
        self._tasks = Tasks()
        self.call(self._spawn())
        if wait:
            self.until(lambda: self.node.flows and self.node.flows.ready, 30)

    async def _spawn(self):
        self._tasks.spawn(self.node.run())
        self._tasks.spawn(self._beat())

    def kill(self):
        self.alive = False
        self.changes_to_live = None
        for wire in self._wires.values():
            wire.connection.close()
        for task in asyncio.all_tasks(self.loop):
            if not hasattr(task, "is_the_test"):
                task.cancel()

    def restart(self):
        self.kill()
        self.run(0.5)
        self.start()

    def depose(self):
        """End the term. The next starts on open connections, as that of a standby does."""
        self._store.lead_is_lost.set()

    def survives(self, life, is_change=False):
        if life != self.life or not self.alive:
            return False
        if is_change and self.changes_to_live is not None:
            self.changes_to_live -= 1
            if self.changes_to_live < 0:
                self.kill()
        return self.alive

    def close(self):
        self.kill()
        self.run(0.1)
        self.loop.close()
        assert not self._crashes, self._crashes

    async def _beat(self):
        for beat in itertools.count():
            for node, switch in self.net.switches.items():
                wire = self._wires.get(node)
                is_down = wire is None or not wire.connection.open
                if beat % 5 == 0 and is_down and node not in self.away:
                    self._wires[node] = _Wire(self, switch)
            await asyncio.sleep(TICK_S)
            self.node.tick()

    def slow_control(self, by_ms):
        """Add this much to each way of every control connection."""
        for wire in self._wires.values():
            wire.slow_down(by_ms / 1000)

    def disconnect(self, node):
        self.away.add(node)
        self.net.switches[node].disconnect()

    # Time

    def call(self, coroutine):
        task = self.loop.create_task(coroutine)
        task.is_the_test = True
        return self.loop.run_until_complete(task)

    def run(self, seconds):
        self.call(asyncio.sleep(seconds))

    def until(self, condition, seconds=10.0):
        """Run until the condition holds, and return how long that took."""
        started = self.loop.time()
        while not condition():
            assert self.loop.time() - started < seconds, f"not within {seconds} s"
            self.run(0.05)
        return self.loop.time() - started

    def discover(self):
        self.until(lambda: self.measured() == self.net.live_link_ids())
        self.run(1.5)
        self.net.announce()
        self.run(0.1)
        return self

    # Short ways to ask

    @property
    def flows(self):
        return self.node.flows

    @property
    def network(self):
        return self.node.term.network

    def measured(self):
        return {str(id_) for id_, link in self.network.links.items() if link.delay_ms is not None}

    def link_id(self, src, dst, index=0):
        return LinkId.parse(self.net.link(src, dst, index).id)

    def link(self, src, dst, index=0):
        return self.network.links[self.link_id(src, dst, index)]

    def shape(self, src, dst, **values):
        link = self.net.link(src, dst)
        for name, value in values.items():
            setattr(link, name, value)
            setattr(link.reverse, name, value)

    def request(self, src, dst, ipv6=False, **fields):
        src, dst = (getattr(self.net.hosts[end], "ip6" if ipv6 else "ip") for end in (src, dst))
        return FlowRequest(src=src, dst=dst, **fields)

    def admit(self, src, dst, **fields):
        return self.call(self.flows.admit(self.request(src, dst, **fields)))

    def put(self, flow_id, src, dst, **fields):
        return self.call(self.flows.put(flow_id, self.request(src, dst, **fields)))[0]

    def path(self, src, dst, **options):
        """The switches that a packet really crosses, or None if it does not arrive."""
        trace = self.net.trace(src, dst, **options)
        return [switch.name for switch in trace.switches] if trace.delivered else None

    def kinds(self, subject=None):
        return Counter(event.kind for event in self.events if subject in (None, event.subject))

    def holder(self, address, vlan=None):
        hosts = (host for host in self.net.hosts.values() if host.vlan == vlan)
        return next(host for host in hosts if address in (host.ip, host.ip6, *host.aliases))

    def packet(self, selector, to_mac=None):
        """A frame that the selector takes, as its sender would address it unless told otherwise."""
        sender, receiver = (self.holder(address, selector.vlan) for address in selector.ends)
        src, dst = (str(ipaddress.ip_network(end)[-1]) for end in (selector.src, selector.dst))
        ports = struct.pack("!HH28x", selector.src_port or 1, selector.dst_port or 1)
        details = selector.protocol or 17, ports, selector.dscp or 0, selector.vlan
        return frames.ip(sender.mac, src, to_mac or receiver.mac, dst, *details)

    def traces(self, flow):
        """What becomes of a packet of each direction of the flow."""
        return [
            trace_frame(*(self.holder(address, s.vlan) for address in s.ends), self.packet(s))
            for s in flow.request.selectors()
        ]

    def flow_entries(self):
        """Every rule, group and meter that belongs to some flow, counted by kind."""
        found = Counter()
        for switch in self.net.switches.values():
            found["rules"] += sum(rule.cookie >> 32 == 0x5153_0001 for rule in switch.rules())
            found["groups"] += sum(group in rules.GROUP_IDS for group in switch.groups)
            found["meters"] += sum(meter >= 1000 for meter in switch.meters)
        return +found
