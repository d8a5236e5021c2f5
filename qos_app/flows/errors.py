"""Why a call did not succeed. An error knows its HTTP status and its stable reason."""

from typing import Any


class FlowError(Exception):
    """`reason` is for programs, `detail` for people; `extra` joins them in the API's answer."""

    status = 500

    def __init__(self, reason: str, detail: str, **extra: Any) -> None:
        super().__init__(detail)
        self.reason = reason
        self.detail = detail
        self.extra = extra


class NotFound(FlowError):
    status = 404


class Refusal(FlowError):
    """The network cannot meet the request. May carry `best` values and a `suggestion`."""

    status = 409


def duplicate_of(flow_id: str) -> Refusal:
    return Refusal("duplicate_flow", f"Flow {flow_id} already carries these packets.", flow=flow_id)


class Invalid(FlowError):
    """The request makes no sense. Carries the `field` at fault."""

    status = 422


class Overloaded(FlowError):
    status = 429


class Unavailable(FlowError):
    """A switch or the store failed, and the call may be repeated.

    Nothing was changed, unless a write was on its way to etcd when the lead was lost.
    """

    status = 503


def not_leader() -> Unavailable:
    return Unavailable("not_leader", "This controller has lost the lead.")
