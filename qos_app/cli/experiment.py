"""`qos experiment`: a file of requests run in the lab, for each algorithm and with no QoS."""

import time
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from qos_app.cli import options
from qos_app.cli.errors import Exit, Failure
from qos_app.cli.lab import Framework, FrameworkOption, inherited_settings
from qos_app.cli.output import percent, print_json, print_table, progress, remark
from qos_app.cli.query import TopologyOptions, grouped_options, with_unit
from qos_app.flows.model.metrics import MEASURED
from qos_app.routing.plugins.choice import AlgorithmChoice, with_baseline
from qos_app.routing.plugins.context import RunSetup, parse_params
from qos_app.units import DURATION

if TYPE_CHECKING:
    from qos_app.experiment.report import Row
    from qos_app.experiment.runner import Run

_USUAL_DURATION_S = 10.0
_AFTER_LAST_EVENT_S = 5.0
_LONGEST_S = 3600.0
_MEASURED = {
    **{metric.name: f"measured_{metric.field}" for metric in MEASURED},
    "rate": "measured_rate_mbps",
    "on time": "on_time",
}


def register(app: typer.Typer) -> None:
    app.command()(grouped_options(experiment))


def experiment(
    source: TopologyOptions,
    requests: Annotated[
        Path, typer.Option(metavar="FILE", help="The flows, as a CSV or JSON file.")
    ],
    algorithm: options.Algorithms = None,
    baseline: options.Baseline = None,
    param: options.Params = None,
    event: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TEXT",
            help='"2s cut A B", "2s slow A B 20ms" or "2s restore A B". Repeatable.',
        ),
    ] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file of such events, one a line.")
    ] = None,
    duration: Annotated[
        float | None,
        options.amount(DURATION, "TIME", "--duration", help="Of the traffic.  [default: 10s]"),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the packets and your algorithm.")] = 1,
    repetitions: Annotated[
        int, typer.Option("--repetitions", "--runs", min=1, metavar="N", help="For 95% intervals.")
    ] = 1,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FOLDER", help="[default: experiment-DATE-TIME]"),
    ] = None,
    title: Annotated[str, typer.Option(metavar="TEXT", help="Of the plots.")] = "",
    plot_format: Annotated[
        Literal["png", "svg", "pdf"], typer.Option(help="The kind of file for the plots.")
    ] = "png",
    framework: FrameworkOption = Framework.OS_KEN,
    as_json: options.Json = False,
) -> None:
    """Run flows with real traffic in the lab, for each algorithm and with no QoS. Needs root.

    Example: qos experiment diamond --requests flows.csv --event "3s cut s1 s3" --output results
    """
    from qos_app.api.client import ApiError, Unreachable
    from qos_app.experiment import runner
    from qos_app.experiment.design import Design, parse_event, read_events, read_flows
    from qos_app.experiment.folder import Folder
    from qos_app.lab import LabError, check_machine

    if duration is not None and not 0.1 <= duration <= _LONGEST_S:
        raise Failure("--duration must be from 0.1s to 1h")
    if output and output.exists() and not output.is_dir():
        raise Failure(f"{output} is a file; --output takes a folder")
    is_plain = baseline == runner.NO_QOS
    algorithms, named = with_baseline(algorithm or ["auto"], None if is_plain else baseline)
    params = parse_params(param or ())
    network, notes = source.load(), list[str]()
    flows = read_flows(requests, network, source.encoding, notes)
    if notes:
        remark(f"{requests}: {'; '.join(notes)}")
    timed = [parse_event(text, network) for text in event or ()]
    timed += read_events(events, network, source.encoding) if events else ()
    timed.sort(key=lambda each: each.at_s)
    needed_s = min(timed[-1].at_s + _AFTER_LAST_EVENT_S, _LONGEST_S) if timed else 0
    design = Design(
        network,
        flows,
        timed,
        duration or max(_USUAL_DURATION_S, needed_s),
        seed,
        algorithms,
        params,
        baseline if is_plain else named,
        repetitions,
        framework.value,
        inherited_settings(),
    )
    _check_that_they_load(algorithms, RunSetup(params, design.requested_pairs(), seed))

    path = output or Path(time.strftime("experiment-%Y%m%d-%H%M%S"))
    folder, runs = Folder(path, design, title, plot_format), list["Run"]()
    # The algorithms take turns, so that a slow change in the machine affects them all alike.
    turns = list(product(range(1, repetitions + 1), [*algorithms, None]))
    try:
        check_machine()
        folder.begin(requests)
        for repetition, choice in progress(turns, "Running"):
            runs.append(runner.run(design, choice, repetition))
            _remark_on(runs[-1])
    except (LabError, ApiError, Unreachable) as error:
        raise Failure(str(error), Exit.ENVIRONMENT) from None
    finally:  # an interrupted experiment keeps the runs that it finished
        rows, summary = folder.write(runs) if runs else ([], [])
    if as_json:
        print_json({"items": rows, "summary": summary})
    else:
        _print_rows(rows, repetitions > 1)
        if repetitions > 1 or baseline:
            _print_summary(summary, design.baseline)
    remark(f"The tables and plots are in {folder.path}.")


def _check_that_they_load(algorithms: list[AlgorithmChoice], setup: RunSetup) -> None:
    from qos_app.routing.plugins.worker import Worker

    for name, code in algorithms:
        if code:
            worker = Worker(name, code, setup)
            worker.start()
            worker.kill()


def _remark_on(run: "Run") -> None:
    for outcome in run.outcomes:
        if outcome.detail:
            remark(f"{run.name}: flow {outcome.flow.name} was refused. {outcome.detail}")
        if any(step.state == "down" for step in outcome.steps):
            remark(f"{run.name}: while flow {outcome.flow.name} was down, it was ordinary traffic.")
    for fault in run.faults:
        remark(f"{run.name}: {fault}")
    if run.warnings:
        remark(
            f"Warning: the machine could not keep up with the {run.name} run: "
            f"{'; '.join(run.warnings)}. Its delay and loss may be the machine's own. "
            "Lower the rates, or stop other programs."
        )


def _shown(column: str, value: float | None) -> str:
    if column.endswith("_ms"):
        return with_unit("delay", value and round(value, 2))
    if column.endswith("_mbps"):
        return with_unit("capacity", value)
    return percent(value and round(value, 4))


def _print_rows(rows: list["Row"], is_repeated: bool) -> None:
    def where(state: str, path: str | None) -> str:
        return f"{state}: {path}" if path else state

    figures = {"predicted": "predicted_delay_ms", **_MEASURED}
    names = ["algorithm", "flow", *(["repetition"] if is_repeated else [])]
    table = [
        [
            *(row[name] for name in names),
            *(_shown(column, row[column]) for column in figures.values()),
            where(row["state"], row["path"] or row["reason"]),
            where(row["final_state"], row["final_path"]),
        ]
        for row in rows
    ]
    print_table([*names, *figures, "at admission", "at the end"], table, right=figures)


def _print_summary(summary: list["Row"], baseline: str | None) -> None:
    def with_interval(row: "Row", column: str, suffix: str) -> str:
        mean, high = row[f"{column}{suffix}"], row[f"{column}{suffix}_high"]
        half = "" if high is None else f" ± {_shown(column, high - mean)}"
        return _shown(column, mean) + half

    tables = {"Means, with 95% intervals:": ("", summary)}
    if baseline:
        others = [row for row in summary if row["algorithm"] != baseline]
        tables[f"Differences from {baseline}, paired by repetition:"] = "_difference", others
    for heading, (suffix, rows) in tables.items():
        table = [
            [row["algorithm"], row["flow"], row["refused"]]
            + [with_interval(row, column, suffix) for column in _MEASURED.values()]
            for row in rows
        ]
        typer.echo(f"\n{heading}")
        print_table(["algorithm", "flow", "refused", *_MEASURED], table, right=_MEASURED)
