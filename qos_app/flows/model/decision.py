"""What is to be done for one flow, and to others for its sake."""

from collections.abc import Sequence
from typing import NamedTuple

from qos_app.flows.model.flow import Claim, Flow
from qos_app.flows.model.lsp import Choice, Lsp, Plan
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.model.state import Status


class Change(NamedTuple):
    """What is to become of one flow."""

    before: Claim  # the flow when this was decided
    request: FlowRequest
    choice: Choice = ()
    status: Status | None = None  # a new reason for having no LSPs, to be stored with it

    @property
    def flow(self) -> Flow:
        return self.before.flow

    @property
    def changes_nothing(self) -> bool:
        _, request, lsps = self.before
        return self.request is request and tuple(self.choice) == lsps and self.status is None


class Decision(NamedTuple):
    choice: Choice  # for the flow itself
    displaced: Sequence[Change] = ()
    moved: Sequence[Change] = ()  # in this order: one may take what another has left
    status: Status | None = None  # as in `Change`

    @property
    def plans(self) -> list[Plan]:
        return [item.plan if isinstance(item, Lsp) else item for item in self.choice]

    @property
    def others(self) -> list[Change]:
        return [*self.displaced, *self.moved]

    @property
    def harm(self) -> tuple[list[int], int]:
        """Any number of flows of one priority count for less than one of the next."""
        priorities = sorted((change.request.priority for change in self.displaced), reverse=True)
        return priorities, len(self.moved)
