"""The controller's state, in the shapes of `schemas`."""

import math
from collections import Counter
from typing import cast, get_args

from qos_app.api import schemas
from qos_app.events import Event
from qos_app.flows.manager import FlowManager
from qos_app.flows.model.decision import Decision
from qos_app.flows.model.flow import Flow
from qos_app.flows.model.lsp import Links, Lsp, Plan
from qos_app.flows.model.metrics import (
    MEASURED,
    METRICS,
    measured,
    total_p95_of,
    totals_of,
    worst_case_of,
)
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.model.state import State
from qos_app.network import abilities
from qos_app.network.hosts import Host
from qos_app.network.ids import HOSTS, LinkId, Port, dpid_text, link_text
from qos_app.network.links import Link
from qos_app.network.model import Network
from qos_app.network.queues import METERED, ORDINARY
from qos_app.network.switches import Switch, SwitchPort


def switch_view(network: Network, switch: Switch) -> schemas.Switch:
    return {
        "dpid": dpid_text(switch.dpid),
        "name": switch.name,
        "lat": switch.lat,
        "lon": switch.lon,
        "control_rtt_ms": switch.round_trip_ms,
        "make": switch.profile.make.value,
        "description": switch.profile.description,
        "checked": switch.profile.checked,
        "lacks": [
            {
                "ability": ability.value,
                "consequence": f"It {abilities.CONSEQUENCES[ability]}.",
                "evidence": evidence,
                "remedy": abilities.remedy(switch.profile.make, ability),
                "worked_round": ability in abilities.WORKED_ROUND,
            }
            for ability, evidence in switch.profile.lacks.items()
        ],
        "meters": switch.has_meters,
        "groups": switch.has_groups,
        "avoided": switch.dpid in network.shunned,
        "drained": network.is_drained(switch.dpid),
        "lists_queues": switch.listed_queues is not None,
        "probes_return": switch.probes_return,
        "errors": [
            {"time": error.time, "detail": detail, "count": error.count}
            for detail, error in switch.errors.items()
        ],
        "ports": [port_view(network, switch.dpid, x) for _, x in sorted(switch.ports.items())],
    }


def port_view(network: Network, dpid: int, port: SwitchPort) -> schemas.SwitchPort:
    at = Port(dpid, port.info.number)
    link = network.leaving.get(at) or network.host_link(LinkId(at, HOSTS))
    return {
        "port": port.info.number,
        "name": port.info.name,
        "up": port.info.up,
        "role": port.role.value,
        "speed_mbps": port.info.speed_mbps or None,
        "capacity_mbps": _finite(link.capacity_mbps),
        "capacity_assumed": link.capacity_assumed,
        "queues": [ORDINARY, *sorted(port.queues.usable)],
        "defences": [
            {"kind": kind, "detail": defence.detail}
            for kind, defence in network.defences.by_port.get(at, {}).items()
        ],
    }


def link_view(manager: FlowManager, link: Link) -> schemas.Link:
    view = {
        "id": str(link.id),
        "src": _endpoint(link.id.src),
        "dst": _endpoint(link.id.dst),
        **{metric.field: metric.of_link(link) for metric in MEASURED},
        "delay_p95_ms": link.delay_p95_ms,
        "base_delay_ms": link.base_delay_ms,
        "utilization": link.utilization,
        "base_cost": link.base_cost,
        "cost": link.cost,
        "capacity_mbps": link.capacity_mbps,
        "capacity_assumed": link.capacity_assumed,
        "line_rate_mbps": _finite(link.line_rate_mbps),
        "reserved_mbps": manager.reservations.reserved_mbps(link.id),
        "drained": link.drained,
        "held_down_s": manager.network.damping.remaining_s(link.id, manager.network.now),
        "srlgs": list(link.srlgs),
        "queues": sorted(link.queues),
        "failed_queues": sorted(link.port_queues.failed),
        "has_priority": link.has_priority,
        "mtu": link.mtu,
    }
    return cast(schemas.Link, view)


def host_view(host: Host) -> schemas.Host:
    return {"mac": host.mac, "vlan": host.vlan, "addresses": host.addresses, **_endpoint(host.port)}


def event_view(event: Event) -> schemas.Event:
    return {
        "time": event.time,
        "kind": event.kind,
        "subject": event.subject,
        "detail": event.detail,
        "data": event.data,
    }


def _path(network: Network, request: FlowRequest, plan: Plan, links: Links) -> schemas.Path:
    queue = METERED if plan.budgets else request.service.queue
    live = measured(network, links)
    is_whole = len(live) == len(links)
    totals = totals_of(live, queue) if is_whole else {}
    worst_case_ms = worst_case_of(network, links, plan.budgets) if request.bandwidth_mbps else None
    reach = "receiver" if plan.budgets and plan.leg.exit in plan.budgets.queues else "last_switch"
    path = {
        "switches": list(map(dpid_text, plan.leg.switches(links))),
        "links": list(map(link_text, links)),
        **{metric.field: totals.get(name) for name, metric in METRICS.items()},
        "hops": len(links),  # known even while a link is down
        "delay_p95_ms": total_p95_of(live, queue) if is_whole else None,
        "worst_case_delay_ms": worst_case_ms,
        "worst_case_reaches": None if worst_case_ms is None else reach,
        "has_priority": all(link.has_priority for link in live),
    }
    return cast(schemas.Path, path)


def preview_view(network: Network, request: FlowRequest, decision: Decision) -> schemas.Preview:
    forward, reverse, *_ = *(route_view(network, x, request) for x in decision.plans), None, None
    return {
        "request": request,
        "forward": forward,
        "reverse": reverse,
        "moved": [change.flow.id for change in decision.moved],
        "displaced": [change.flow.id for change in decision.displaced],
    }


def flow_view(network: Network, flow: Flow, history: bool = False) -> schemas.Flow:
    bounds = flow.request.bounds()
    directions = [_direction(network, flow, lsp) for lsp in flow.lsps]
    view: schemas.Flow = {
        "id": flow.id,
        "state": flow.state,
        "reason": flow.reason,
        "displaced_by": flow.displaced_by,
        "protected": flow.protected,
        "created_at": flow.created_at,
        "request": flow.request,
        "burst_bytes": flow.request.meter_burst_bytes or None,
        "margin": {
            name: _least([direction["margin"][name] for direction in directions])
            for name in (METRICS[metric].field for metric in bounds)
        },
        "forward": directions[0] if directions else None,
        "reverse": directions[1] if len(directions) > 1 else None,
    }
    if history:
        view["history"] = [event_view(event) for event in flow.history]
    return view


def summary_view(manager: FlowManager) -> schemas.Summary:
    network = manager.network
    states = Counter([flow.state for flow in manager.flows.values()])
    return {
        "switches": sum(switch.connected for switch in network.switches.values()),
        "links": len(network.links),
        "hosts": len(network.hosts.by_mac),
        "flows": {state: states[state] for state in get_args(State)},
    }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _endpoint(port: Port) -> schemas.Endpoint:
    return {"dpid": dpid_text(port.dpid), "port": port.number}


def route_view(network: Network, plan: Plan, request: FlowRequest) -> schemas.Route:
    path = _path(network, request, plan, plan.primary)
    margin: dict[str, float | None] = {}
    for metric, bound in request.bounds().items():
        value = path.get(name := METRICS[metric].field)
        margin[name] = bound - value if isinstance(value, int | float) else None
    backup = _path(network, request, plan, plan.backup) if plan.backup else None
    return {**path, "status": plan.status, "margin": margin, "backup": backup}


def _direction(network: Network, flow: Flow, lsp: Lsp) -> schemas.Direction:
    traffic = flow.traffic_of(lsp)
    return {
        **route_view(network, lsp.plan, flow.request),
        "packets": traffic.packets,
        "bytes": traffic.bytes,
        "rate_mbps": traffic.rate_mbps,
        "dropped_packets": traffic.dropped_packets,
        "missed_fragments": traffic.missed_fragments,
        "delivered_packets": traffic.delivered_packets,
        "measured_loss": traffic.measured_loss,
    }


def _least(margins: list[float | None]) -> float | None:
    known = [margin for margin in margins if margin is not None]
    return min(known) if known and len(known) == len(margins) else None
