"""What was discovered and measured, and what an operator may set on a link."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Path, Request, Response

from qos_app.api import schemas
from qos_app.api.answers import json_response
from qos_app.api.inputs import LinkChange, PortChange, SwitchChange
from qos_app.api.paging import MAX_LIMIT, After, Limit, page
from qos_app.api.service import manager_of
from qos_app.api.spec import answers
from qos_app.api.views import host_view, link_view, port_view, switch_view
from qos_app.flows.errors import NotFound
from qos_app.network.ids import DPID_PATTERN, LinkId, Port, dpid_text

router = APIRouter(prefix="/v1", tags=["network"])

DpidInPath = Annotated[str, Path(pattern=f"^{DPID_PATTERN}$", examples=["0000000000000001"])]
LinkInPath = Annotated[str, Path(alias="id", examples=["0000000000000001:2-0000000000000002:2"])]


@router.get("/switches", **answers(schemas.Page[schemas.Switch]))
async def list_switches(http: Request, after: After = "", limit: Limit = MAX_LIMIT) -> Response:
    """Those that are connected."""
    network = manager_of(http).network
    connected = {dpid_text(each.dpid): each for each in network.switches.values() if each.connected}
    return await page(http, connected, partial(switch_view, network), after, limit)


@router.patch("/switches/{dpid}", **answers(schemas.Switch, 204, 404))
async def change_switch(http: Request, dpid: DpidInPath, change: SwitchChange) -> Response:
    """Drains all its links, or ends that. It is stored, and holds for links that come up later."""
    manager, number = manager_of(http), int(dpid, 16)
    network = manager.network
    if number not in network.switches and not network.is_drained(number):
        raise NotFound("unknown_switch", f"There is no switch {dpid}.")
    await manager.configure_link(LinkId.all_of(number), drained=change.drained)
    if (switch := network.switches.get(number)) and switch.connected:
        return json_response(switch_view(network, switch))
    return Response(status_code=204)


@router.patch("/switches/{dpid}/ports/{port}", **answers(schemas.SwitchPort, 204, 404, 409))
async def change_port(
    http: Request,
    dpid: DpidInPath,
    port: Annotated[int, Path(ge=1, lt=1 << 32, examples=[1])],
    change: PortChange,
) -> Response:
    """Sets the capacity, both ways, or the queues of a port to hosts. The values are stored."""
    manager, at = manager_of(http), Port(int(dpid, 16), port)
    await manager.configure_port(at, **change.model_dump(exclude_unset=True))
    if state := manager.network.port(at):
        return json_response(port_view(manager.network, at.dpid, state))
    return Response(status_code=204)


@router.get("/hosts", **answers(schemas.Page[schemas.Host]))
async def list_hosts(http: Request, after: After = "", limit: Limit = MAX_LIMIT) -> Response:
    """Those that have sent a packet, or that a request has named."""
    return await page(http, manager_of(http).network.hosts.by_mac, host_view, after, limit)


@router.get("/links", **answers(schemas.Page[schemas.Link]))
async def list_links(http: Request, after: After = "", limit: Limit = MAX_LIMIT) -> Response:
    """Those that are up. Each direction is a link of its own."""
    manager = manager_of(http)
    links = {str(id_): link for id_, link in manager.network.links.items()}
    return await page(http, links, partial(link_view, manager), after, limit)


@router.get("/links/{id}", **answers(schemas.Link, 404))
async def read_link(http: Request, id_: LinkInPath) -> Response:
    manager = manager_of(http)
    link = manager.network.links.get(_parse(id_))
    if link is None:
        raise NotFound("unknown_link", f"There is no live link {id_}.")
    return json_response(link_view(manager, link))


@router.patch("/links/{id}", **answers(schemas.Link, 204, 404, 409))
async def change_link(http: Request, id_: LinkInPath, change: LinkChange) -> Response:
    """Sets or drains a link. The values are stored, and outlast the link going down."""
    manager = manager_of(http)
    link = await manager.configure_link(_parse(id_), **change.model_dump(exclude_unset=True))
    return json_response(link_view(manager, link)) if link else Response(status_code=204)


@router.post("/links/{id}/release", status_code=204, **answers(None, 404))
async def release_link(http: Request, id_: LinkInPath) -> Response:
    """Ends the hold on a cable that kept failing, and forgets its failures."""
    network, link = manager_of(http).network, _parse(id_)
    if link not in network.links and not network.damping.is_held(link):
        raise NotFound("unknown_link", f"There is no live or held link {id_}.")
    network.release(link)
    return Response(status_code=204)


def _parse(text: str) -> LinkId:
    try:
        link = LinkId.parse(text)
    except ValueError:
        raise NotFound("unknown_link", "A link's id has the form DPID:PORT-DPID:PORT.") from None
    if link.is_whole_switch:
        raise NotFound("unknown_link", f"There is no link {link}.")
    return link
