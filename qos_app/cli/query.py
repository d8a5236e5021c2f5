"""What the offline commands share: the options that name a network and pose a question on it."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qos_app.cli import options
from qos_app.cli.errors import Exit, Failure
from qos_app.cli.output import cell, percent
from qos_app.flows.model.metrics import METRICS
from qos_app.units import BANDWIDTH, DURATION, LOSS, NUMBER

if TYPE_CHECKING:
    import networkx as nx

    from qos_app.routing import Route
    from qos_app.topology.network import NodeFinder

EXITS = {"infeasible": Exit.REFUSED, "unknown": Exit.UNDECIDED}
_HOW_TO_READ = ("format", "encoding", "directed", "columns")

Src = Annotated[str, typer.Argument(metavar="SRC", help="The first node: a name, label or id.")]
Dst = Annotated[str, typer.Argument(metavar="DST", help="The last node.")]
Avoid = Annotated[
    list[str] | None,
    typer.Option("--avoid", metavar="NODE", help="Keep off a node, or a link as A--B. Repeatable."),
]
TimeLimit = Annotated[
    float | None,
    options.amount(DURATION, "TIME", "--time-limit", help="Stop searching after this, as in 2s."),
]


@dataclass
class TopologyOptions:
    topology: options.Topology
    format: Annotated[
        str | None,
        typer.Option("--format", metavar="NAME", help="The file's format, if it is misjudged."),
    ] = None
    encoding: Annotated[
        str | None,
        typer.Option("--encoding", metavar="NAME", help="The file's code page, as in cp1251."),
    ] = None
    directed: Annotated[
        bool | None,
        typer.Option(
            "--directed/--undirected",
            show_default=False,
            help="Whether an entry in the file is one direction, or a two-way link.",
        ),
    ] = None
    columns: Annotated[
        str | None,
        typer.Option(
            "--columns",
            metavar="LIST",
            help="What the columns hold: src,dst,delay:ms in order, or delay=rtt:us by name.",
        ),
    ] = None
    custom: Annotated[
        Path | None,
        typer.Option(
            "--custom", metavar="FILE", help="Run this Mininet script, in place of TOPOLOGY."
        ),
    ] = None
    topo: Annotated[
        str | None,
        typer.Option(
            "--topo", metavar="NAME[,ARGS]", help="The script's Topo, or Mininet's, as in tree,2,3."
        ),
    ] = None

    def load(self) -> "nx.MultiDiGraph":
        how: dict[str, Any] = {name: getattr(self, name) for name in _HOW_TO_READ}
        if self.custom is None and self.topo is None:
            from qos_app.topology import load_topology

            return load_topology(self.topology, **how)
        if given := [name for name, value in how.items() if value is not None]:
            raise Failure(f"--{given[0]} is for files, and does not go with --custom or --topo")
        from qos_app.lab.custom import load_topo

        return load_topo(self.custom, self.topo)


@dataclass
class QueryOptions:
    bound_flags: options.BoundFlags = field(default_factory=options.BoundFlags)
    bound: Annotated[
        list[str] | None,
        typer.Option(metavar="METRIC=N", help="Bound any metric, as in cost=20. Repeatable."),
    ] = None
    bandwidth: options.Bandwidth = None
    minimize: options.Minimize = "cost"
    avoid: Avoid = None
    via: Annotated[
        list[str] | None,
        typer.Option(metavar="NODE", help="Pass through a node. Repeatable, in order."),
    ] = None
    time_limit: TimeLimit = None
    epsilon: Annotated[
        float | None, typer.Option(metavar="N", help="Tolerance of rda, pda and dsa, as in 0.1.")
    ] = None
    k: Annotated[
        int | None, typer.Option("--k", metavar="N", help="Paths a heuristic keeps at each node.")
    ] = None
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="For rda, and for your own algorithm.")
    ] = None

    def bounds(self) -> dict[str, float]:
        bounds = dict(self.bound_flags)
        for text in self.bound or ():
            metric, equals, most = (part.strip() for part in text.partition("="))
            if not equals:
                raise Failure(f'--bound "{text}" lacks a value; write it as cost=20')
            if metric in bounds:
                raise Failure(f"{metric} is bounded twice")
            bounds[metric] = _KINDS.get(metric, NUMBER).parse(most)
        return bounds

    def assumptions(self, network: "nx.MultiDiGraph") -> dict[str, int]:
        asked = {"bounds": self.bounds(), "minimize": self.minimize, "bandwidth": self.bandwidth}
        return assumptions(network, deciding(asked))

    def arguments(self, nodes: "NodeFinder") -> dict[str, Any]:
        """The keyword arguments of `find_path`."""
        return {
            "bounds": self.bounds(),
            "minimize": self.minimize,
            "bandwidth": self.bandwidth,
            "avoid": avoided(self.avoid, nodes),
            "via": [nodes.find(name) for name in self.via or ()],
            "time_limit": self.time_limit,
            "epsilon": self.epsilon,
            "k": self.k,
            "seed": self.seed,
        }


_KINDS = {name: metric.quantity for name, metric in METRICS.items()} | {"capacity": BANDWIDTH}
_UNITS = {name: metric.unit for name, metric in METRICS.items()}
_UNITS |= {"capacity": "Mbit/s", "distance": "km"}


def avoided(names: list[str] | None, nodes: "NodeFinder") -> list[Any]:
    """The nodes and edges that --avoid names. A link is avoided in both directions."""
    items: list[Any] = []
    for name in names or ():
        if name in nodes.network or "--" not in name:
            items.append(nodes.find(name))
            continue
        a, b = (nodes.find(end) for end in name.split("--", 1))
        edges = [edge for edge in ((a, b), (b, a)) if nodes.network.has_edge(*edge)]
        if not edges:
            raise Failure(f'there is no link between "{a}" and "{b}" to avoid')
        items += edges
    return items


def totals(route: "Route") -> dict[str, float]:
    # Port numbers are numbers on every edge, which makes them metrics to the solver alone.
    return {name: total for name, total in route.totals.items() if not name.endswith("_port")}


def as_document(route: "Route", assumed: Mapping[str, int] | None = None) -> dict[str, Any]:
    document = {
        "status": route.status,
        "nodes": route.nodes,
        "edges": route.edges,
        "totals": totals(route),
    }
    return document | {"assumed": assumed} if assumed else document


def deciding(arguments: Mapping[str, Any]) -> list[str]:
    """The metrics on which the answer to these arguments of `find_path` depends."""
    width = ["capacity"] if arguments.get("bandwidth") else []
    return [*arguments["bounds"], arguments["minimize"], *width]


def assumptions(network: "nx.MultiDiGraph", metrics: Iterable[str]) -> dict[str, int]:
    """For each of these metrics that the topology leaves open, on how many links it does.

    A link off the path counts too: with its real value, the best path may be another.
    """
    assumed, derived = (network.graph.get(key, {}) for key in ("assumed", "derived"))
    counts = {name: assumed.get(name, 0) + derived.get(name, 0) for name in metrics}
    return {name: links for name, links in counts.items() if links}


def caveat(network: "nx.MultiDiGraph", assumed: Mapping[str, int]) -> str:
    """What to say beside an answer that rests on `assumptions`. Empty if there are none."""
    parts = []
    for name, links in assumed.items():
        derived = network.graph.get("derived", {}).get(name, 0)
        how = f" ({'all' if derived == links else f'{derived:,}'} from distance)" if derived else ""
        parts.append(f"the {name} of {links:,} link{'s' * (links != 1)}{how}")
    return f"This rests on assumed values: {', '.join(parts)}." if parts else ""


def with_unit(metric: str, value: float | None) -> str:
    if _KINDS.get(metric) is LOSS or value is None:
        return percent(value)
    return f"{cell(value)} {_UNITS.get(metric, '')}".rstrip()


def path_text(route: "Route", network: "nx.MultiDiGraph") -> str | None:
    """As in "a > b [1]> c", where [1] is the key of one of several parallel links."""
    steps = [
        f"[{key}]> {head}" if network.number_of_edges(tail, head) > 1 else f"> {head}"
        for tail, head, key in route.edges
    ]
    return " ".join([route.nodes[0], *steps]) if route.found else None


def _is_group(parameter: inspect.Parameter) -> bool:
    return is_dataclass(parameter.annotation) or parameter.annotation is options.BoundFlags


def _flattened(group: Callable[..., Any]) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(group).parameters.values():
        if _is_group(parameter):
            yield from _flattened(parameter.annotation)
        else:
            yield parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)


def _call(group: Callable[..., Any], given: Mapping[str, Any]) -> Any:
    arguments = {
        name: _call(parameter.annotation, given) if _is_group(parameter) else given[name]
        for name, parameter in inspect.signature(group).parameters.items()
    }
    return group(**arguments)


def grouped_options(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass, each field of which typer then sees as a parameter."""
    flat = list(_flattened(command))
    # How a file is read seldom matters, so that goes last in the help.
    flat.sort(key=lambda parameter: parameter.name in (*_HOW_TO_READ, "custom", "topo"))

    @wraps(command)
    def run(**given: Any) -> None:
        _call(command, given)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
