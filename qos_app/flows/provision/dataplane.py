"""What the flows need from the switches. `qos_app.openflow` supplies it."""

from collections.abc import Awaitable, Sequence
from typing import Protocol

from qos_app.flows.errors import Unavailable
from qos_app.flows.model.lsp import Leg, Lsp, Segment
from qos_app.network.ids import dpid_text
from qos_app.network.model import Network


class SwitchFault(Exception):
    """A switch refused a rule, or did not confirm it. The text goes after the switch's name."""

    def __init__(self, dpid: int, detail: str) -> None:
        super().__init__(detail)
        self.dpid = dpid


def switch_error(network: Network, fault: SwitchFault) -> Unavailable:
    detail = f"Switch {network.name(fault.dpid)} {fault}. Nothing was changed."
    return Unavailable("switch_error", detail, switch=dpid_text(fault.dpid))


class Dataplane(Protocol):
    """The switches. A call takes effect at once; its result waits until they have confirmed it."""

    def install(self, segments: Sequence[Segment]) -> Awaitable[SwitchFault | None]:
        """Install the segments, but not the rules that lead into them. No packet takes them yet."""

    def switch_over(
        self, old: Sequence[Segment], new: Sequence[Segment]
    ) -> Awaitable[SwitchFault | None]:
        """Replace the rules that lead into `old` with those for `new`: one in each direction."""

    def remove(self, segments: Sequence[Segment]) -> Awaitable[SwitchFault | None]:
        """Undo `install`."""

    def reinstall(self, segments: Sequence[Segment]) -> Awaitable[None]:
        """Like `install`, where the switches may hold the LSPs that these were to replace."""

    def park(self, flow_id: str, legs: Sequence[Leg]) -> None:
        """Send the packets of these legs as ordinary traffic, in place of those parked before."""

    def barrier(self, dpids: set[int]) -> Awaitable[object]:
        """Wait until these switches have confirmed all changes so far, or are away."""

    def occupant(self, leg: Leg) -> str | None:
        """The flow whose ingress rule takes exactly this leg's packets."""

    def refusal(self, lsp: Lsp) -> SwitchFault | None:
        """Whether a switch has since refused one of the LSP's rules, as after a reboot."""
