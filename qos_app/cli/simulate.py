"""`qos simulate`: blocking against load, for each algorithm."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qos_app.cli import options
from qos_app.cli.errors import Failure
from qos_app.cli.output import (
    check_table_file,
    percent,
    print_json,
    print_table,
    progress_bar,
    remark,
)
from qos_app.cli.query import TopologyOptions, assumptions, caveat, grouped_options, with_unit
from qos_app.flows.model.metrics import BOUNDED
from qos_app.routing.plugins.context import parse_params
from qos_app.units import BANDWIDTH, DURATION, NUMBER

if TYPE_CHECKING:
    import networkx as nx

    from qos_app.simulator.summary import Result

# For a flag whose name lacks the unit: the name of its term.
_TERMS = {
    **{f"max_{metric.name}": metric.bound_field for metric in BOUNDED},
    "bandwidth": "bandwidth_mbps",
    "burst": "burst_bytes",
}
_SWITCHES = ("protect", "guarantee", "one_way")
_READERS: dict[str, Any] = {
    "bandwidth": BANDWIDTH.parse,
    "share": NUMBER.parse,
    **{f"max_{x.name}": x.quantity.parse if x.decimals else int for x in BOUNDED},
    "minimize": str,
    "burst": int,
}


@dataclass
class Terms:
    """What every request asks for."""

    bound_flags: options.BoundFlags
    minimize: options.Minimize = "cost"
    protect: Annotated[bool, typer.Option("--protect", help="Reserve a backup path too.")] = False
    guarantee: Annotated[
        bool, typer.Option("--guarantee", help="Keep the worst case inside --max-delay.")
    ] = False
    burst: Annotated[int | None, typer.Option(metavar="BYTES", help="The meter's burst.")] = None
    one_way: Annotated[
        bool, typer.Option("--one-way", help="Ask for no path in the other direction.")
    ] = False

    def fields(self) -> dict[str, Any]:
        given = {_TERMS.get(name, name): value for name, value in vars(self).items()}
        given |= given.pop("bound_flags").fields()
        return {name: value for name, value in given.items() if value is not None}


def register(app: typer.Typer) -> None:
    app.command()(grouped_options(simulate))


def simulate(
    source: TopologyOptions,
    load: Annotated[
        list[float],
        options.amount(NUMBER, "ERLANGS", "--load", help="Flows offered at a time. Repeatable."),
    ],
    terms: Terms,
    bandwidth: Annotated[
        list[float] | None,
        options.amount(
            BANDWIDTH, "RATE", "--bandwidth", help="Of each flow. Repeat it for an even mix."
        ),
    ] = None,
    classes: Annotated[
        list[str] | None,
        typer.Option(
            "--class",
            metavar="NAME:TERMS",
            help="As in voice:bandwidth=1Mbps,max-delay=20ms,share=3. Repeatable.",
        ),
    ] = None,
    algorithm: options.Algorithms = None,
    baseline: options.Baseline = None,
    param: options.Params = None,
    demands: Annotated[
        str, typer.Option(metavar="FILE", help="How pairs are drawn: uniform, gravity or a file.")
    ] = "uniform",
    matrix: options.Matrix = None,
    arrivals: Annotated[
        int, typer.Option(min=10, metavar="N", help="Counted, for each algorithm and load.")
    ] = 20_000,
    runs: Annotated[
        int, typer.Option(min=2, metavar="N", help="Independent runs that share the arrivals.")
    ] = 10,
    warm_up: Annotated[
        float, typer.Option(min=0, max=1000, metavar="N", help="Holding times before counting.")
    ] = 3,
    rearrange: Annotated[
        bool, typer.Option("--rearrange", help="Move flows to make room, as the controller does.")
    ] = False,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="Of the requests and of your algorithm.")
    ] = 1,
    time_limit: Annotated[
        float | None,
        options.amount(DURATION, "TIME", "--time-limit", help="For one search.  [default: 2s]"),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Processes.  [default: one a core]")
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw blocking, as .png, .svg or .pdf.")
    ] = None,
    title: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Of the plot.  [default: the topology's name]"),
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
    from qos_app.simulator import api
    from qos_app.simulator.workload import LOADS

    if not all(LOADS[0] <= each <= LOADS[1] for each in load):
        raise Failure(f"--load must be above 0, and at most {LOADS[1]:,.0f}")
    if not (all(bandwidth) if bandwidth else classes):
        raise Failure("--bandwidth must be above 0" if bandwidth else "give --bandwidth or --class")
    if output:
        check_table_file(output)
    if plot:
        from qos_app.simulator.plot import blocking_figure
        from qos_app.topology import draw

        draw.check_file(plot)
    by_class, topology = _read_classes(classes or []), source.load()
    with progress_bar("Simulating") as report:
        results = api.simulate(
            topology,
            load,
            bandwidth or (),
            algorithm or "auto",
            baseline=baseline,
            params=parse_params(param or ()),
            classes=by_class,
            demands=demands,
            matrix=matrix,
            encoding=source.encoding,
            arrivals=arrivals,
            runs=runs,
            warm_up=warm_up,
            rearrange=rearrange,
            seed=seed,
            time_limit_s=time_limit,
            jobs=jobs,
            cluster=cluster,
            progress=report,
            **terms.fields(),
        )

    assumed = _assumed(topology, [terms.fields() | own for own in by_class.values() or [{}]])
    document: dict[str, object] = {"items": results, "seed": seed} | (
        {"assumed": assumed} if assumed else {}
    )
    if as_json:
        print_json(document)
    else:
        _print_results(results)
        if assumed:
            typer.echo(caveat(topology, assumed))
    if not terms.one_way:
        _remark_on_one_way_links(topology, results)
    if output:
        _write(output, document, results)
    if plot:
        draw.save(blocking_figure(results, topology.name if title is None else title), plot)


def _read_classes(texts: list[str]) -> dict[str, dict[str, Any]]:
    classes: dict[str, dict[str, Any]] = {}
    for text in texts:
        name, _, listed = (part.strip() for part in text.partition(":"))
        try:
            if not name or "=" in name:
                raise ValueError("begin with a name, as in voice:bandwidth=1Mbps")
            if name in classes:
                raise ValueError("another class has this name")
            classes[name] = dict(map(_read_term, filter(None, listed.split(","))))
        except ValueError as error:
            raise Failure(f'--class "{text}": {error}') from None
    return classes


def _read_term(text: str) -> tuple[str, Any]:
    flag, equals, value = (part.strip() for part in text.partition("="))
    name = flag.replace("-", "_")
    if name in _SWITCHES and not equals:
        return name, True
    if name not in _READERS or not equals:
        known = ", ".join([*(f"{each}=" for each in _READERS), *_SWITCHES]).replace("_", "-")
        raise ValueError(f'"{text}" is not one of {known}')
    return _TERMS.get(name, name), _READERS[name](value)


def _assumed(topology: "nx.MultiDiGraph", classes: list[dict[str, Any]]) -> dict[str, int]:
    bounded = [x.name for x in BOUNDED if any(x.bound_field in terms for terms in classes)]
    return assumptions(topology, [*bounded, *(terms["minimize"] for terms in classes), "capacity"])


def _remark_on_one_way_links(topology: "nx.MultiDiGraph", results: list["Result"]) -> None:
    if any("no_connectivity" in result["reasons"] for result in results) and not all(
        topology.has_edge(head, tail) for tail, head in topology.edges()
    ):
        remark("Some links are one-way, and a request needs a way back unless you give --one-way.")


def _print_results(results: list["Result"]) -> None:
    """With several classes of request, each has a row below that of all requests."""
    rows = []
    for result in results:
        by_class = result["classes"] if len(result["classes"]) > 1 else {}
        start = {"algorithm": result["algorithm"], "load": result["load"]}
        of_all = start | ({"class": "all"} if by_class else {}) | _cells(result)
        of_all["links"] = f"{result['utilization']:.0%}"
        of_all["busiest"] = f"{result['max_utilization']:.0%}"
        of_all["solve"] = f"{result['solve_ms']:.2f} ms"
        rows += [of_all, *(start | {"class": name} | _cells(x) for name, x in by_class.items())]
    baseline = next((result["baseline"] for result in results if "baseline" in result), None)
    compared = ["difference", "its interval"] if baseline else []
    figures = ["blocking", "95% interval", *compared, "cost", "delay", "hops"]
    figures += ["links", "busiest", "solve"]
    headers: list[str] = [name for name in ("algorithm", "load", "class") if name in rows[0]]
    headers += [*figures, "refusals"]
    print_table(headers, [[*map(row.get, headers)] for row in rows], figures)
    if baseline:
        typer.echo(f"The difference is in blocking, from {baseline} on the same requests.")


def _cells(figures: "Result") -> dict[str, object]:
    def share(fraction: float | None) -> str:
        return percent(fraction and float(f"{fraction:.3g}"))

    def rounded(value: float | None) -> float | None:
        return value and round(value, 2)

    cells: dict[str, object] = {
        "blocking": share(figures["blocking"]),
        "95% interval": f"{share(figures['blocking_low'])}..{share(figures['blocking_high'])}",
        "cost": rounded(figures["cost"]),
        "delay": with_unit("delay", rounded(figures["delay_ms"])),
        "hops": rounded(figures["hops"]),
        "refusals": ", ".join(f"{reason} {n}" for reason, n in figures["reasons"].items()) or None,
    }
    if "difference" in figures:
        mean, low, high = map(share, figures["difference"]["blocking"].values())
        cells |= {"difference": mean, "its interval": f"{low}..{high}"}
    return cells


def _write(output: Path, document: object, results: list["Result"]) -> None:
    from qos_app.topology.errors import blame
    from qos_app.topology.text import write_csv, write_text

    if output.suffix.lower() == ".json":
        with blame(output):
            write_text(output, [json.dumps(document, indent=2, ensure_ascii=False), "\n"])
        return
    reasons = sorted({reason for result in results for reason in result["reasons"]})
    rows = [_flattened(result, reasons) for result in results]
    header = max(map(list, rows), key=len)  # the baseline's rows have no differences
    write_csv(output, [header, *([*map(row.get, header)] for row in rows)])


def _flattened(result: "Result", reasons: list[str]) -> dict[str, object]:
    """One row of the CSV file. Of the classes and of the runs, it has only the blocking."""
    row = {name: value for name, value in result.items() if not isinstance(value, dict | list)}
    baseline = row.pop("baseline", None)
    row |= {f"refused_{reason}": result["reasons"].get(reason, 0) for reason in reasons}
    if baseline:
        mean, low, high = result["difference"]["blocking"].values()
        row |= {"baseline": baseline, "difference": mean}
        row |= {"difference_low": low, "difference_high": high}
    for name, figures in result["classes"].items() if len(result["classes"]) > 1 else ():
        row |= {f"{name}_{x}": figures[x] for x in ("blocking", "blocking_low", "blocking_high")}
    return row | {f"run_{n}_blocking": run["blocking"] for n, run in enumerate(result["runs"], 1)}
