"""One controller among those that share a store: a standby, until it leads for a term."""

from functools import partial

from qos_app.clock import Clock
from qos_app.controller.term import Term
from qos_app.events import Events
from qos_app.flows.errors import Unavailable
from qos_app.flows.manager import FlowManager
from qos_app.flows.model.flow import Flow
from qos_app.flows.model.trace import Trace
from qos_app.flows.paths.solver_pool import SolverPool
from qos_app.flows.provision.persistence import Stored
from qos_app.network.configured import ConfiguredTopology
from qos_app.openflow import wire
from qos_app.openflow.session import Session, Transport
from qos_app.settings import Settings
from qos_app.store.base import Store, StoreError


class Node:
    """Holds the connections, which outlast a term. It is also the API's `Service`."""

    def __init__(
        self,
        settings: Settings,
        configured: ConfiguredTopology,
        store: Store,
        solver: SolverPool,
        framework: str,
    ) -> None:
        self.framework = framework
        self.events = Events()
        self.clock = Clock()
        self.term: Term | None = None
        self._new_term = partial(Term, settings, configured, store, solver, self.events, self.clock)
        self._store = store
        self._solver = solver
        self.sessions: dict[int, Session] = {}
        self._yielded: dict[int, int] = {}  # the generation to which each connection has yielded
        self._leading = False

    @property
    def flows(self) -> FlowManager | None:
        return self.term.flows if self.term else None

    @property
    def leader_url(self) -> str | None:
        """None also while this controller has won the lead and is still reading the store."""
        leader = self._store.leader
        return leader.url if leader and (self.term or not self._leading) else None

    async def trace(self, flow: Flow) -> list[Trace]:
        if self.term is None or not self.term.flows.ready:
            raise Unavailable("no_leader", "The network is being rediscovered; try again shortly.")
        return await self.term.tracer.trace(flow)

    async def run(self) -> None:
        """Raises StoreError if what is stored cannot be used."""
        while True:
            leader = await self._store.lead()
            self._leading = True
            try:
                term = self._new_term(leader.generation)
                await term.begin(await self._solver.run(Stored.parse, await self._store.load()))
            except StoreError:
                if self._store.leader == leader:
                    raise
                continue  # the lead was lost again meanwhile
            finally:
                self._leading = False
            self.term = term
            self.events.emit(
                "leader.elected", leader.url, f"with {len(self.term.flows.flows)} flows"
            )
            try:
                for session in self.sessions.values():
                    self.term.attach(session)
                await self._store.deposed()
            finally:
                self.term.close()
                self.term = None
                self._yielded.clear()
            self.events.emit("leader.lost", leader.url, "standing by; the switches keep forwarding")

    def connect(self, dpid: int, transport: Transport) -> Session:
        if earlier := self.sessions.get(dpid):
            earlier.close("it connected again")
        session = self.sessions[dpid] = Session(dpid, transport, self.clock)
        session.on_close = partial(self._closed, session)
        if self.term:
            self.term.attach(session)
        return session

    def tick(self) -> None:
        self.clock.tick()
        if self.clock.every(0.5):
            for session in list(self.sessions.values()):
                session.tick()
        if self.term:
            self.term.tick()
        elif not self._leading:
            self._stand_by()

    def _stand_by(self) -> None:
        """As a slave it is spared the probes, and a switch would refuse any rule from it."""
        leader = self._store.leader
        if leader is None or leader.generation is None:
            return
        for dpid, session in self.sessions.items():
            if self._yielded.get(dpid) != leader.generation:
                self._yielded[dpid] = leader.generation
                session.tell([wire.role_request(wire.SLAVE, leader.generation)])

    def _closed(self, session: Session) -> None:
        del self.sessions[session.dpid]
        self._yielded.pop(session.dpid, None)
        if self.term:
            self.term.detach(session)
