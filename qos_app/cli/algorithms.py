"""Runs what `--algorithm` names inside the command's own process."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, redirect_stdout

from qos_app.routing.plugins.choice import AlgorithmChoice
from qos_app.routing.plugins.context import RunSetup, parse_params
from qos_app.routing.plugins.loading import load_function
from qos_app.routing.route import Algorithm

# A function of one's own may never return, so it has a time limit even where ours have none.
OWN_TIME_LIMIT_S = 10.0


@contextmanager
def one_run(
    choice: AlgorithmChoice,
    params: list[str] | None,
    pairs: Iterable[tuple[str, str]],
    seed: int | None,
) -> Iterator[Algorithm]:
    """What to give to `find_path`. A user's algorithm is seeded, loaded, and closed at the end."""
    seed = 1 if seed is None else seed
    setup = RunSetup(parse_params(params or ()), dict.fromkeys(pairs), seed, name=choice.name)
    if not isinstance(choice.code, str):
        yield choice.name
        return
    from qos_app.routing.plugins.call import Caller

    setup.seed_process()
    with (
        redirect_stdout(sys.stderr),  # standard output is for results, which a print would spoil
        closing(Caller(load_function(choice.code), choice.name, setup)) as caller,
    ):
        yield caller
