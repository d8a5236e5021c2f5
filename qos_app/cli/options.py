"""Arguments and options that several commands take, so that they are spelt the same in all."""

from inspect import Parameter, Signature
from typing import Annotated, Any

import typer

from qos_app.flows.model.metrics import BOUNDED, METRICS, Metric
from qos_app.units import BANDWIDTH, DELAY, Quantity, UnitError


def amount(quantity: Quantity, metavar: str, *names: str, help: str) -> Any:
    """An option that takes a unit, such as 25ms. The command gets a float in the project's unit."""

    def parse(text: str) -> float:
        try:
            return quantity.parse(text)
        except UnitError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(*names, parser=parse, metavar=metavar, help=help)


def _bound_option(metric: Metric) -> Any:
    flag, quantity = f"--max-{metric.name}", metric.quantity
    if not metric.decimals:
        return typer.Option(flag, min=0, metavar="N", help=f"Bound on a path's {metric.name}.")
    metavar = "TIME" if quantity is DELAY else metric.name.upper()
    help = f"Bound on one-way {metric.name}, as in {quantity.example}."
    return amount(quantity, metavar, flag, help=help)


class BoundFlags(dict[str, float]):
    """The bounds that were given, by metric. `grouped_options` makes a `--max-` flag for each."""

    __signature__ = Signature(
        [
            Parameter(
                f"max_{metric.name}",
                Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[
                    (float if metric.decimals else int) | None, _bound_option(metric)
                ],
            )
            for metric in BOUNDED
        ]
    )

    def __init__(self, **flags: float | None) -> None:
        given = {name: most for name, most in flags.items() if most is not None}
        super().__init__({name.removeprefix("max_"): most for name, most in given.items()})

    def fields(self) -> dict[str, float | None]:
        """As the fields of a request."""
        return {metric.bound_field: self.get(metric.name) for metric in BOUNDED}


Topology = Annotated[
    str,
    typer.Argument(
        metavar="TOPOLOGY",
        help="A file, a sample such as diamond, or a name such as topozoo/Abilene.",
    ),
]
MaxDelay = Annotated[float | None, _bound_option(METRICS["delay"])]
Bandwidth = Annotated[
    float | None,
    amount(BANDWIDTH, "RATE", "--bandwidth", help="What each link must carry, as in 5Mbps."),
]
Minimize = Annotated[
    str, typer.Option("--minimize", metavar="METRIC", help="What to make least within the bounds.")
]
Algorithm = Annotated[str, typer.Option("--algorithm", metavar="NAME", help="The solver to use.")]
OfflineAlgorithm = Annotated[
    str, typer.Option("--algorithm", metavar="NAME", help="A solver, or FILE.py:FUNCTION.")
]
Algorithms = Annotated[
    list[str] | None,
    typer.Option("--algorithm", metavar="NAME", help="A solver, or FILE.py:FUNCTION. Repeatable."),
]
Params = Annotated[
    list[str] | None,
    typer.Option("--param", metavar="NAME=VALUE", help="For your own algorithm. Repeatable."),
]
Baseline = Annotated[
    str | None,
    typer.Option("--baseline", metavar="NAME", help="Give differences from this algorithm."),
]
Matrix = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Which traffic matrix, in a file with one on each line."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
