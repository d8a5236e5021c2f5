"""A flow's class of service: the queues that it gets, and whether it must have a worst case."""

from enum import Enum, auto
from typing import NamedTuple

from qos_app.network import queues


class Budgeting(Enum):
    """Whether a path gets budgets: a place in the top queues, and with it a worst case."""

    NONE = auto()
    IF_ROOM = auto()
    REQUIRED = auto()  # inside the delay bound, or the path is not taken


class ServiceClass(NamedTuple):
    queue: int  # where it has no budgets
    budgeting: Budgeting
    joins_under_ms: float = 0.0  # unasked, it takes budgets only where waits are shorter than this


UNMETERED = ServiceClass(queues.PRIORITY, Budgeting.NONE)
RESERVED = ServiceClass(queues.PRIORITY, Budgeting.IF_ROOM, 10.0)
DELAY_BOUNDED = ServiceClass(queues.METERED, Budgeting.IF_ROOM, 50.0)
GUARANTEED = ServiceClass(queues.METERED, Budgeting.REQUIRED)
