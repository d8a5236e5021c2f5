"""`qos doctor`: what is wrong with a running network, and what to do about it."""

import platform
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import typer

from qos_app.cli.errors import Exit
from qos_app.cli.online.connect import Url, connect, plain
from qos_app.cli.online.names import Names
from qos_app.cli.options import Json
from qos_app.cli.output import print_json
from qos_app.network import queues

ETHERNET_MTU = 1500
MOST_SHOWN = 8
SETUP = "Run `qos switches setup` as root on the switches' machine"
KERNEL_DATAPATH = Path("/sys/module/openvswitch")
EXACT_METERS_FROM = (5, 13)  # the first Linux with commit 7d742b509d

Item = dict[str, Any]


class Check(NamedTuple):
    name: str
    problem: str
    remedy: str
    # Given an item, True or a detail if it has the problem.
    test: Callable[[Item], object]


class Diagnosis(NamedTuple):
    check: str
    problem: str
    remedy: str
    subjects: list[str]


def _listed(values: Sequence[object]) -> str:
    return ", ".join(map(str, values))


def _defence(kind: str) -> Callable[[Item], object]:
    return lambda port: next(
        (x["detail"] for x in port.get("defences", ()) if x["kind"] == kind), ""
    )


SWITCH_CHECKS = [
    Check(
        "probes_lost",
        "These switches return no probes, so their links cannot be found or measured.",
        "Remove any rule of higher priority that takes LLDP frames, and any limit on packet-ins.",
        lambda switch: not switch["probes_return"],
    ),
    Check(
        "switch_errors",
        "These switches have answered with errors.",
        "Look up the message in the switch's own log. A full table needs fewer flows there.",
        lambda switch: "; ".join(f"{e['detail']}, {e['count']} times" for e in switch["errors"]),
    ),
]
PORT_CHECKS = [
    Check(
        "silent_port",
        "These ports lead to another switch and are up, but their probes do not arrive.",
        "Check the cable, that the other switch is connected, and that nothing between drops LLDP.",
        lambda port: port["up"] and port["role"] == "trunk" and not port["has_link"],
    ),
    Check(
        "link_refused",
        "Probes arrive on these ports, but the link is not believed.",
        "Remove the second cable of a bridge that has hosts, or list the link in QOS_TOPOLOGY.",
        _defence("link.refused"),
    ),
    Check(
        "claim_refused",
        "These ports use an address that is also used on another, and get none of its traffic.",
        "Look for a duplicate address. A bond, or a host with two cards in one subnet, works as it "
        "is, but its flows use only one port: choose active-backup mode, or set arp_ignore=1.",
        _defence("host.claim_refused"),
    ),
    Check(
        "host_limit",
        "These ports have reached a limit, so their new hosts or addresses are served slowly.",
        "Raise the setting, or look for a host that invents addresses.",
        _defence("host.limit_reached"),
    ),
    Check(
        "absent_host",
        "These ports send a stream to a host that cannot be reached, and the stream is dropped.",
        "Stop the stream. If its receiver is there, have it send a frame or answer ARP.",
        _defence("host.absent"),
    ),
    Check(
        "muted_port",
        "These ports flood the controller, and some of their frames are ignored.",
        "Look for a scan or a loop behind the port.",
        _defence("host.muted"),
    ),
]
LINK_CHECKS = [
    Check(
        "held_down",
        "These links keep failing, and are used only where there is no other way.",
        "Check the cable. `qos links release FROM TO` ends the hold early.",
        lambda link: (left_s := link.get("held_down_s")) and f"for {left_s:.0f} s more",
    ),
    Check(
        "no_queues",
        "These links have no priority queue, so flows wait behind ordinary traffic.",
        f"{SETUP}. For other switches, see Queues in docs/guides/switches.md.",
        lambda link: not link["has_priority"],
    ),
    Check(
        "failed_queues",
        "These links have queues that lose every probe, and those queues are not used.",
        "Create the queues on the port, or stop declaring them.",
        lambda link: link["failed_queues"] and f"queue {_listed(link['failed_queues'])}",
    ),
    Check(
        "no_budgeted_queues",
        f"These links lack queues {_listed(queues.BUDGETED)}, so no guaranteed flow can use them.",
        f"{SETUP}, after removing any QoS record of your own from the port.",
        lambda link: link["has_priority"] and not set(queues.BUDGETED) & set(link["queues"]),
    ),
    Check(
        "capacity_assumed",
        "The capacity of these links is only assumed, so too much may be reserved on them.",
        f"{SETUP} if Mininet shapes them, or else `qos links set FROM TO --capacity RATE`.",
        lambda link: link["capacity_assumed"] and f"{link['capacity_mbps']:g} Mbps",
    ),
    Check(
        "small_mtu",
        f"These links drop packets of {ETHERNET_MTU} bytes, so TCP may hang on them.",
        "Raise the MTU of the link or of its tunnel's underlay, or lower the hosts' MTU to match.",
        lambda link: (link["mtu"] or ETHERNET_MTU) < ETHERNET_MTU and f"MTU {link['mtu']}",
    ),
]
FLOW_CHECKS = [
    Check(
        "flow_not_active",
        "These flows do not get what they asked for.",
        "`qos flow show ID` gives the history. Repair the path, or ask for less.",
        lambda flow: flow["state"] in ("degraded", "down") and f"{flow['state']}: {flow['reason']}",
    ),
    Check(
        "missed_fragments",
        "Fragments pass between the ends of these flows. They show no port, and so miss the flows.",
        "Send datagrams that fit the MTU, or request the flow without ports.",
        lambda flow: any(
            way["missed_fragments"] for way in (flow["forward"], flow["reverse"]) if way
        ),
    ),
]
KERNEL_CHECKS = [
    Check(
        "loose_meters",
        "This machine's kernel adds a second of a meter's rate to its burst, so no worst case "
        "holds for flows that share a link with a flow that starts at one of its switches.",
        "Run Linux 5.13 or later, or a kernel that has commit 7d742b509d.",
        lambda kernel: kernel["has_datapath"] and kernel["version"] < EXACT_METERS_FROM,
    ),
]
NO_SWITCHES = Diagnosis(
    "no_switches",
    "No switch is connected.",
    "Point the switches at the controller's OpenFlow port, with OpenFlow 1.3. For switches on "
    "other machines, set QOS_OPENFLOW_HOST.",
    [],
)


def doctor(url: Url = None, as_json: Json = False) -> None:
    """List what is wrong with the network, each with its remedy. Exits with 1 if anything is."""
    with connect(url, as_json) as client:
        switches, links, flows = (client.items(f"/v1/{x}") for x in ("switches", "links", "flows"))
        name = Names(client).of
        findings = examine(switches, links, flows, name)
        notes = _lacks(switches, name, worked_round=True)
    findings += _run(KERNEL_CHECKS, _this_kernel())
    if as_json:
        print_json(
            {"items": [x._asdict() for x in findings], "notes": [x._asdict() for x in notes]}
        )
    elif findings:
        typer.echo("\n\n".join(map(_paragraph, findings)))
    else:
        counts = f"switches: {len(switches)}, links: {len(links)}, flows: {len(flows)}"
        typer.echo(f"Nothing is wrong ({counts}).")
    for note in () if as_json else notes:
        typer.echo(f"\n{_paragraph(note)}")
    if findings:
        raise typer.Exit(Exit.REFUSED)


def examine(
    switches: list[Item], links: list[Item], flows: list[Item], name: Callable[[str], str]
) -> list[Diagnosis]:
    def end(dpid: str, port: int) -> str:
        return f"{name(dpid)}:{port}"

    leaving = {end(**link["src"]): link for link in links}
    ports = {end(each["dpid"], port["port"]): port for each in switches for port in each["ports"]}
    return [
        *([] if switches else [NO_SWITCHES]),
        *_run(SWITCH_CHECKS, {name(switch["dpid"]): switch for switch in switches}),
        *_lacks(switches, name, worked_round=False),
        *_run(PORT_CHECKS, {at: port | {"has_link": at in leaving} for at, port in ports.items()}),
        *_run(LINK_CHECKS, {f"{at} > {end(**link['dst'])}": link for at, link in leaving.items()}),
        *_run(FLOW_CHECKS, {flow["id"]: flow for flow in flows}),
    ]


def _lacks(switches: list[Item], name: Callable[[str], str], worked_round: bool) -> list[Diagnosis]:
    """One for each ability and make, since the remedy depends on the make."""
    found: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    for switch in switches:
        for lack in switch["lacks"]:
            if lack["worked_round"] == worked_round:
                check = "no_" + lack["ability"].replace("fast_failover", "groups")
                problem = lack["consequence"].replace("It", "Each of these switches", 1)
                remedy = "None is needed." if worked_round else lack["remedy"]
                found[check, problem, remedy].append(name(switch["dpid"]))
    return [Diagnosis(*words, subjects) for words, subjects in found.items()]


def _this_kernel() -> dict[str, Item]:
    """OpenFlow does not tell which kernel a switch runs on, so only this machine's is known."""
    release = platform.release()
    version = tuple(map(int, re.findall(r"\d+", release)[:2]))
    return {f"Linux {release}": {"version": version, "has_datapath": KERNEL_DATAPATH.exists()}}


def _run(checks: list[Check], items: dict[str, Item]) -> Iterator[Diagnosis]:
    for check in checks:
        subjects = [
            subject if detail is True else f"{subject} ({detail})"
            for subject, item in items.items()
            if (detail := check.test(item))
        ]
        if subjects:
            yield Diagnosis(check.name, check.problem, check.remedy, subjects)


def _paragraph(finding: Diagnosis) -> str:
    shown = [plain(subject) for subject in finding.subjects[:MOST_SHOWN]]
    if hidden := len(finding.subjects) - len(shown):
        shown.append(f"and {hidden} more, which --json lists")
    lines = [*(f"    {line}" for line in shown), f"  Remedy: {finding.remedy}"]
    return "\n".join([typer.style(finding.problem, bold=True), *lines])
