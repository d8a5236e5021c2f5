"""Where a flow's packets really go."""

from fastapi import APIRouter, Request, Response

from qos_app.api import schemas
from qos_app.api.answers import json_response
from qos_app.api.inputs import TraceRequest
from qos_app.api.routes.flows import FlowInPath
from qos_app.api.service import Service, manager_of
from qos_app.api.spec import answers
from qos_app.flows.model.trace import Trace
from qos_app.network.ids import dpid_text

router = APIRouter(prefix="/v1", tags=["flows"])


@router.post("/flows/{id}/trace", **answers(schemas.Traces, 404))
async def trace_flow(http: Request, id_: FlowInPath, _: TraceRequest | None = None) -> Response:
    """Sends one of the flow's packets through the switches' tables. It never reaches a host."""
    service: Service = http.app.state.service
    views = map(_view, await service.trace(manager_of(http).get(id_)))
    return json_response({"forward": next(views, None), "reverse": next(views, None)})


def _view(trace: Trace) -> schemas.Trace:
    return {
        "switches": list(map(dpid_text, trace.switches)),
        "links": list(map(str, trace.links)),
        "intended_switches": list(map(dpid_text, trace.lsp.switches)),
        "as_intended": trace.as_intended,
        "outcome": trace.outcome,
        "detail": trace.detail,
        "foreign_rules": [
            {
                "switch": dpid_text(rule.dpid),
                "table": rule.table,
                "priority": rule.priority,
                "cookie": hex(rule.cookie),
            }
            for rule in trace.foreign_rules
        ],
    }
