"""QoS routing: constrained path solvers, and an SDN controller that keeps flows inside bounds."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qos_app.routing import Graph, find_path, pareto_frontier
    from qos_app.simulator.api import simulate
    from qos_app.topology import load_topology

__all__ = ["Graph", "find_path", "load_topology", "pareto_frontier", "simulate"]

_MODULES = {"load_topology": "topology", "simulate": "simulator.api"}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `qos --help` does not wait for numba and networkx.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES.get(name, 'routing')}"), name)
