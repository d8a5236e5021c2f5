"""`qos compare`: one question put to every algorithm."""

import time
from typing import TYPE_CHECKING, Any, NamedTuple

import typer

from qos_app.cli import options
from qos_app.cli.algorithms import one_run
from qos_app.cli.errors import Exit
from qos_app.cli.output import print_json, print_table, progress
from qos_app.cli.query import (
    Dst,
    QueryOptions,
    Src,
    TopologyOptions,
    as_document,
    caveat,
    grouped_options,
    path_text,
    with_unit,
)
from qos_app.routing.plugins.choice import choose_all

if TYPE_CHECKING:
    import networkx as nx

    from qos_app.routing import Graph, Route
    from qos_app.routing.route import Algorithm

_TIME_LIMIT_S = 10.0
# Under this, a first run may be mostly the loading of compiled code, and a second costs little.
_WORTH_REPEATING_S = 1.0


class AlgorithmResult(NamedTuple):
    algorithm: str
    route: "Route | None" = None
    time_ms: float | None = None
    refusal: str = ""


def register(app: typer.Typer) -> None:
    app.command()(grouped_options(compare))


def compare(
    source: TopologyOptions,
    src: Src,
    dst: Dst,
    question: QueryOptions,
    algorithm: options.Algorithms = None,
    param: options.Params = None,
    as_json: options.Json = False,
) -> None:
    """Put one question to every algorithm, or to those named, offline.

    Each gets 10 s unless --time-limit says otherwise.

    Example: qos compare europe London Milano --max-delay 14ms
    """
    from qos_app.routing import ALGORITHMS, Graph, find_path
    from qos_app.topology.network import NodeFinder

    choices = choose_all(algorithm or ALGORITHMS)
    network = source.load()
    nodes = NodeFinder(network)
    ends = nodes.find(src), nodes.find(dst)
    arguments = question.arguments(nodes)
    if question.time_limit is None:
        arguments["time_limit"] = _TIME_LIMIT_S
    graph = Graph.from_networkx(network)
    # A question that is bad in itself is reported once, not as each algorithm's refusal.
    find_path(graph, ends[0], ends[0], **arguments | {"via": ()})

    trials = []
    for choice in progress(choices, "Comparing"):
        with one_run(choice, param, [ends], question.seed) as solver:
            trials.append(_try(choice.name, solver, graph, ends, arguments))
    assumed = question.assumptions(network)
    if as_json:
        print_json([_as_document(trial, assumed) for trial in trials])
    else:
        _print_trials(trials, network, question)
        if assumed:
            typer.echo(caveat(network, assumed))
    raise typer.Exit(_exit_code(trials))


def _try(
    name: str,
    algorithm: "Algorithm",
    graph: "Graph",
    ends: tuple[str, str],
    arguments: dict[str, Any],
) -> AlgorithmResult:
    from qos_app.routing import RoutingError, find_path, warm_up

    warm_up(algorithm)
    routes, times = [], []
    for _ in range(3):
        started = time.perf_counter()
        try:
            routes.append(find_path(graph, *ends, algorithm=algorithm, **arguments))
        except RoutingError as error:
            return AlgorithmResult(name, refusal=str(error))
        times.append(time.perf_counter() - started)
        if times[-1] > _WORTH_REPEATING_S:
            break
    # The first route is what `qos route` would answer.
    return AlgorithmResult(name, routes[0], min(times) * 1000)


def _as_document(trial: AlgorithmResult, assumed: dict[str, int]) -> dict[str, Any]:
    if trial.route is None:
        return {"algorithm": trial.algorithm, "status": "skipped", "detail": trial.refusal}
    measured = {"time_ms": trial.time_ms, "work": dict(trial.route.work)}
    return {"algorithm": trial.algorithm} | as_document(trial.route, assumed) | measured


def _print_trials(
    trials: list[AlgorithmResult], network: "nx.MultiDiGraph", question: QueryOptions
) -> None:
    goal = question.minimize
    metrics = list(dict.fromkeys([goal, "delay", *question.bounds(), "hops"]))
    routes = [trial.route for trial in trials if trial.route]
    best = next((route.totals[goal] for route in routes if route.status == "optimal"), None)
    rows = []
    for name, route, time_ms, refusal in trials:
        sums = route.totals if route else {}
        gap = f"{sums[goal] / best - 1:+.1%}".replace("-0.0%", "+0.0%") if best and sums else None
        rows.append(
            [
                name,
                route.status if route else "skipped",
                *(with_unit(metric, sums.get(metric)) for metric in metrics),
                gap,
                with_unit("delay", time_ms),
                path_text(route, network) if route else refusal,
            ]
        )
    figures = [*metrics, "gap", "time"]
    print_table(["algorithm", "status", *figures, "path"], rows, right=figures)


def _exit_code(trials: list[AlgorithmResult]) -> Exit:
    statuses = {trial.route.status for trial in trials if trial.route}
    if "infeasible" in statuses:  # a proof, whatever an approximation found beyond the bound
        return Exit.REFUSED
    if not statuses:
        return Exit.BAD_INPUT
    return Exit.UNDECIDED if statuses == {"unknown"} else Exit.DONE
