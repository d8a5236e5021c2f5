"""`qos switches setup` and `qos switches shape`."""

import itertools
import os
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qos_app.cli.errors import Exit, Failure
from qos_app.cli.online.connect import Url, connect, plain
from qos_app.cli.options import Json, amount
from qos_app.cli.output import print_json, print_table, remark
from qos_app.units import DELAY, LOSS

if TYPE_CHECKING:
    from qos_app.api.client import Client
    from qos_app.ovs.plan import ReportLine, SetupPlan

DISCOVERY_S = 15  # a switch waits up to 8 s between attempts to connect
LONGEST_DELAY_MS = 60_000


def setup(
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would change, and change nothing.")
    ] = False,
    undo: Annotated[bool, typer.Option("--undo", help="Put back what was there before.")] = False,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Prepare this machine's Open vSwitch bridges for the controller.

    Gives priority queues to the ports between switches and to shaped host ports, and keeps the
    delay, loss and rate that Mininet set. Sets secure mode, turns in-band control off, and tells
    the controller the capacity of each shaped port. Run it as root, once the switches are
    connected. It is safe to repeat.
    """
    _require_root()
    with connect(url, as_json) as client:
        plan = _plan_undo(client) if undo else _plan_setup(client)
        if not dry_run:
            _apply(plan, client)
    lines = [
        line._replace(outcome="would change") if dry_run and line.outcome == "changed" else line
        for line in plan.lines
    ]
    _print(lines, as_json)


def shape(
    ports: Annotated[
        list[str],
        typer.Argument(metavar="PORT...", help="As in s1-eth2. A port is one direction of a link."),
    ],
    delay: Annotated[float | None, amount(DELAY, "TIME", "--delay", help="As in 50ms.")] = None,
    jitter: Annotated[float | None, amount(DELAY, "TIME", "--jitter", help="As in 2ms.")] = None,
    loss: Annotated[float | None, amount(LOSS, "LOSS", "--loss", help="As in 1%.")] = None,
    as_json: Json = False,
) -> None:
    """Change the emulated delay, jitter or loss of ports that `setup` has given queues.

    The queues stay, and so does what is not given. Run it as root. It needs no controller.
    """
    from qos_app.ovs.machine import Machine
    from qos_app.ovs.plan import change_netem

    given = {"delay_ms": delay, "jitter_ms": jitter, "loss_percent": loss and loss * 100}
    changes = {name: value for name, value in given.items() if value is not None}
    if not changes:
        raise Failure("give --delay, --jitter or --loss")
    if max(delay or 0, jitter or 0) > LONGEST_DELAY_MS:
        raise Failure(f"the delay and the jitter may be at most {LONGEST_DELAY_MS / 1000:g} s")
    _require_root()
    _print(change_netem(Machine(), ports, **changes), as_json)


def _require_root() -> None:
    if os.geteuid() != 0:
        raise Failure("this needs root, to reach Open vSwitch; run it with sudo", Exit.ENVIRONMENT)


def _print(lines: list["ReportLine"], as_json: bool) -> None:
    if as_json:
        print_json({"items": [line._asdict() for line in lines]})
    elif lines:
        print_table(["WHERE", "RESULT", "DETAIL"], [list(map(plain, line)) for line in lines])
    else:
        remark("There is nothing to undo.")


def _outputs(client: "Client") -> dict[str, Any]:
    from qos_app.ovs.rates import outputs

    return outputs(client.items("/v1/switches"), client.items("/v1/links"))


def _plan_setup(client: "Client") -> "SetupPlan":
    """Waits for a network that has only just started."""
    from qos_app.ovs.machine import Machine
    from qos_app.ovs.plan import plan_setup

    deadline = time.monotonic() + DISCOVERY_S
    for attempt in itertools.count():
        machine = Machine()
        switches, links = client.items("/v1/switches"), client.items("/v1/links")
        dpids = {switch["dpid"] for switch in switches}
        served = [bridge for bridge in machine.bridges() if machine.is_served(bridge, dpids)]
        unsettled = _dpids_with_unknown_ports(switches, links)
        awaited = [
            bridge["name"]
            for bridge in machine.bridges()
            if bridge["datapath_id"] in unsettled
            or (bridge not in served and machine.is_looking_for_a_controller(bridge))
        ]
        if not awaited or time.monotonic() > deadline:
            break
        if attempt == 0:
            remark(f"Waiting up to {DISCOVERY_S} s for the links of {plain(', '.join(awaited))}.")
        time.sleep(0.5)
    if not served:
        raise Failure(
            f"no bridge of this machine is connected to the controller at {client.url}; "
            "start the network first, and run this where its switches are",
            Exit.ENVIRONMENT,
        )
    return plan_setup(machine, served, switches, links)


def _dpids_with_unknown_ports(switches: list[Any], links: list[Any]) -> set[str]:
    """Of the switches with a live port that is not known to lead to hosts, or to a switch."""
    leaving = {(link["src"]["dpid"], link["src"]["port"]) for link in links}
    return {
        switch["dpid"]
        for switch in switches
        for port in switch["ports"]
        if port["up"] and port["role"] != "edge" and (switch["dpid"], port["port"]) not in leaving
    }


def _plan_undo(client: "Client") -> "SetupPlan":
    from qos_app.api.client import Unreachable
    from qos_app.ovs.machine import Machine
    from qos_app.ovs.plan import plan_undo

    live = None
    with suppress(Unreachable):
        live = _outputs(client)
    return plan_undo(Machine(), live)


def _apply(plan: "SetupPlan", client: "Client") -> None:
    from qos_app.api.client import ApiError
    from qos_app.ovs.rates import api_path

    plan.write_notes()
    # Before the ports are touched, so that a token that may only read changes none of them.
    for output, patch in plan.patches.items():
        try:
            client.patch(api_path(output), patch)
        except ApiError as error:
            if error.status != 404:  # a link or port that this controller has never had
                raise
    plan.change_switches()
    _wait_for_queues(plan.queued, client)


def _wait_for_queues(awaited: set[str], client: "Client") -> None:
    """So that a flow that is requested next has them: the controller looks only now and then."""
    from qos_app.ovs.qdiscs import QUEUES

    deadline = time.monotonic() + DISCOVERY_S
    while awaited and time.monotonic() < deadline:
        time.sleep(0.3)
        live = _outputs(client)
        awaited = {key for key in awaited & live.keys() if live[key]["queues"] != QUEUES}
    if awaited:
        remark(f"The controller does not use every queue of {min(awaited)}; see `qos doctor`.")
