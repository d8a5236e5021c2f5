"""Arguments and options that several commands take, so that they are spelt the same in all."""

from typing import Annotated, Any

import typer

from qos_app.units import BANDWIDTH, DELAY, LOSS, Quantity, UnitError


def amount(quantity: Quantity, metavar: str, *names: str, help: str) -> Any:
    """An option that takes a unit, such as 25ms. The command gets a float in the project's unit."""

    def parse(text: str) -> float:
        try:
            return quantity.parse(text)
        except UnitError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(*names, parser=parse, metavar=metavar, help=help)


Topology = Annotated[
    str,
    typer.Argument(
        metavar="TOPOLOGY",
        help="A file, a sample such as diamond, or a name such as topozoo/Abilene.",
    ),
]
MaxDelay = Annotated[
    float | None, amount(DELAY, "TIME", "--max-delay", help="Bound on one-way delay, as in 25ms.")
]
MaxJitter = Annotated[
    float | None, amount(DELAY, "TIME", "--max-jitter", help="Bound on jitter, as in 5ms.")
]
MaxLoss = Annotated[
    float | None, amount(LOSS, "LOSS", "--max-loss", help="Bound on loss, as in 0.1% or 0.001.")
]
MaxHops = Annotated[
    int | None, typer.Option("--max-hops", min=0, metavar="N", help="Bound on the number of links.")
]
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
