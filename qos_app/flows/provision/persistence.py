"""The stored form of flows, link settings, hosts and switches: one JSON text under each key.

This layout is a promise to users. A change needs a new `FORMAT_VERSION` and a migration.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from pydantic_core import to_json

from qos_app.calculus.curves import BPS, metered
from qos_app.flows.model.flow import Flow
from qos_app.flows.model.lsp import Budgets, Leg, Lsp, Path, Protection
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.model.state import Phase, Status
from qos_app.flows.provision.reservations import GROUPS
from qos_app.network.hosts import Host, split_host_id
from qos_app.network.ids import LinkId, Port, dpid_text
from qos_app.network.links import LinkSettings
from qos_app.store.base import StoreError

Record = tuple[str, str | None]  # a key, and its text or None to remove it


def _record(key: str, value: object) -> Record:
    return key, None if value is None else to_json(value).decode()


def flow_record(
    flow: Flow, request: FlowRequest, lsps: tuple[Lsp, ...], status: Status | None = None
) -> Record:
    """The flow as it would be with this request, these LSPs and this status."""
    value: dict[str, Any] = {
        "request": request.model_dump(exclude_defaults=True),
        "created_at": flow.created_at,
        "lsps": [_dump_lsp(lsp) for lsp in lsps],
    }
    if not lsps:
        status = status or flow.status
        value |= {"started": status.is_running, "displaced_by": status.displaced_by}
    return _record(f"flow/{flow.id}", value)


def no_flow_record(flow: Flow) -> Record:
    return _record(f"flow/{flow.id}", None)


def _status(value: dict[str, Any]) -> Status:
    if by := value.get("displaced_by"):
        return Status.displaced(by)
    return Status(Phase.DOWN if value.get("started", True) else Phase.LATE)


def link_record(id_: LinkId, settings: LinkSettings) -> Record:
    return _record(f"link/{id_}", None if settings == LinkSettings() else asdict(settings))


def host_record(mac: str, host: Host | None) -> Record:
    return _record(f"host/{mac}", host and {"port": host.port, "addresses": host.addresses})


def switch_record(dpid: int, connected: bool) -> Record:
    return _record(f"switch/{dpid_text(dpid)}", {} if connected else None)


def _dump_lsp(lsp: Lsp) -> dict[str, Any]:
    value: dict[str, Any] = {
        "ingress": lsp.leg.ingress,
        "egress": lsp.leg.egress,
        "dst_mac": lsp.leg.dst_mac,
        "status": lsp.status,
        "meter": lsp.meter,
        "primary": _dump_path(lsp.primary),
    }
    if protection := lsp.protection:
        value["backup"] = _dump_path(protection.backup)
        value["crankback"] = _dump_path(protection.crankback)
        value["groups"] = protection.groups
    if lsp.budgets:
        queues, delays_ms, waits_ms = lsp.budgets
        value["queues"] = {str(x): (queue, delays_ms.get(x, 0)) for x, queue in queues.items()}
        value["waits_ms"] = [waits_ms[way] for way in lsp.plan.ways]
    return value


def _dump_path(path: Path) -> list[tuple[int, ...]]:
    return [link.src + link.dst + (label,) for link, label in path]


def _from_format_1(lane: dict[str, Any]) -> dict[str, Any]:
    """A path that the switches carry with VLAN labels, as the LSP that will take over from it.

    The same labels make other rules as MAC addresses, so both can be installed at once. Groups
    must be given other numbers for that. The record is rewritten when its flow next changes.
    """
    if "backup" not in lane:
        return lane
    groups = [(group + len(GROUPS) // 2) % len(GROUPS) for group in lane["groups"]]
    return lane | {"crankback": lane["turn_back"], "groups": groups}


def _from_format_2(lsp: Lsp, budgets: dict[str, Any]) -> dict[str, Any]:
    """It had a queue, a wait, a burst and a rate for each link. The waits add up to the promise.

    The one delay that matters is that of the way to a break and back. It is in the backup's burst.
    """
    queues, plan = {link: [queue, 0] for link, (queue, *_) in budgets.items()}, lsp.plan
    waits_ms = {link: budgets[str(link)][1] for link in plan.all_links}
    if plan.backup and plan.crankback:
        burst_bytes, rate_bps = metered(lsp.rate_bps, lsp.burst_bytes)
        late_ms = (budgets[str(plan.backup[0])][2] - burst_bytes) / (rate_bps * BPS)
        waited_ms = sum(map(waits_ms.__getitem__, plan.primary[:-1] + plan.crankback))
        queues[str(plan.crankback[0])][1] = max(0.0, late_ms - waited_ms)
    return {"queues": queues, "waits_ms": [sum(waits_ms[x] for x in way) for way in plan.ways]}


def _budgets(lsp: Lsp, value: Any) -> Budgets:
    plan, stored = lsp.plan, value["queues"]
    exits = [lsp.leg.exit] if lsp.leg.exit and str(lsp.leg.exit) in stored else []
    return Budgets(
        {link: int(stored[str(link)][0]) for link in (*plan.all_links, *exits)},
        {link: float(stored[str(link)][1]) for link in plan.all_links},
        dict(zip(plan.ways, map(float, value["waits_ms"]), strict=True)),
    )


@dataclass
class Stored:
    """All that a store holds."""

    flows: list[Flow] = field(default_factory=list)
    links: dict[LinkId, LinkSettings] = field(default_factory=dict)
    hosts: list[Host] = field(default_factory=list)
    switches: set[int] = field(default_factory=set)
    _link_ids: dict[tuple[int, ...], LinkId] = field(default_factory=dict)

    @classmethod
    def parse(cls, records: Mapping[str, str]) -> "Stored":
        stored = cls()
        for key, text in sorted(records.items()):
            try:
                kind, name = key.split("/", 1)
                stored._add(kind, name, json.loads(text))
            except (ValueError, TypeError, LookupError) as error:
                cause = f"{type(error).__name__}: {str(error).splitlines()[0]}"
                detail = f"the stored record {key} is damaged ({cause}); restore a backup"
                raise StoreError(detail) from None
        return stored

    def _add(self, kind: str, name: str, value: Any) -> None:
        if kind == "flow":
            request, created_at = FlowRequest(**value["request"]), float(value["created_at"])
            flow = Flow(name, request, created_at, status=_status(value))
            lsps = value["lsps"] if "lsps" in value else map(_from_format_1, value["lanes"])
            flow.lsps = tuple(self._lsp(flow, *entry) for entry in enumerate(lsps))
            self.flows.append(flow)
        elif kind == "link":
            self.links[LinkId.parse(name)] = LinkSettings(**value)
        elif kind == "host":
            mac, vlan = split_host_id(name)
            self.hosts.append(Host(mac, Port(*value["port"]), list(value["addresses"]), vlan))
        elif kind == "switch":
            self.switches.add(int(name, 16))
        else:
            raise ValueError("no such kind of record")

    def _lsp(self, flow: Flow, direction: int, value: Any) -> Lsp:
        selector = flow.request.selectors()[direction]
        leg = Leg(selector, Port(*value["ingress"]), Port(*value["egress"]), value["dst_mac"])
        protection = None
        if "backup" in value:
            paths = self._path(value["backup"]), self._path(value["crankback"])
            protection = Protection(*paths, tuple(value["groups"]))
        lsp = Lsp(
            flow.id,
            leg,
            value["status"],
            self._path(value["primary"]),
            protection,
            flow.request.rate_bps,
            flow.request.meter_burst_bytes,
            value["meter"],
            flow.request.service,
        )
        if "budgets" in value:
            value = _from_format_2(lsp, value["budgets"])
        return replace(lsp, budgets=_budgets(lsp, value)) if "queues" in value else lsp

    def _path(self, hops: list[list[int]]) -> Path:
        links = []
        for hop in hops:
            ends = tuple(hop[:4])
            if ends not in self._link_ids:  # one object a link, however many flows cross it
                self._link_ids[ends] = LinkId(Port(*ends[:2]), Port(*ends[2:]))
            links.append(self._link_ids[ends])
        return Path(tuple(links), tuple(int(hop[4]) for hop in hops))
