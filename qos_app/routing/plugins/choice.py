"""What a user may give as an algorithm: a name, FILE.py:FUNCTION, or in Python the code itself."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from qos_app.routing.errors import AlgorithmError
from qos_app.routing.names import ALGORITHMS
from qos_app.routing.plugins.loading import installed, name_of
from qos_app.routing.route import Algorithm


class AlgorithmChoice(NamedTuple):
    name: str
    code: str | bytes | None = None
    """For a user's algorithm, what a `Worker` loads. None for one of ours."""

    @property
    def file(self) -> Path | None:
        place = self.code.rpartition(":")[0] if isinstance(self.code, str) else ""
        return Path(place) if place.endswith(".py") else None

    def moved_to(self, file: Path) -> "AlgorithmChoice":
        return self._replace(code=f"{file}:{str(self.code).rpartition(':')[2]}")


def choose(algorithm: Algorithm) -> AlgorithmChoice:
    """This runs none of the user's code."""
    if not isinstance(algorithm, str):
        return AlgorithmChoice(name_of(algorithm), _pickled(algorithm))
    if algorithm in ALGORITHMS or algorithm in installed():
        return AlgorithmChoice(algorithm, installed().get(algorithm))
    file, _, function = algorithm.rpartition(":")
    if file.endswith(".py"):
        if not Path(file).is_file():
            raise AlgorithmError(f"{file}: there is no such file")
        return AlgorithmChoice(function, f"{Path(file).absolute()}:{function}")
    if algorithm.endswith(".py"):
        raise AlgorithmError(f"name the function too, as in {algorithm}:FUNCTION")
    known = ", ".join([*ALGORITHMS, *installed()])
    raise AlgorithmError(
        f'there is no algorithm "{algorithm}"; write FILE.py:FUNCTION, or one of {known}'
    )


def choose_all(algorithms: Iterable[Algorithm]) -> list[AlgorithmChoice]:
    """Each once. A function whose name is taken gets a number after it."""
    choices: dict[str, AlgorithmChoice] = {}
    for choice in dict.fromkeys(map(choose, algorithms)):
        name, number = choice.name, 1
        while name in choices or (choice.code and name in ALGORITHMS):
            number += 1
            name = f"{choice.name}-{number}"
        choices[name] = choice._replace(name=name)
    return list(choices.values())


def with_baseline(
    algorithms: Iterable[Algorithm], baseline: Algorithm | None
) -> tuple[list[AlgorithmChoice], str | None]:
    """The choices, and the baseline's name among them. It is added if it is not there."""
    choices = choose_all(algorithms := list(algorithms))
    if baseline is None or baseline in [choice.name for choice in choices]:
        return choices, baseline and str(baseline)
    wanted, choices = choose(baseline), choose_all([*algorithms, baseline])
    return choices, next(c.name for c in choices if (c.code or c.name) == (wanted.code or baseline))


def _pickled(algorithm: object) -> bytes:
    import cloudpickle

    if not callable(algorithm):
        raise AlgorithmError(f"an algorithm is a name, a function or a class, not {algorithm!r}")
    try:
        return cloudpickle.dumps(algorithm)
    except Exception as error:
        name = name_of(algorithm)
        raise AlgorithmError(f"algorithm {name} cannot be copied for each run: {error}") from None
