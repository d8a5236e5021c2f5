"""Puts the parts of `flows` together for one term, and is what the API and the controller hold."""

from collections.abc import Callable, Iterable

from qos_app.clock import Clock
from qos_app.events import Events
from qos_app.flows.admission import Admission
from qos_app.flows.congestion import Congestion
from qos_app.flows.gate import Gate
from qos_app.flows.health import Health
from qos_app.flows.link_admin import LinkAdmin
from qos_app.flows.model.flow import Flow, FlowTable
from qos_app.flows.paths.solver_pool import SolverPool
from qos_app.flows.placement import Placement
from qos_app.flows.provision.backlog import Backlog
from qos_app.flows.provision.dataplane import Dataplane
from qos_app.flows.provision.make_before_break import MakeBeforeBreak
from qos_app.flows.provision.reservations import Reservations
from qos_app.flows.provision.store_writer import StoreWriter
from qos_app.flows.recovery import Recovery
from qos_app.flows.reroute import Rerouter
from qos_app.flows.scheduler import Scheduler
from qos_app.network.model import Network
from qos_app.settings import Settings
from qos_app.tasks import Tasks, map_in_portions


class FlowManager:
    def __init__(
        self,
        settings: Settings,
        network: Network,
        dataplane: Dataplane,
        writer: StoreWriter,
        solver: SolverPool,
        ask_for_host: Callable[[str, int | None], None],
        events: Events,
        clock: Clock,
    ) -> None:
        self.network = network
        self.flows = flows = FlowTable()
        self.reservations = reservations = Reservations(network)
        self._gate = gate = Gate(settings.max_pending)
        self._tasks = tasks = Tasks()

        self._backlog = backlog = Backlog(reservations.budgets)
        installer = MakeBeforeBreak(
            flows, network, reservations, backlog, dataplane, writer, events, clock, tasks
        )
        placement = Placement(flows, network, reservations, solver, clock)
        health = Health(network, reservations, backlog, dataplane)
        congestion = Congestion(flows, network, reservations)
        self.rerouter = rerouter = Rerouter(
            flows,
            network,
            health,
            congestion,
            placement,
            installer,
            ask_for_host,
            events,
            clock,
            tasks,
        )
        admission = Admission(
            flows,
            network,
            placement,
            installer,
            rerouter,
            gate,
            ask_for_host,
            events,
            clock,
            settings.max_flows,
        )
        self._scheduler = Scheduler(
            flows, admission.timetable, admission.start_or_end, clock, tasks
        )
        link_admin = LinkAdmin(flows, network, reservations, writer, rerouter, gate, events)
        self.recovery = Recovery(
            flows,
            network,
            reservations,
            backlog,
            dataplane,
            admission.adopt,
            rerouter,
            gate,
            events,
            clock,
        )

        self.get = admission.get
        self.admit = admission.admit
        self.put = admission.put
        self.remove = admission.remove
        self.preview = admission.preview
        self.frontier = admission.frontier
        self.configure_link = link_admin.configure
        self.configure_port = link_admin.configure_port
        self.flows_on = link_admin.flows_on

    @property
    def ready(self) -> bool:
        """False while the network is being rediscovered. Calls made meanwhile wait."""
        return self._gate.is_open

    def tick(self) -> None:
        self._backlog.tick()
        self._scheduler.tick()
        self.rerouter.tick()

    async def reoptimize(self, ids: Iterable[str] | None = None) -> list[Flow]:
        """Move these flows, or all, where that is clearly better. Returns those that moved."""
        async with self._gate:
            flows = list(self.flows.values() if ids is None else map(self.get, ids))
            moved = await map_in_portions(self.rerouter.reoptimize, flows)
            return [flow for flow, has_moved in zip(flows, moved, strict=True) if has_moved]

    def close(self) -> None:
        self._gate.close()
        self._tasks.cancel()
        self.flows.close()
