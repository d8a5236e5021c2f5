"""`qos flow add`, `list`, `show`, `rm` and `reoptimize`."""

import re
import secrets
from typing import Annotated, Any
from urllib.parse import urlencode

import typer

from qos_app.cli.errors import Failure
from qos_app.cli.online import when
from qos_app.cli.online.connect import Url, connect, exit_code, explain
from qos_app.cli.online.describe import AMOUNTS, USUAL, as_flags, flow_row, print_flow, print_list
from qos_app.cli.online.names import Names
from qos_app.cli.options import Algorithm, Bandwidth, BoundFlags, Json, Minimize
from qos_app.cli.output import print_json
from qos_app.cli.query import grouped_options

_HOST_HELP = "An IP address, a prefix behind a gateway, or the name of a switch with one host."


_PORTS = "A port, or a range such as 16384-32767. Needs --protocol."


def _ports(text: str | None) -> int | str | None:
    return int(text) if text and text.isdecimal() else text


def _option(name: str, metavar: str | None, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help)


@grouped_options
def add(
    src: Annotated[str, typer.Argument(metavar="SRC", help=_HOST_HELP)],
    dst: Annotated[str, typer.Argument(metavar="DST", help=_HOST_HELP)],
    bounds: BoundFlags,
    bandwidth: Bandwidth = None,
    guarantee: Annotated[
        bool, _option("--guarantee", None, "Admit it only if its worst case meets --max-delay.")
    ] = False,
    protocol: Annotated[
        str | None, _option("--protocol", "NAME", "tcp, udp, sctp or icmp.")
    ] = None,
    src_port: Annotated[str | None, _option("--src-port", "PORTS", _PORTS)] = None,
    dst_port: Annotated[str | None, _option("--dst-port", "PORTS", _PORTS)] = None,
    dscp: Annotated[int | None, _option("--dscp", "N", "Only packets with this mark.")] = None,
    vlan: Annotated[int | None, _option("--vlan", "ID", "The VLAN of both ends.")] = None,
    src_gateway: Annotated[
        str | None, _option("--src-gateway", "HOST", "The router behind which SRC lies.")
    ] = None,
    dst_gateway: Annotated[
        str | None, _option("--dst-gateway", "HOST", "The router behind which DST lies.")
    ] = None,
    burst: Annotated[
        int | None,
        typer.Option("--burst", "--burst-bytes", metavar="BYTES", help="The meter's burst."),
    ] = None,
    protect: Annotated[bool, _option("--protect", None, "Also install a backup path.")] = False,
    diversity: Annotated[
        str | None,
        _option("--diversity", "KIND", "Install a backup that shares no link, node or srlg."),
    ] = None,
    priority: Annotated[
        int, _option("--priority", "0-7", "It can displace flows of lower priority.")
    ] = 0,
    starts_at: Annotated[
        float | None, when.option("--starts-at", "As in +10min or 2030-01-31T18:00.")
    ] = None,
    ends_at: Annotated[float | None, when.option("--ends-at", "Remove it then.")] = None,
    one_way: Annotated[bool, _option("--one-way", None, "Only from SRC to DST.")] = False,
    via: Annotated[
        list[str] | None, _option("--via", "SWITCH", "Pass through it. Repeat in order.")
    ] = None,
    avoid: Annotated[
        list[str] | None, _option("--avoid", "SWITCH", "Keep off it. May be repeated.")
    ] = None,
    avoid_link: Annotated[
        list[str] | None, _option("--avoid-link", "LINK", "Keep off it. May be repeated.")
    ] = None,
    minimize: Minimize = "cost",
    algorithm: Algorithm = "auto",
    name: Annotated[str | None, _option("--name", "TEXT", "A label for people.")] = None,
    id_: Annotated[
        str | None, _option("--id", "ID", "Create the flow with this id, or replace it.")
    ] = None,
    dry_run: Annotated[
        bool, _option("--dry-run", None, "Show the path and who would make way; change nothing.")
    ] = False,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Request a flow between two hosts or sites."""
    from qos_app.api.client import ApiError

    with connect(url, as_json) as client:
        names = Names(client)
        request = {
            "src": names.host(src, vlan),
            "dst": names.host(dst, vlan),
            "src_gateway": src_gateway and names.host(src_gateway, vlan),
            "dst_gateway": dst_gateway and names.host(dst_gateway, vlan),
            "name": name,
            "match": {
                "protocol": protocol,
                "src_port": _ports(src_port),
                "dst_port": _ports(dst_port),
                "dscp": dscp,
                "vlan": vlan,
            },
            **bounds.fields(),
            "bandwidth_mbps": bandwidth,
            "burst_bytes": burst,
            "guarantee": guarantee,
            "minimize": minimize,
            "algorithm": algorithm,
            "bidirectional": not one_way,
            "protect": protect or diversity is not None,
            "diversity": diversity or "link",
            "priority": priority,
            "starts_at": starts_at,
            "ends_at": ends_at,
            "via": [names.switch(switch) for switch in via or ()],
            "avoid_switches": [names.switch(switch) for switch in avoid or ()],
            "avoid_links": avoid_link or [],
        }
        try:
            if dry_run:
                query = urlencode({"id": id_ or f"f-{secrets.token_hex(6)}"})
                flow = client.post(f"/v1/paths?{query}", request)
            elif id_ is None:
                flow = client.post("/v1/flows", request)
            else:
                flow = client.put(flow_path(id_), request)
        except ApiError as error:
            if as_json or "suggestion" not in error.problem:
                raise
            raise _with_suggestion(error.problem, request) from None
        if as_json:
            print_json(flow)
        else:
            print_flow(flow, names)


def list_(
    state: Annotated[
        str | None, _option("--state", "STATE", "active, degraded, down or scheduled.")
    ] = None,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """List the flows."""
    from urllib.parse import quote

    with connect(url, as_json) as client:
        flows = client.items(f"/v1/flows?state={quote(state)}" if state else "/v1/flows")
    print_list(flows, flow_row, as_json, f"No flow is {state}." if state else "There are no flows.")


def show(
    id_: Annotated[str, typer.Argument(metavar="ID")], url: Url = None, as_json: Json = False
) -> None:
    """Show a flow's paths, margins, counters and history."""
    with connect(url, as_json) as client:
        flow = client.get(flow_path(id_))
        if as_json:
            print_json(flow)
        else:
            print_flow(flow, Names(client), history=True)


def rm(ids: Annotated[list[str], typer.Argument(metavar="ID...")], url: Url = None) -> None:
    """Remove flows. If an id is unknown, none is removed."""
    with connect(url) as client:
        for id_ in ids:
            client.get(flow_path(id_))
        for id_ in dict.fromkeys(ids):
            client.delete(flow_path(id_))
            typer.echo(f"Removed {id_}.")


def reoptimize(
    ids: Annotated[
        list[str] | None, typer.Argument(metavar="[ID...]", help="All flows if none is named.")
    ] = None,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Move flows to better paths, where there are any."""
    with connect(url, as_json) as client:
        result = client.post("/v1/flows/reoptimize", {"ids": ids or None})
    if as_json:
        print_json(result)
    else:
        typer.echo("\n".join(f"Moved {id_}." for id_ in result["moved"]) or "No flow was moved.")


def flow_path(id_: str) -> str:
    if not re.fullmatch(r"[\w.-]+", id_, re.ASCII):
        raise Failure(f"{id_!r} is not a flow's id; use letters, digits, dots and dashes")
    return f"/v1/flows/{id_}"


def _with_suggestion(problem: dict[str, Any], request: dict[str, Any]) -> Failure:
    # The suggestion leaves out what has its default value.
    nearest = {**dict.fromkeys(AMOUNTS), **USUAL}
    nearest.update(item for item in problem["suggestion"].items() if item[0] in nearest)
    changes = {name: value for name, value in nearest.items() if value != request[name]}
    if "protect" in changes and "diversity" in changes:
        changes["diversity"] = None  # the flag would bring the backup back
    message = f"{explain(problem)}\nIt would be admitted with {as_flags(changes)}"
    return Failure(message, exit_code(problem))
