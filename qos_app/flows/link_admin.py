"""What an operator may set on a link: its cost, capacity and risk groups, and a drain."""

import asyncio
from dataclasses import dataclass, field, replace
from typing import Any

from qos_app.events import Events
from qos_app.flows.errors import NotFound, Refusal
from qos_app.flows.gate import Gate
from qos_app.flows.model.faults import Fault
from qos_app.flows.model.flow import Flow, FlowTable
from qos_app.flows.monitor import Assessment
from qos_app.flows.provision.persistence import link_record
from qos_app.flows.provision.reservations import Reservations
from qos_app.flows.provision.store_writer import StoreWriter
from qos_app.flows.reroute import Rerouter
from qos_app.network.ids import HOSTS, LinkId, Port, dpid_text
from qos_app.network.links import Link, LinkSettings
from qos_app.network.model import Network
from qos_app.tasks import map_in_portions


@dataclass(slots=True)
class LinkAdmin:
    flows: FlowTable
    network: Network
    reservations: Reservations
    writer: StoreWriter
    rerouter: Rerouter
    gate: Gate
    events: Events
    _configuring: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def configure(self, link_id: LinkId, **changes: Any) -> Link | None:
        """Change fields of `LinkSettings`; None restores a default. Returns the link, if live.

        `drained` and `srlgs` hold for both directions. A drain returns once each flow that can
        leave has left. A cable that is unplugged is still known by its settings.
        `LinkId.all_of` drains a whole switch.
        """
        async with self.gate:
            async with self._configuring:
                is_known = link_id in self.network.links or link_id in self.network.link_settings
                if not (is_known or link_id.is_whole_switch):
                    raise NotFound("unknown_link", f"There is no link {link_id}, or it is down.")
                of_cable = {x: changes[x] for x in changes.keys() & {"drained", "srlgs"}}
                await self._configure(link_id, changes, of_cable)
            if changes.get("drained"):
                await self._drain(link_id)
            return self.network.links.get(link_id)

    async def configure_port(self, port: Port, **changes: Any) -> None:
        """The same for the link between a port and its hosts. A capacity holds both ways."""
        async with self.gate, self._configuring:
            link_id = LinkId(port, HOSTS)
            if not self.network.port(port) and link_id not in self.network.link_settings:
                raise NotFound("unknown_port", f"There is no port {port}.")
            if port in self.network.leaving:
                detail = f"Port {port} leads to a switch; change its link instead."
                raise Refusal("not_a_host_port", detail, link=str(self.network.leaving[port].id))
            of_cable = {name: changes[name] for name in changes.keys() & {"capacity_mbps"}}
            await self._configure(link_id, changes, of_cable)

    def flows_on(self, link_id: LinkId) -> list[Flow]:
        """The flows with a primary or a backup path over either direction of the link."""
        ways = self.network.both_ways(link_id)
        flows = (self.flows[id_] for id_ in self._holders(link_id) if id_ in self.flows)
        return [flow for flow in flows if any(ways & {*lsp.links} for lsp in flow.lsps)]

    def _holders(self, link_id: LinkId) -> list[str]:
        ways = self.network.both_ways(link_id)
        return sorted({id_ for way in ways for id_ in self.reservations.flows_on(way)})

    async def _drain(self, link_id: LinkId) -> None:
        await self.flows.until_idle(self._holders(link_id))  # some may be moving onto it
        flows = sorted(self.flows_on(link_id), key=lambda flow: -flow.request.priority)
        backups_too = Assessment(due=frozenset({Fault.UNPROTECTED}))
        await map_in_portions(lambda flow: self.rerouter.repair(flow, backups_too), flows)

    async def _configure(
        self, link_id: LinkId, changes: dict[str, Any], of_cable: dict[str, Any]
    ) -> None:
        network, writer = self.network, self.writer
        ways = (link_id, link_id.reverse()) if of_cable else (link_id,)
        old = {way: network.link_settings.get(way, LinkSettings()) for way in ways}
        new = {way: replace(old[way], **of_cable) for way in ways}
        new[link_id] = replace(old[link_id], **changes)
        # In force before it is stored, so that no flow reserves capacity that is going.
        network.configure(new)
        resized = [
            way for way in ways if "capacity_mbps" in (changes if way == link_id else of_cable)
        ]
        if short := self.reservations.overbooked().intersection(resized):
            network.configure(old)
            reserved_mbps = max(map(self.reservations.reserved_mbps, short))
            detail = f"Flows have reserved {reserved_mbps:g} Mbit/s of this link."
            raise Refusal("capacity_below_reserved", detail)
        if unwritten := await writer.write(*(link_record(*item) for item in new.items())):
            network.configure(old)
            raise unwritten
        told = ", ".join(f"{name} {value}" for name, value in changes.items())
        if link_id.is_whole_switch:
            self.events.emit("switch.configured", dpid_text(link_id.src.dpid), told)
        else:
            self.events.emit("link.configured", link_id, told or "nothing changed")
