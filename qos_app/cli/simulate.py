"""`qos simulate`: blocking against load, for each algorithm."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qos_app.cli import options
from qos_app.cli.algorithms import choose_all
from qos_app.cli.errors import Failure
from qos_app.cli.output import check_table_file, percent, print_json, print_table, progress_bar
from qos_app.cli.query import Source, assumptions, caveat, grouped_options, with_unit
from qos_app.units import BANDWIDTH, DURATION, NUMBER

if TYPE_CHECKING:
    import networkx as nx

    from qos_app.simulator.network import KnownNetwork
    from qos_app.simulator.summary import Result
    from qos_app.simulator.workload import ByDemand, ByWeight

_LOADS = (1e-6, 1e7)


@dataclass
class Terms:
    """What every request asks for."""

    max_delay: options.MaxDelay = None
    max_jitter: options.MaxJitter = None
    max_loss: options.MaxLoss = None
    max_hops: options.MaxHops = None
    minimize: options.Minimize = "cost"
    protect: Annotated[bool, typer.Option("--protect", help="Reserve a backup path too.")] = False

    def fields(self) -> dict[str, Any]:
        units = {"max_delay": "max_delay_ms", "max_jitter": "max_jitter_ms"}
        return {units.get(name, name): v for name, v in vars(self).items() if v is not None}


def register(app: typer.Typer) -> None:
    app.command()(grouped_options(simulate))


def simulate(
    source: Source,
    load: Annotated[
        list[float],
        options.amount(
            NUMBER, "ERLANGS", "--load", help="Two-way flows offered at a time. Repeatable."
        ),
    ],
    bandwidth: Annotated[
        list[float],
        options.amount(
            BANDWIDTH, "RATE", "--bandwidth", help="Of each flow. Repeat it for an even mix."
        ),
    ],
    terms: Terms,
    algorithm: options.Algorithms = None,
    demands: Annotated[
        str, typer.Option(metavar="FILE", help="How pairs are drawn: uniform, gravity or a file.")
    ] = "uniform",
    arrivals: Annotated[
        int, typer.Option(min=10, metavar="N", help="Counted, for each algorithm and load.")
    ] = 20_000,
    warm_up: Annotated[
        float, typer.Option(min=0, max=1000, metavar="N", help="Holding times before counting.")
    ] = 3,
    rearrange: Annotated[
        bool, typer.Option("--rearrange", help="Move flows to make room, as the controller does.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Of the requests.")] = 1,
    time_limit: Annotated[
        float | None,
        options.amount(DURATION, "TIME", "--time-limit", help="For one search.  [default: 2s]"),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Processes.  [default: one a core]")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw blocking, as .png, .svg or .pdf.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write results as .csv or .json."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Offer random requests to the controller's admission, and count the refusals. Offline.

    Example: qos simulate europe --load 200 --load 300 --bandwidth 100Mbps --plot blocking.png
    """
    from qos_app.settings import load_settings
    from qos_app.simulator.network import KnownNetwork
    from qos_app.simulator.study import Study
    from qos_app.simulator.workload import Workload

    _check(load, bandwidth, terms, output)
    if plot:
        from qos_app.simulator.plot import blocking_figure
        from qos_app.topology import draw

        draw.check_file(plot)
    algorithms = {choice.name: choice.reference for choice in choose_all(algorithm or ["auto"])}
    topology = source.load()
    known = KnownNetwork(topology)
    pairs = _pairs(demands, topology, known, source.encoding)
    workload = Workload(pairs, bandwidth, terms.fields(), seed)
    limit_s = load_settings({}).solver_time_limit_s if time_limit is None else time_limit
    loads = list(dict.fromkeys(load))
    study = Study(known, workload, algorithms, loads, arrivals, warm_up, limit_s, rearrange)
    with progress_bar("Simulating") as report:
        results = study.run(jobs, report)

    bounded = [
        name for name in ("delay", "jitter", "loss") if vars(terms)[f"max_{name}"] is not None
    ]
    assumed = assumptions(topology, [*bounded, terms.minimize, "capacity"])
    document: dict[str, object] = {"items": results, "seed": seed} | (
        {"assumed": assumed} if assumed else {}
    )
    if as_json:
        print_json(document)
    else:
        _print_results(results)
        if assumed:
            typer.echo(caveat(topology, assumed))
    if output:
        _write(output, document, results)
    if plot:
        draw.save(blocking_figure(results, topology.name), plot)


def _check(loads: list[float], bandwidths: list[float], terms: Terms, output: Path | None) -> None:
    from qos_app.flows.model.request import check_terms

    if not all(_LOADS[0] <= load <= _LOADS[1] for load in loads):
        raise Failure(f"--load must be above 0, and at most {_LOADS[1]:,.0f}")
    if not all(bandwidths):
        raise Failure("--bandwidth must be above 0")
    check_terms(terms.fields() | {"bandwidth_mbps": max(bandwidths)})
    if output:
        check_table_file(output)


def _pairs(
    demands: str, topology: "nx.MultiDiGraph", known: "KnownNetwork", encoding: str | None
) -> "ByWeight | ByDemand":
    from qos_app.simulator.workload import ByDemand, ByWeight
    from qos_app.topology.demands import load_demands

    if demands == "uniform":
        return ByWeight(dict.fromkeys(known.ends, 1))
    if demands == "gravity":
        return ByWeight(known.capacities_mbps())
    listed = load_demands(demands, topology, encoding)
    if unplugged := [end for demand in listed for end in demand[:2] if end not in known.dpids]:
        raise Failure(f'{demands}: host "{unplugged[0]}" is not plugged into a switch')
    return ByDemand([(known.dpids[src], known.dpids[dst], rate) for src, dst, rate in listed])


def _print_results(results: list["Result"]) -> None:
    def share(fraction: float) -> str:
        return percent(float(f"{fraction:.3g}"))

    def rounded(value: float | None) -> float | None:
        return value and round(value, 2)

    figures = ["blocking", "95% interval", "cost", "delay", "hops", "links", "busiest", "solve"]
    rows = [
        [
            result["algorithm"],
            result["load"],
            share(result["blocking"]),
            f"{share(result['blocking_low'])}..{share(result['blocking_high'])}",
            rounded(result["cost"]),
            with_unit("delay", rounded(result["delay_ms"])),
            rounded(result["hops"]),
            f"{result['utilization']:.0%}",
            f"{result['max_utilization']:.0%}",
            f"{result['solve_ms']:.2f} ms",
            ", ".join(f"{reason} {count}" for reason, count in result["reasons"].items()) or None,
        ]
        for result in results
    ]
    print_table(["algorithm", "load", *figures, "refusals"], rows, right=figures)


def _write(output: Path, document: object, results: list["Result"]) -> None:
    from qos_app.topology.errors import blame
    from qos_app.topology.text import write_csv, write_text

    if output.suffix.lower() == ".json":
        with blame(output):
            write_text(output, [json.dumps(document, indent=2, ensure_ascii=False), "\n"])
        return
    reasons = sorted({reason for result in results for reason in result["reasons"]})
    rows = [
        {name: value for name, value in result.items() if name != "reasons"}
        | {f"refused_{reason}": result["reasons"].get(reason, 0) for reason in reasons}
        for result in results
    ]
    write_csv(output, [rows[0], *(row.values() for row in rows)])
