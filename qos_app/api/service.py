"""What the API needs from the controller that hosts it."""

from typing import Protocol

from starlette.requests import Request

from qos_app.events import Events
from qos_app.flows.errors import Unavailable
from qos_app.flows.manager import FlowManager
from qos_app.flows.model.flow import Flow
from qos_app.flows.model.trace import Trace


class Service(Protocol):
    """Read afresh for every call, since the role can change at any time."""

    @property
    def flows(self) -> FlowManager | None:
        """None on a standby."""

    @property
    def leader_url(self) -> str | None:
        """The leader's API, if there is a leader."""

    @property
    def framework(self) -> str: ...

    @property
    def events(self) -> Events: ...

    async def trace(self, flow: Flow) -> list[Trace]: ...


def no_leader() -> Unavailable:
    return Unavailable("no_leader", "No controller leads just now; try again shortly.")


def manager_of(request: Request) -> FlowManager:
    """A plain call, because each FastAPI dependency adds to the time of every admission."""
    service: Service = request.app.state.service
    if service.flows is None:
        raise no_leader()
    return service.flows
