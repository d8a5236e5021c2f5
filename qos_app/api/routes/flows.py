"""Flows, and the questions that can be asked before requesting one."""

import asyncio
import logging
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response

from qos_app.api import schemas
from qos_app.api.answers import internal_error, json_response, problem_view
from qos_app.api.inputs import Batch, Item, Selection, check_item
from qos_app.api.paging import MAX_LIMIT, STRIDE, After, Limit, listing, page
from qos_app.api.service import manager_of
from qos_app.api.spec import answers
from qos_app.api.views import flow_view, preview_view, route_view
from qos_app.flows.errors import FlowError, Invalid
from qos_app.flows.manager import FlowManager
from qos_app.flows.model.flow import Flow
from qos_app.flows.model.request import FLOW_ID_PATTERN, FlowRequest
from qos_app.flows.model.state import State
from qos_app.network.ids import DPID_PATTERN, LINK_PATTERN, LinkId

log = logging.getLogger("qos_app")
router = APIRouter(prefix="/v1", tags=["flows"])

FlowInPath = Annotated[str, Path(alias="id", examples=["voice"])]
NewFlowInPath = Annotated[str, Path(alias="id", pattern=FLOW_ID_PATTERN, examples=["voice"])]
DryRunOf = Annotated[
    str | None,
    Query(alias="id", pattern=FLOW_ID_PATTERN, description="Answer as `PUT /v1/flows/{id}` would"),
]
Outcome = tuple[Flow, bool] | FlowError  # a flow, and whether it is new


@router.post("/flows", status_code=201, **answers(schemas.Flow, 409))
async def admit_flow(http: Request, request: FlowRequest) -> Response:
    """Answers once the flow is stored and every switch has confirmed its rules."""
    manager = manager_of(http)
    return _one(manager, await manager.admit(request), created=True)


@router.get("/flows", **answers(schemas.Page[schemas.Flow]))
async def list_flows(
    http: Request,
    state: State | None = None,
    link: Annotated[
        str | None, Query(pattern=f"^{LINK_PATTERN}$", description="On this link, either way")
    ] = None,
    switch: Annotated[
        str | None, Query(pattern=f"^{DPID_PATTERN}$", description="On a link of this switch")
    ] = None,
    q: Annotated[str, Query(max_length=200, description="Text in the id, name or addresses")] = "",
    after: After = "",
    limit: Limit = MAX_LIMIT,
) -> Response:
    """In the order of their ids."""
    manager = manager_of(http)
    flows: dict[str, Flow] = manager.flows
    if link:
        flows = {flow.id: flow for flow in manager.flows_on(LinkId.parse(link))}
    if switch:
        through = manager.flows_on(LinkId.all_of(int(switch, 16)))
        flows = {flow.id: flow for flow in through if flow.id in flows}
    if state or q:
        text = q.casefold()
        flows = {
            id_: flow
            for id_, flow in flows.items()
            if state in (None, flow.state) and (not text or text in _searchable(flow))
        }
    return await page(http, flows, partial(flow_view, manager.network), after, limit)


@router.post("/flows/batch", **answers(schemas.Page[schemas.BatchResult]))
async def admit_batch(http: Request, batch: Batch) -> Response:
    """Admits up to 1,000 flows. Each has its own result, in the order of the items."""
    manager = manager_of(http)
    items = await _check_items(batch.items)
    # Higher priorities start first, so that no item is admitted only to be displaced by another.
    order = sorted(range(len(items)), key=lambda place: -_priority(items[place]))
    attempts = {place: asyncio.create_task(_attempt(manager, items[place])) for place in order}
    outcomes = await asyncio.gather(*(attempts[place] for place in range(len(items))))
    return await listing(outcomes, partial(_result, manager), None)


@router.post("/flows/reoptimize", **answers(schemas.Reoptimized, 404))
async def reoptimize_flows(http: Request, selection: Selection | None = None) -> Response:
    """Moves flows to better paths where there are any, without losing a packet."""
    moved = await manager_of(http).reoptimize(selection.ids if selection else None)
    return json_response({"moved": [flow.id for flow in moved]})


@router.get("/flows/{id}", **answers(schemas.Flow, 404))
async def read_flow(http: Request, id_: FlowInPath) -> Response:
    manager = manager_of(http)
    return _one(manager, manager.get(id_))


@router.put("/flows/{id}", **answers(schemas.Flow, 201, 404, 409))
async def put_flow(http: Request, id_: NewFlowInPath, request: FlowRequest) -> Response:
    """Creates a flow under your id, or changes it. A change that is refused leaves it as it was."""
    manager = manager_of(http)
    return _one(manager, *await manager.put(id_, request))


@router.delete("/flows/{id}", status_code=204, **answers(None, 404))
async def remove_flow(http: Request, id_: FlowInPath) -> Response:
    await manager_of(http).remove(id_)
    return Response(status_code=204)


@router.post("/paths", **answers(schemas.Preview, 409))
async def preview_path(http: Request, request: FlowRequest, id_: DryRunOf = None) -> Response:
    """The path that this request would get, and who would make way. Nothing is changed."""
    manager = manager_of(http)
    decision = await manager.preview(request, id_)
    return json_response(preview_view(manager.network, request, decision))


@router.post("/frontier", **answers(schemas.Page[schemas.Route], 409))
async def find_frontier(http: Request, request: FlowRequest) -> Response:
    """Every best trade-off between delay and cost from `src` to `dst`, fastest first."""
    manager = manager_of(http)
    plans = await manager.frontier(request)
    return await listing(plans, partial(route_view, manager.network, request=request), None)


def _one(manager: FlowManager, flow: Flow, created: bool = False) -> Response:
    view = flow_view(manager.network, flow, history=True)
    if created:
        return json_response(view, 201, {"Location": f"/v1/flows/{flow.id}"})
    return json_response(view)


def _searchable(flow: Flow) -> str:
    request = flow.request
    return f"{flow.id}\n{request.name or ''}\n{request.src}\n{request.dst}".casefold()


async def _check_items(items: list[Any]) -> list[Item | Invalid]:
    checked = []
    ids: set[str] = set()
    for start in range(0, len(items), STRIDE):
        await asyncio.sleep(0)
        checked += [check_item(raw, ids) for raw in items[start : start + STRIDE]]
    return checked


def _priority(item: Item | FlowError) -> int:
    return item.request.priority if isinstance(item, Item) else 0


async def _attempt(manager: FlowManager, item: Item | FlowError) -> Outcome:
    if isinstance(item, FlowError):
        return item
    try:
        if item.id:
            return await manager.put(item.id, item.request)
        return await manager.admit(item.request), True
    except FlowError as problem:
        return problem
    except Exception:
        # The other items may have been admitted, and the caller has to learn of them.
        log.exception("internal error")
        return internal_error()


def _result(manager: FlowManager, outcome: Outcome) -> dict[str, Any]:
    if isinstance(outcome, FlowError):
        return {"status": outcome.status, "problem": problem_view(outcome)}
    flow, created = outcome
    return {"status": 201 if created else 200, "flow": flow_view(manager.network, flow)}
