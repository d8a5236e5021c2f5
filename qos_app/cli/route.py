"""`qos route`: the best path in a topology file, with no controller."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qos_app.cli import options
from qos_app.cli.algorithms import OWN_TIME_LIMIT_S, one_run
from qos_app.cli.errors import Exit, Failure
from qos_app.cli.output import print_json, print_table, remark
from qos_app.cli.query import (
    EXITS,
    QueryOptions,
    TopologyOptions,
    as_document,
    caveat,
    grouped_options,
    totals,
    with_unit,
)
from qos_app.flows.model.metrics import MEASURED
from qos_app.routing.plugins.choice import AlgorithmChoice, choose

if TYPE_CHECKING:
    import networkx as nx

    from qos_app.routing import Graph, Route

_MEANINGS = {
    "optimal": "inside every bound, and proven best",
    "feasible": "inside every bound, not proven best",
    "approximate": "no more expensive than the best, and over the bound by at most epsilon",
}


def register(app: typer.Typer) -> None:
    app.command()(grouped_options(route))


def route(
    source: TopologyOptions,
    question: QueryOptions,
    src: Annotated[
        str | None, typer.Argument(metavar="SRC", help="The first node: a name, label or id.")
    ] = None,
    dst: Annotated[str | None, typer.Argument(metavar="DST", help="The last node.")] = None,
    algorithm: options.OfflineAlgorithm = "auto",
    param: options.Params = None,
    requests: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Answer each row of a list or traffic matrix, not SRC DST."
        ),
    ] = None,
    matrix: options.Matrix = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write answers as .csv or .json."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Find the cheapest path inside the bounds, offline.

    Example: qos route topozoo/Abilene Seattle "New York" --max-delay 25ms
    """
    choice = choose(algorithm)
    if choice.code and question.time_limit is None:
        question.time_limit = OWN_TIME_LIMIT_S
    if requests is not None:
        if src is not None:
            raise Failure("give SRC and DST, or --requests, but not both")
        from qos_app.cli.batch import answer_requests

        code = answer_requests(source, question, choice, param, requests, matrix, output, as_json)
        raise typer.Exit(code)
    if src is None or dst is None:
        raise Failure("give SRC and DST, or a file of them with --requests")
    if matrix is not None:
        raise Failure("--matrix goes with --requests")
    if output is not None:
        raise Failure("--output goes with --requests; for one route, use --json")

    network = source.load()
    answer, why_not = ask(network, src, dst, question, choice, param)
    assumed = question.assumptions(network)
    if as_json:
        print_json(as_document(answer, assumed) | why_not)
    else:
        typer.echo(f"{answer.status}: {why_not.get('detail') or _MEANINGS[answer.status]}")
        if assumed:
            typer.echo(caveat(network, assumed))
        if answer.found:
            _print_route(answer, network, question)
    if answer.status == "approximate":
        for metric, most in question.bounds().items():
            if answer.totals[metric] > most:
                remark(f"This path is over the {metric} bound of {with_unit(metric, most)}.")
    raise typer.Exit(EXITS.get(answer.status, Exit.DONE))


def ask(
    network: "nx.MultiDiGraph",
    src: str,
    dst: str,
    question: QueryOptions,
    choice: AlgorithmChoice,
    params: list[str] | None = None,
) -> tuple["Route", dict[str, Any]]:
    """The route, and if there is no path, a `detail` and the `best` that could be had."""
    from qos_app.topology.network import NodeFinder

    nodes = NodeFinder(network)
    ends = nodes.find(src), nodes.find(dst)
    arguments = question.arguments(nodes)

    from qos_app.routing import Graph, find_path  # after the names: a slip need not wait for numba

    graph = Graph.from_networkx(network)
    with one_run(choice, params, [ends], question.seed) as algorithm:
        answer = find_path(graph, *ends, algorithm=algorithm, **arguments)
    if answer.status == "infeasible":
        return answer, why_infeasible(graph, ends, arguments)
    if answer.status == "unknown":
        advice = "allow more time" if algorithm == "auto" else "--algorithm auto is exact"
        return answer, {
            "detail": f"No path inside the bounds was found, and none is ruled out; {advice}."
        }
    return answer, {}


def why_infeasible(
    graph: "Graph", ends: tuple[str, str], arguments: dict[str, Any]
) -> dict[str, Any]:
    from qos_app.routing import find_path, within

    limits = {name: arguments[name] for name in ("bandwidth", "avoid", "via") if arguments[name]}
    if not find_path(graph, *ends, **limits).found:
        flags = " and ".join(f"--{name}" for name in limits)
        reason = f" with this {flags}" if find_path(graph, *ends).found else ""
        return {"detail": f"No path leads from {ends[0]} to {ends[1]}{reason}.", "best": {}}
    bounds = arguments["bounds"]
    best = {name: find_path(graph, *ends, minimize=name, **limits).totals[name] for name in bounds}
    broken = [
        f"The {'fewest hops of any path are' if name == 'hops' else f'least {name} of any path is'}"
        f" {with_unit(name, best[name])}; the bound is {with_unit(name, most)}."
        for name, most in bounds.items()
        if not within(best[name], most)
    ]
    detail = " ".join(broken) or "Each bound can be met alone, but no path meets them all."
    return {"detail": detail, "best": best}


def _print_route(answer: "Route", network: "nx.MultiDiGraph", question: QueryOptions) -> None:
    asked = [name for name in (question.minimize, *question.bounds()) if name != "hops"]
    measured = [metric.name for metric in MEASURED if metric.name in answer.totals]
    metrics = list(dict.fromkeys(["delay", "cost", *measured, *asked, "capacity"]))
    edges = [network.edges[edge] for edge in answer.edges]
    summed = totals(answer) | {"capacity": min((edge["capacity"] for edge in edges), default=None)}
    rows = [
        [hop, tail, head + (f" [{key}]" if network.number_of_edges(tail, head) > 1 else "")]
        + [with_unit(name, values[name]) for name in metrics]
        for hop, ((tail, head, key), values) in enumerate(zip(answer.edges, edges, strict=True), 1)
    ]
    whole = ["all", answer.nodes[0], answer.nodes[-1]]
    rows.append(whole + [with_unit(name, summed[name]) for name in metrics])
    typer.echo()
    print_table(["hop", "from", "to", *metrics], rows, right=metrics)
