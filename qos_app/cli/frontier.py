"""`qos frontier`: every best trade-off between delay and cost."""

from pathlib import Path
from typing import Annotated

import typer

from qos_app.cli import options
from qos_app.cli.errors import Exit
from qos_app.cli.output import print_json, print_table, remark
from qos_app.cli.query import (
    Avoid,
    Dst,
    Src,
    TimeLimit,
    TopologyOptions,
    as_document,
    assumptions,
    avoided,
    caveat,
    grouped_options,
    path_text,
    with_unit,
)
from qos_app.cli.route import why_infeasible


def register(app: typer.Typer) -> None:
    app.command()(grouped_options(frontier))


def frontier(
    source: TopologyOptions,
    src: Src,
    dst: Dst,
    max_delay: options.MaxDelay = None,
    bandwidth: options.Bandwidth = None,
    minimize: options.Minimize = "cost",
    avoid: Avoid = None,
    time_limit: TimeLimit = None,
    algorithm: Annotated[
        str, typer.Option(metavar="NAME", help="pareto1, pareto2 or dp.")
    ] = "pareto2",
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw them, as .png, .svg or .pdf.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """List every best trade-off of delay and cost, offline.

    Example: qos frontier europe London Milano --plot frontier.png
    """
    from qos_app.routing import Graph, pareto_frontier
    from qos_app.topology.network import NodeFinder

    if plot:
        from qos_app.topology import draw

        draw.check_file(plot)
    network = source.load()
    nodes = NodeFinder(network)
    ends = nodes.find(src), nodes.find(dst)
    graph = Graph.from_networkx(network)
    kept_off = avoided(avoid, nodes)
    routes = pareto_frontier(
        graph,
        *ends,
        max_delay=max_delay,
        minimize=minimize,
        algorithm=algorithm,
        bandwidth=bandwidth,
        avoid=kept_off,
        time_limit=time_limit,
    )
    assumed = assumptions(network, ["delay", minimize, *(["capacity"] if bandwidth else [])])
    if as_json:
        print_json([as_document(route, assumed) for route in routes])
    elif routes:
        metrics = list(dict.fromkeys(["delay", minimize, "hops"]))
        rows = [
            [*(with_unit(name, route.totals[name]) for name in metrics), path_text(route, network)]
            for route in routes
        ]
        print_table([*metrics, "path"], rows, right=metrics)
    if assumed and not (as_json and routes):
        typer.echo(caveat(network, assumed), err=not routes)
    if plot and routes:
        draw.save(draw.frontier_figure(routes, minimize), plot)
    if any(route.status != "optimal" for route in routes):
        remark("The search was cut short, so slower and cheaper paths may be missing.")
        raise typer.Exit(Exit.UNDECIDED)
    if not routes:
        bounds = {} if max_delay is None else {"delay": max_delay}
        asked = {"bounds": bounds, "bandwidth": bandwidth, "avoid": kept_off, "via": None}
        remark(f"infeasible: {why_infeasible(graph, ends, asked)['detail']}")
        raise typer.Exit(Exit.REFUSED)
