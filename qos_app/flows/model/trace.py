"""What became of a packet that was sent to trace one direction of a flow."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from qos_app.flows.model.lsp import Lsp
from qos_app.network.ids import LinkId

Outcome = Literal["delivered", "dropped", "diverted", "lost", "looped", "unknown"]


class ForeignRule(NamedTuple):
    """A rule of another application that took the packet."""

    dpid: int
    table: int
    priority: int
    cookie: int


@dataclass(slots=True)
class Trace:
    lsp: Lsp  # where it should have gone
    links: list[LinkId] = field(default_factory=list)
    foreign_rules: list[ForeignRule] = field(default_factory=list)
    taken_by_flow: bool = False  # whether the flow's own first rule matched it
    outcome: Outcome = "unknown"
    detail: str = ""

    @property
    def switches(self) -> list[int]:
        return self.lsp.leg.switches(tuple(self.links))

    @property
    def as_intended(self) -> bool:
        on_path = tuple(self.links) == self.lsp.primary.links
        by_own_rules = self.taken_by_flow and not self.foreign_rules
        return self.outcome == "delivered" and on_path and by_own_rules
