"""`qos demo` and `qos lab`."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from typing import TYPE_CHECKING, Annotated

import typer

from qos_app.cli.errors import Exit, Failure
from qos_app.cli.options import amount
from qos_app.cli.output import remark
from qos_app.cli.query import TopologyOptions, grouped_options
from qos_app.units import DURATION

if TYPE_CHECKING:
    from qos_app.lab import Lab
    from qos_app.lab.plan import Topology

USUAL_API_PORT = 8080
# Settings that are the lab's to make. A state meant for a real network must not meet its flows.
LAB_OWNS = (
    *("QOS_API_HOST", "QOS_API_PORT", "QOS_API_FD", "QOS_API_URL", "QOS_OPENFLOW_"),
    *("QOS_STATE", "QOS_TOPOLOGY", "QOS_CONFIG"),
)


class Framework(str, Enum):
    OS_KEN = "os-ken"
    RYU = "ryu"


FrameworkOption = Annotated[Framework, typer.Option(help="What hosts the controller.")]
ApiPort = Annotated[
    int | None,
    typer.Option(
        min=0,
        max=65535,
        metavar="PORT",
        envvar="QOS_API_PORT",
        help=f"The API's port on 127.0.0.1.  [default: {USUAL_API_PORT}, or any if that is taken]",
    ),
]


def register(app: typer.Typer) -> None:
    app.command()(demo)
    app.command()(grouped_options(lab))


def demo(
    framework: FrameworkOption = Framework.OS_KEN,
    api_port: ApiPort = None,
    pause: Annotated[
        float | None,
        amount(DURATION, "TIME", "--pause", help="Between steps.  [default: 3s on a terminal]"),
    ] = None,
    stay: Annotated[bool, typer.Option("--stay", help="End at the Mininet prompt.")] = False,
) -> None:
    """Watch a flow get routed and rescued on an emulated backbone. Needs root."""
    from qos_app.lab.demo import Demo
    from qos_app.lab.prompt import Prompt

    if pause is None:
        pause = 3 if sys.stdout.isatty() else 0
    with _running("demo", framework, api_port) as running:
        Demo(running, pause).run()
        if stay:
            Prompt(running)


def lab(
    source: TopologyOptions,
    framework: FrameworkOption = Framework.OS_KEN,
    api_port: ApiPort = None,
    hosts: Annotated[
        list[str] | None,
        typer.Option(
            "--host",
            metavar="SWITCH",
            help="Put a host here; repeatable.  [default: the topology's own, or one on each]",
        ),
    ] = None,
    prompt: Annotated[
        bool, typer.Option(help="Give the Mininet prompt, or else run until Ctrl-C.")
    ] = True,
) -> None:
    """Start an emulated network with the controller, and the Mininet prompt. Needs root.

    Example: qos lab --custom campus.py --topo campus,4
    """
    from qos_app.lab.prompt import Prompt

    with _running(source.load(), framework, api_port, hosts or None) as running:
        typer.echo(
            f"{len(running.switches)} switches, {len(running.links) // 2} links and "
            f"{len(running.hosts)} hosts are up, with the controller on {running.framework}.\n"
            f"API and dashboard: {running.controller.url}"
        )
        if prompt:
            typer.echo("Try: links, pingall, qos links, help. Ctrl-D ends the lab.")
            Prompt(running)
        else:
            signal.pause()


@contextmanager
def _running(
    topology: "Topology", framework: Framework, api_port: int | None, hosts: list[str] | None = None
) -> Iterator["Lab"]:
    from rich.console import Console

    from qos_app.api.client import ApiError, Unreachable
    from qos_app.lab import Lab, LabError

    settings = inherited_settings()
    api_port = _usual_port_if_free() if api_port is None else api_port
    try:
        made = Lab(
            topology, framework=framework.value, hosts=hosts, env=settings, api_port=api_port
        )
        with (
            Console(stderr=True).status("Starting the switches and the controller") as status,
            made,
        ):
            status.update("Measuring the links")
            try:
                made.wait_ready()
            except LabError as error:
                made.controller.check()
                remark(f"Warning: {error}")  # a very lossy link may never be measured
            status.stop()
            yield made
    except (LabError, ApiError, Unreachable) as error:
        raise Failure(str(error), Exit.ENVIRONMENT) from None


def inherited_settings() -> dict[str, str]:
    """The caller's settings that a lab's controller takes over."""
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith("QOS_") and not name.startswith(LAB_OWNS)
    }


def _usual_port_if_free() -> int:
    import socket

    try:
        socket.create_server(("127.0.0.1", USUAL_API_PORT)).close()
    except OSError:
        return 0
    return USUAL_API_PORT
