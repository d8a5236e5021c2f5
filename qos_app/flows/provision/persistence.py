"""The stored form of flows, link settings, hosts and switches: one JSON text under each key.

This layout is a promise to users. A change needs a new `FORMAT_VERSION` and a migration.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from pydantic_core import to_json

from qos_app.flows.model.flow import Flow
from qos_app.flows.model.lsp import Budget, Leg, Lsp, Path, Protection
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.model.state import Phase, Status
from qos_app.flows.provision.reservations import GROUPS, to_bps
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
        value["budgets"] = {str(link): budget for link, budget in lsp.budgets.items()}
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
        rate_bps, burst_bytes = to_bps(flow.request.bandwidth_mbps), flow.request.meter_burst_bytes
        primary = self._path(value["primary"])
        budgets = {LinkId.parse(x): Budget(*b) for x, b in value.get("budgets", {}).items()}
        return Lsp(
            flow.id,
            leg,
            value["status"],
            primary,
            protection,
            rate_bps,
            burst_bytes,
            value["meter"],
            flow.request.isolated,
            budgets,
        )

    def _path(self, hops: list[list[int]]) -> Path:
        links = []
        for hop in hops:
            ends = tuple(hop[:4])
            if ends not in self._link_ids:  # one object a link, however many flows cross it
                self._link_ids[ends] = LinkId(Port(*ends[:2]), Port(*ends[2:]))
            links.append(self._link_ids[ends])
        return Path(tuple(links), tuple(int(hop[4]) for hop in hops))
