"""Which numbers a link may carry, and how they add up along a path.

Solvers only ever add. Loss multiplies, so they see it as -log(1 - loss).
"""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qos_app.routing.errors import RoutingError
from qos_app.routing.route import Edge
from qos_app.routing.tolerance import NARROW, as_meant

Floats = NDArray[np.float64]

HOPS = "hops"
LOSS = "loss"
CAPACITY = "capacity"
STANDARD = ("delay", "cost", "jitter", LOSS, CAPACITY)

# Stands for -log(0), since solvers read infinity as "no link". Every loss below 1 maps to less
# than 37, and this maps back to exactly 1.
_TOTAL_LOSS = 50.0


def is_number(value: object) -> bool:
    kind = type(value)
    return kind is float or kind is int or (kind is not bool and isinstance(value, Real))


def checked_column(name: str, values: ArrayLike, edges: Sequence[Edge]) -> Floats:
    """A private copy of one metric's values, one for each of `edges`."""
    if name == HOPS:
        raise RoutingError("metric 'hops' is built in and cannot be set")
    try:
        column = np.array(_widened(values), dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise RoutingError(f"metric {name!r} must hold numbers: {error}") from None
    if column.shape != (len(edges),):
        raise RoutingError(
            f"metric {name!r} needs one value for each of {len(edges)} edges, "
            f"but has shape {column.shape}"
        )
    # The cap on other metrics keeps every sum and product in a solver finite.
    most = {LOSS: 1.0, CAPACITY: math.inf}.get(name, 1e100)
    valid = (column >= 0) & (column <= most)
    if not valid.all():
        first = int(valid.argmin())
        limited = name == LOSS or most < column[first] < math.inf
        wanted = f"between 0 and {most:g}" if limited else "finite and not negative"
        raise RoutingError(
            f"edge {edges[first]!r} has {name} {column[first]:g}; it must be {wanted}"
        )
    return column


def _widened(values: Any) -> Any:
    if isinstance(values, list | tuple):
        kinds = {kind.__name__ for kind in set(map(type, values))}
        return values if kinds.isdisjoint(NARROW) else list(map(as_meant, values))
    array = np.asarray(values)
    return array.astype(str) if array.dtype.type.__name__ in NARROW else array


def additive(name: str, column: Floats) -> Floats:
    """The values of a metric in the form that adds up."""
    if name != LOSS:
        return column
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-column), _TOTAL_LOSS)


def additive_loss(bound: float) -> float:
    """A bound on loss in the form that adds up; infinite if no path can break it."""
    return -math.log1p(-bound) if bound < 1 else math.inf


def loss_from_sum(total: float) -> float:
    return -math.expm1(-total)
