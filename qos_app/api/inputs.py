"""What callers send, other than a flow request."""

from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, SkipValidation, ValidationError

from qos_app.api.answers import invalid
from qos_app.api.body import MAX_MEMBERS
from qos_app.flows.errors import Invalid
from qos_app.flows.model.request import FLOW_ID_PATTERN, FlowRequest
from qos_app.network.queues import MARKS

FlowId = Annotated[str, Field(pattern=FLOW_ID_PATTERN)]


class _Input(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class BatchItem(FlowRequest):
    """A flow request. With an `id` it is a PUT, and so safe to repeat."""

    id: FlowId | None = None


class Item(NamedTuple):
    id: str | None
    request: FlowRequest


def check_item(raw: Any, ids: set[str]) -> Item | Invalid:
    """One item of a batch, or what is wrong with it. `ids` collects the ids of those before it."""
    try:
        id_ = None
        if isinstance(raw, dict) and "id" in raw:
            id_, raw = BatchItem.model_validate(raw).id, raw.copy()
            del raw["id"]
        request = FlowRequest.model_validate(raw)
    except ValidationError as error:
        return invalid(error.errors())
    if id_ in ids:
        return invalid([{"type": "repeated", "loc": ["id"], "msg": "an earlier item has this id"}])
    if id_:
        ids.add(id_)
    return Item(id_, request)


class Batch(_Input):
    # Each item is checked on its own later, so that a bad one does not fail the others.
    items: list[SkipValidation[BatchItem]] = Field(max_length=MAX_MEMBERS)


class Selection(_Input):
    ids: list[FlowId] | None = Field(
        None, max_length=MAX_MEMBERS, description="All flows if left out", examples=[["voice"]]
    )


class TraceRequest(_Input):
    """It has no fields."""


class PortChange(_Input):
    """What is left out stays as it is. Null returns a value to its default."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"capacity_mbps": 1000}]})

    capacity_mbps: float | None = Field(None, ge=0.001, le=1e9)
    queues: list[Annotated[int, Field(ge=0, le=max(MARKS))]] | None = Field(
        None, max_length=8, description="The queues that it has, in place of the switch's list"
    )


class LinkChange(PortChange):
    """What is left out stays as it is. Null returns a value to its default."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"base_cost": 10}]})

    base_cost: float | None = Field(None, ge=0, le=1e12)
    line_rate_mbps: float | None = Field(
        None, ge=0.001, le=1e9, description="The fastest that it can send, if its port is shaped"
    )
    srlgs: list[Annotated[str, Field(min_length=1, max_length=200)]] | None = Field(
        None, max_length=64, description="The shared-risk groups of both directions"
    )
    # Made by a factory so that the spec shows no default: leaving it out does not undrain.
    drained: bool = Field(
        default_factory=bool, description="Move flows off both directions, and keep new ones off"
    )


class SwitchChange(_Input):
    model_config = ConfigDict(json_schema_extra={"examples": [{"drained": False}]})

    drained: bool = Field(description="Move flows off all its links, and keep new ones off")
