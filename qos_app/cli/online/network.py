"""`qos links`, `qos hosts`, `qos switches` and `qos events`."""

import json
from typing import Annotated, Any

import typer

from qos_app.cli.errors import Exit, Failure
from qos_app.cli.online.connect import Url, connect, plain
from qos_app.cli.online.describe import clock_time, print_list
from qos_app.cli.online.names import Names
from qos_app.cli.options import Json, amount
from qos_app.cli.output import cell, percent, print_json
from qos_app.flows.model.metrics import DELAY, MEASURED, Metric
from qos_app.units import BANDWIDTH, LOSS, NUMBER

First = Annotated[
    str, typer.Argument(metavar="LINK|FROM", help="A link's id, or the switch that it leaves.")
]
Second = Annotated[str | None, typer.Argument(metavar="[TO]", help="The switch that it reaches.")]
Switch = Annotated[str, typer.Argument(metavar="SWITCH", help="Its name or its dpid.")]


def _has_subcommand(context: typer.Context, options: object) -> bool:
    if context.invoked_subcommand and options:
        raise Failure(f"put the options after `{context.invoked_subcommand}`")
    return bool(context.invoked_subcommand)


def links(context: typer.Context, url: Url = None, as_json: Json = False) -> None:
    if _has_subcommand(context, url or as_json):
        return
    with connect(url, as_json) as client:
        names = Names(client)

        def row(link: Any) -> dict[str, object]:
            return {
                "FROM": names.of(link["src"]["dpid"]),
                "TO": names.of(link["dst"]["dpid"]),
                "DELAY ms": link["delay_ms"],
                "P95 ms": link["delay_p95_ms"],
                **dict(_column(x, link[x.field]) for x in MEASURED if x is not DELAY),
                "LOAD": percent(round(link["utilization"], 3)),
                "COST": link["cost"],
                "RESERVED Mbps": f"{cell(link['reserved_mbps'])}/{cell(link['capacity_mbps'])}",
                "ID": link["id"] + _link_notes(link),
            }

        print_list(client.items("/v1/links"), row, as_json, "No links have been found.")


def _column(metric: Metric, value: float) -> tuple[str, object]:
    heading = f"{metric.name.upper()} {metric.unit}".rstrip()
    return heading, percent(round(value, 4)) if metric.quantity is LOSS else round(value, 3)


def _link_notes(link: Any) -> str:
    notes = {
        " drained": link["drained"],
        " held-down": link.get("held_down_s") is not None,
        " no-priority": not link["has_priority"],
        f" srlgs={','.join(link['srlgs'])}": link["srlgs"],
    }
    return plain("".join(note for note, applies in notes.items() if applies))


def set_(
    first: First,
    second: Second = None,
    cost: Annotated[float | None, amount(NUMBER, "N", "--cost", help="The base cost.")] = None,
    capacity: Annotated[
        float | None, amount(BANDWIDTH, "RATE", "--capacity", help="As in 100Mbps.")
    ] = None,
    line_rate: Annotated[
        float | None,
        amount(BANDWIDTH, "RATE", "--line-rate", help="The fastest that a shaped link can send."),
    ] = None,
    srlg: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A shared-risk group of the cable. May be repeated."),
    ] = None,
    reset: Annotated[
        bool, typer.Option("--reset", help="Return what is not given to its default.")
    ] = False,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Set the cost or capacity of one direction of a link, or its cable's risk groups."""
    rates = {"capacity_mbps": capacity, "line_rate_mbps": line_rate}
    values = {"base_cost": cost, **rates, "srlgs": srlg or None}
    change = {name: value for name, value in values.items() if reset or value is not None}
    if not change:
        raise Failure("give --srlg, --cost, --line-rate, --capacity or --reset")
    with connect(url, as_json) as client:
        link = client.patch(f"/v1/links/{Names(client).link(first, second)}", change)
    if as_json:
        print_json(link)
    elif link is None:
        typer.echo("The link is down. The values are kept for its return.")
    else:
        now = f"base cost {cell(link['base_cost'])}, capacity {cell(link['capacity_mbps'])} Mbps"
        groups = f", risk groups {', '.join(link['srlgs'])}" if link["srlgs"] else ""
        typer.echo(plain(f"{link['id']}: {now}{groups}"))


def drain(first: First, second: Second = None, url: Url = None) -> None:
    """Move flows off both directions of a link, for maintenance."""
    with connect(url) as client:
        link = Names(client).link(first, second)
        client.patch(f"/v1/links/{link}", {"drained": True})
        stuck = [flow["id"] for flow in client.items(f"/v1/flows?link={link}")]
    if stuck:
        message = f"the link is drained, but these flows have no other path: {', '.join(stuck)}"
        raise Failure(message, Exit.REFUSED)
    typer.echo("The link is drained, and no flow uses it.")


def undrain(first: First, second: Second = None, url: Url = None) -> None:
    """Return a drained link to service."""
    with connect(url) as client:
        link = client.patch(f"/v1/links/{Names(client).link(first, second)}", {"drained": False})
    if link and link["drained"]:
        message = "the link stays drained while its switch is; see `qos switches undrain`"
        raise Failure(message, Exit.REFUSED)
    typer.echo("The link is back in service. `qos flow reoptimize` moves flows onto it.")


def release(first: First, second: Second = None, url: Url = None) -> None:
    """Use a link again that is held down for failing often."""
    with connect(url) as client:
        client.post(f"/v1/links/{Names(client).link(first, second)}/release", {})
    typer.echo("The link is not held down. `qos flow reoptimize` moves flows onto it.")


def hosts(url: Url = None, as_json: Json = False) -> None:
    """List the hosts that the controller has seen."""
    with connect(url, as_json) as client:
        names = Names(client)

        def row(host: Any) -> dict[str, object]:
            return {
                "MAC": host["mac"],
                "SWITCH": names.of(host["dpid"]),
                "PORT": host["port"],
                "ADDRESSES": " ".join(host["addresses"]) or None,
                "VLAN": host.get("vlan"),
            }

        print_list(client.items("/v1/hosts"), row, as_json, "No host has sent a packet yet.")


def switches(context: typer.Context, url: Url = None, as_json: Json = False) -> None:
    if _has_subcommand(context, url or as_json):
        return

    def row(switch: Any) -> dict[str, object]:
        notes = [f"no {feature}" for feature in ("meters", "groups") if not switch[feature]]
        notes += [state for state in ("avoided", "drained") if switch.get(state)]
        return {
            "DPID": switch["dpid"],
            "NAME": switch["name"] and plain(switch["name"]),
            "PORTS": len(switch["ports"]),
            "CONTROL RTT ms": switch["control_rtt_ms"],
            "NOTES": ", ".join(notes),
        }

    with connect(url, as_json) as client:
        print_list(client.items("/v1/switches"), row, as_json, "No switch is connected.")


def drain_switch(switch: Switch, url: Url = None) -> None:
    """Move flows off all the links of a switch, for maintenance."""
    with connect(url) as client:
        dpid = Names(client).switch(switch)
        client.patch(f"/v1/switches/{dpid}", {"drained": True})
        stuck = [flow["id"] for flow in client.items(f"/v1/flows?switch={dpid}")]
    if stuck:
        message = "the switch is drained, but these flows end there or have no other path"
        raise Failure(f"{message}: {', '.join(stuck)}", Exit.REFUSED)
    typer.echo("The switch is drained, and no flow uses its links.")


def undrain_switch(switch: Switch, url: Url = None) -> None:
    """Return a drained switch to service. Links that were drained one by one stay drained."""
    with connect(url) as client:
        client.patch(f"/v1/switches/{Names(client).switch(switch)}", {"drained": False})
    typer.echo("The switch is back in service. `qos flow reoptimize` moves flows onto it.")


def events(
    kind: Annotated[
        str, typer.Option(metavar="KINDS", help="Only these, as in flow,link.down.")
    ] = "",
    recent: Annotated[
        bool, typer.Option("--recent", help="Print the last 1,000 instead, and stop.")
    ] = False,
    url: Url = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON for each.")] = False,
) -> None:
    """Print events as they happen, until Ctrl-C."""
    from urllib.parse import quote

    with connect(url) as client:
        read, path = (
            (client.items, "/v1/events/recent") if recent else (client.events, "/v1/events")
        )
        for event in read(f"{path}?kind={quote(kind)}"):
            line = f"{clock_time(event)} {event['kind']} {event['subject']}: {event['detail']}"
            typer.echo(json.dumps(event) if as_json else plain(line))
    if not recent:
        raise Failure("the controller ended the stream", Exit.ENVIRONMENT)
