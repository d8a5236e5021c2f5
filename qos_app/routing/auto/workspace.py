"""The memory that a search works in. It is allocated once and lent to query after query."""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qos_app.routing.adjacency import Ints
from qos_app.routing.kernels.heap import ENTRY, Heap
from qos_app.routing.kernels.labels import LINK, Labels
from qos_app.routing.kernels.trees import QUEUE_MARGIN, Flags
from qos_app.routing.metrics import Floats

_TREES_PER_COLUMN = 10


_QUESTION = [
    ("source", "q"),
    ("target", "q"),
    ("time_limit", "d"),
    ("is_resumed", "q"),  # Whether the state holds a best path from an earlier run.
]
_ANSWER = [
    ("ending", "q"),
    ("hops", "q"),  # Of the best path so far; 0 for none.
    ("labels", "q"),
    ("settled", "q"),
    ("priced", "q"),  # How many priced trees there are.
]
_PROGRESS = [
    ("cost", "d"),  # Of the best path so far.
    ("cutoff", "d"),  # A path is worth finding only if it costs less than this.
    ("fence", "d"),  # Only paths that cost less than this are being looked for.
    ("min_improvement", "d"),  # The least by which a better path must be cheaper.
    ("deadline", "d"),
]

STATE = np.dtype(_QUESTION + _ANSWER + _PROGRESS, align=True)
"""One query. Compiled code sees a record. Python writes and reads its bytes, which is faster."""
QUESTION = struct.Struct("".join(code for _, code in _QUESTION))
ANSWER = struct.Struct(f"{QUESTION.size}x" + "".join(code for _, code in _ANSWER))

# A row of the simplex method: the basic variable's amount and cost, the row's dual value, and
# the entering variable's coefficient.
_ROW = np.dtype([(name, float) for name in ("amount", "cost", "dual", "entering")], align=True)


class Job(NamedTuple):
    state: np.void
    limits: Floats
    path: Ints


class Trees(NamedTuple):
    """Shortest-path trees toward the target: one for each column, and then the priced ones."""

    distance: Floats
    """`distance[tree, node]`. The lesser of it and `reach[tree]` is a lower bound."""
    reach: Floats
    arc: Ints
    price: Floats
    """`price[tree, column]`: what a priced tree charges for a unit of each column."""
    remainder: Floats
    """`remainder[node, column]`: the totals from a node on, along the newest priced tree.

    It is filled in as labels come to need it.
    """


class Scratch(NamedTuple):
    """What only growing a tree needs."""

    waiting: Ints
    """With `is_waiting`, a queue for each column's tree, and a last that priced trees share."""
    is_waiting: Flags
    batch: Ints
    priced_weight: Floats
    corridor: Floats
    """Under a fence, the distances with which a tree starts: 0 keeps it away from a node."""


class Master(NamedTuple):
    """The linear programme that sets prices."""

    candidate: Floats
    """`candidate[tree, column]`: the totals of a tree's path from the source."""
    inverse: Floats
    """The inverse of the basis."""
    row: NDArray[np.void]


class LabelPool(NamedTuple):
    labels: Labels
    heap: Heap
    kept: Ints
    """For each node, the newest of the labels that were expanded there."""


class Workspace(NamedTuple):
    trees: Trees
    scratch: Scratch
    master: Master
    pool: LabelPool


def new_workspace(nodes: int, edges: int, columns: int, capacity: int) -> Workspace:
    """Most of this is never written, and so never takes up memory."""
    count = columns * _TREES_PER_COLUMN
    labels = Labels(np.empty(capacity, LINK), np.empty((capacity, columns)), np.zeros(1, np.int64))
    return Workspace(
        Trees(
            distance=np.empty((count, nodes)),
            reach=np.empty(count),
            arc=np.empty((count, nodes), np.int32),
            price=np.empty((count, columns)),
            remainder=np.empty((nodes, columns)),
        ),
        Scratch(
            waiting=np.empty((columns + 1, nodes + QUEUE_MARGIN), np.int32),
            is_waiting=np.empty((columns + 1, nodes), np.int8),
            batch=np.empty(nodes, np.int32),
            priced_weight=np.empty(edges),
            corridor=np.empty(nodes),
        ),
        Master(np.empty((count, columns)), np.empty((columns, columns)), np.empty(columns, _ROW)),
        LabelPool(labels, np.empty(capacity + 1, ENTRY), np.empty(nodes, np.int32)),
    )
