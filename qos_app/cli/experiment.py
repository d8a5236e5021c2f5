"""`qos experiment`: a file of requests run in the lab, for each algorithm and with no QoS."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qos_app.cli import options
from qos_app.cli.errors import Exit, Failure
from qos_app.cli.lab import Framework, FrameworkOption, inherited_settings
from qos_app.cli.output import percent, print_json, print_table, progress, remark
from qos_app.cli.query import Source, grouped_options, with_unit
from qos_app.routing.plugins.choice import choose_all
from qos_app.units import DURATION

if TYPE_CHECKING:
    from qos_app.experiment.report import Row
    from qos_app.experiment.runner import Run

_USUAL_DURATION_S = 10.0
_AFTER_LAST_EVENT_S = 5.0
_LONGEST_S = 3600.0


def register(app: typer.Typer) -> None:
    app.command()(grouped_options(experiment))


def experiment(
    source: Source,
    requests: Annotated[
        Path, typer.Option(metavar="FILE", help="The flows, as a CSV or JSON file.")
    ],
    algorithm: options.Algorithms = None,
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
    seed: Annotated[int, typer.Option(metavar="N", help="Of the packets' timing.")] = 1,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FOLDER", help="[default: experiment-DATE-TIME]"),
    ] = None,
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
    algorithms = {choice.name: choice.code for choice in choose_all(algorithm or ["auto"])}
    network, notes = source.load(), list[str]()
    flows = read_flows(requests, network, source.encoding, notes)
    if notes:
        remark(f"{requests}: {'; '.join(notes)}")
    timed = [parse_event(text, network) for text in event or ()]
    timed += read_events(events, network, source.encoding) if events else ()
    timed.sort(key=lambda each: each.at_s)
    needed_s = min(timed[-1].at_s + _AFTER_LAST_EVENT_S, _LONGEST_S) if timed else 0
    design = Design(network, flows, timed, duration or max(_USUAL_DURATION_S, needed_s), seed)

    folder = Folder(output or Path(time.strftime("experiment-%Y%m%d-%H%M%S")), design)
    settings = inherited_settings()
    own = ",".join(f"{name}={where}" for name, where in algorithms.items() if where)
    env = settings | {"QOS_ALGORITHMS": own}
    runs: list[Run] = []
    try:
        check_machine()
        folder.begin(requests, algorithms, framework.value, settings)
        for name in progress([*algorithms, None], "Running"):
            runs.append(runner.run(design, name, framework.value, env))
            _remark_on(runs[-1])
    except (LabError, ApiError, Unreachable) as error:
        raise Failure(str(error), Exit.ENVIRONMENT) from None
    finally:  # an interrupted experiment keeps the runs that it finished
        rows = folder.write(runs) if runs else []
    if as_json:
        print_json({"items": rows})
    else:
        _print_rows(rows)
    remark(f"The tables and plots are in {folder.path}.")


def _remark_on(run: "Run") -> None:
    for outcome in run.outcomes:
        if outcome.detail:
            remark(f"{run.name}: flow {outcome.flow.name} was refused. {outcome.detail}")
    if run.warnings:
        remark(
            f"Warning: the machine could not keep up with the {run.name} run: "
            f"{'; '.join(run.warnings)}. Its delay and loss may be the machine's own. "
            "Lower the rates, or stop other programs."
        )


def _print_rows(rows: list["Row"]) -> None:
    figures = ["predicted", "delay", "jitter", "loss", "rate", "on time"]
    table = [
        [
            *(row[name] for name in ("algorithm", "flow", "state")),
            *(
                with_unit("delay", row[name] and round(row[name], 2))
                for name in ("predicted_delay_ms", "measured_delay_ms", "measured_jitter_ms")
            ),
            percent(row["measured_loss"] and round(row["measured_loss"], 4)),
            with_unit("capacity", row["measured_rate_mbps"]),
            percent(row["on_time"] and round(row["on_time"], 4)),
            row["path"] or row["reason"],
        ]
        for row in rows
    ]
    print_table(["algorithm", "flow", "state", *figures, "path"], table, right=figures)
