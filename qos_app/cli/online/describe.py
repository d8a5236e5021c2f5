"""The API's answers, for people to read."""

import shlex
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import typer

from qos_app.cli.online import when
from qos_app.cli.online.connect import plain
from qos_app.cli.online.names import Names
from qos_app.cli.output import cell, percent, print_json, print_table, remark
from qos_app.flows.model.metrics import BOUNDED, METRICS, Metric

# A request's amounts: the flag that sets each, and the unit that the API gives it in.
AMOUNTS = {
    **{metric.bound_field: (f"--max-{metric.name}", metric.unit) for metric in BOUNDED},
    "bandwidth_mbps": ("--bandwidth", "Mbps"),
    "burst_bytes": ("--burst", ""),
}
USUAL = {
    "guarantee": False,
    "protect": False,
    "diversity": "link",
    "priority": 0,
    "minimize": "cost",
    "algorithm": "auto",
}


def print_list(
    items: list[Any], row: Callable[[Any], dict[str, object]], as_json: bool, if_empty: str
) -> None:
    if as_json:
        print_json({"items": items, "next": None})
    elif items:
        rows = [row(item) for item in items]
        right = ("LOSS", "LOAD", "RESERVED Mbps")
        print_table(list(rows[0]), [list(each.values()) for each in rows], right)
    else:
        remark(if_empty)


def flow_row(flow: Any) -> dict[str, object]:
    request = flow["request"]

    def worse(name: str) -> float | None:
        values = [route[name] for _, route in _routes(flow)]
        return max(values) if values and None not in values else None

    return {
        "ID": flow["id"],
        "STATE": flow["state"],
        "SRC": request["src"],
        "DST": request["dst"],
        "MATCH": _match(request["match"]),
        "DELAY ms": worse("delay_ms"),
        "WORST ms": worse("worst_case_delay_ms"),
        "BOUND ms": request["max_delay_ms"],
        "Mbps": request["bandwidth_mbps"],
        "PRIORITY": request["priority"],
        "NAME": request["name"] and plain(request["name"]),
    }


def print_flow(flow: Any, names: Names, history: bool = False) -> None:
    """Print a flow, or a preview of one."""
    request = flow["request"]
    lines = []
    if "id" in flow:
        name = f" ({request['name']})" if request["name"] else ""
        why = f": {flow['reason']}" if flow["reason"] else ""
        lines.append(("Flow", f"{flow['id']}{name}, {flow['state']}{why}"))
    arrow = "<->" if request["bidirectional"] else "->"
    ends = f" {arrow} ".join(_end(request, end) for end in ("src", "dst"))
    lines.append(("Packets", f"{ends} {_match(request['match'])}"))
    if flags := " ".join(_request_flags(request, names)):
        lines.append(("Request", flags))
    for label, name in (("Starts", "starts_at"), ("Ends", "ends_at")):
        if request[name] is not None:
            lines.append((label, when.show(request[name])))
    if flow.get("burst_bytes"):
        lines.append(("Meter", f"burst of {flow['burst_bytes']} bytes"))
    for label, route in _routes(flow):
        lines += [(label, names.path(route["switches"])), ("", _values(route))]
        lines += [("", text) for text in _tail(route, request)]
        if route.get("packets"):
            rate = cell(round(route["rate_mbps"], 3))
            counts = f"{route['packets']} packets, {route['bytes']} bytes, {rate} Mbps"
            dropped = route["dropped_packets"]
            lines.append(("", f"{counts}; the meter dropped {dropped}" if dropped else counts))
            lines += [("", text) for text in _delivery(route)]
        if backup := route["backup"]:
            lines += [("  backup", names.path(backup["switches"])), ("", _values(backup))]
            lines += [("", text) for text in _tail(backup, request)]
    if "id" not in flow and not flow["forward"]:
        lines.append(("Path", "none now; the request would be accepted"))
    for label, name in (("Moves", "moved"), ("Displaces", "displaced")):
        if flow.get(name):
            lines.append((label, ", ".join(flow[name])))
    for index, event in enumerate(flow["history"] if history else ()):
        what = event["kind"].removeprefix("flow.")
        lines.append(("" if index else "History", f"{clock_time(event)} {what}: {event['detail']}"))
    typer.echo("\n".join(plain(f"{label:<10}{text}") for label, text in lines))


def as_flags(fields: Mapping[str, Any]) -> str:
    """Fields of a request as the flags that set them, to the last digit."""
    words = []
    for name, value in fields.items():
        flag, unit = AMOUNTS.get(name, (f"--{name}", ""))
        if value is None or value is False:
            words.append(f"no {flag}")
        elif value is True:
            words.append(flag)
        else:
            words.append(f"{flag} {str(value).removesuffix('.0')}{unit}")
    return " ".join(words)


def clock_time(event: Mapping[str, Any]) -> str:
    return when.show(event["time"])


def _request_flags(request: Mapping[str, Any], names: Names) -> Iterator[str]:
    """What was asked of the path, as the flags of `qos flow add`."""
    for name, usual in (dict.fromkeys(AMOUNTS) | USUAL).items():
        if request[name] != usual:
            yield as_flags({name: request[name]})
    for flag, name in (("--via", "via"), ("--avoid", "avoid_switches")):
        yield from (f"{flag} {shlex.quote(names.of(dpid))}" for dpid in request[name])
    yield from (f"--avoid-link {link}" for link in request["avoid_links"])
    if not request["bidirectional"]:
        yield "--one-way"


def _routes(flow: Any) -> Iterator[tuple[str, Any]]:
    return ((key.title(), flow[key]) for key in ("forward", "reverse") if flow[key])


def _end(request: Mapping[str, Any], end: str) -> str:
    gateway = request[f"{end}_gateway"]
    return f"{request[end]} (behind {gateway})" if gateway else str(request[end])


def _match(match: Mapping[str, Any]) -> str:
    ports = (f"/{end}={match[f'{end}_port']}" for end in ("src", "dst") if match[f"{end}_port"])
    others = (f"/{name}={match[name]}" for name in ("dscp", "vlan") if match[name] is not None)
    return "".join([match["protocol"] or "any", *ports, *others])


def _delivery(direction: Any) -> Iterator[str]:
    if (delivered := direction["delivered_packets"]) is not None:
        loss = direction["measured_loss"]
        share = "not known" if loss is None else percent(round(loss, 3))
        yield f"{delivered} packets delivered, measured loss {share}"
    if fragments := direction["missed_fragments"]:
        yield f"{fragments} fragments between its ends showed no port, and so missed it"


def _tail(path: Any, request: Mapping[str, Any]) -> Iterator[str]:
    """The delay from its median to its bound, and what may spoil it."""
    if path["delay_ms"] is None:
        return
    delays = {
        "median": path["delay_ms"],
        "95%": path["delay_p95_ms"],
        "worst case": path["worst_case_delay_ms"],
        "bound": request["max_delay_ms"],
    }
    yield ", ".join(
        f"{name} {'none' if ms is None else f'{ms:.2f} ms'}" for name, ms in delays.items()
    )
    if path.get("worst_case_reaches") == "last_switch":
        yield "the worst case ends at the last switch: it has no budget on the receiver's port"
    if not path["has_priority"]:
        yield "no priority: on some link it waits behind ordinary traffic"


def _shown(metric: Metric, value: float) -> str:
    """With its unit, which a count does not need after its name."""
    return metric.show(value) if metric.decimals else str(value)


def _values(path: Any) -> str:
    if path["delay_ms"] is None:
        return "not measured: a link is down"
    margin = path.get("margin", {})
    parts = [
        f"{metric.name} {_shown(metric, path[metric.field])}"
        + (f" (margin {_shown(metric, margin[metric.field])})" if metric.field in margin else "")
        for metric in (*BOUNDED, METRICS["cost"])
    ]
    return ", ".join([*parts, path["status"]] if "status" in path else parts)
