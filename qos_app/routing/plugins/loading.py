"""From `FILE.py:FUNCTION`, `MODULE:FUNCTION` or an entry point to the function."""

import sys
import traceback
from functools import cache
from importlib import import_module
from itertools import count
from pathlib import Path
from types import ModuleType

from qos_app.routing.errors import AlgorithmError
from qos_app.routing.names import ALGORITHMS
from qos_app.routing.route import PathFunction

ENTRY_POINT_GROUP = "qos_app.algorithms"

_module_numbers = count(1)


@cache
def installed() -> dict[str, str]:
    """The algorithms that packages offer, as {name: "MODULE:FUNCTION"}. None is imported."""
    from importlib.metadata import entry_points

    points = entry_points(group=ENTRY_POINT_GROUP)
    return {p.name: f"{p.module}:{p.attr}" for p in points if p.name not in ALGORITHMS}


def load_function(reference: str) -> PathFunction:
    """This runs the file or module, so `reference` must never come from a request."""
    place, _, name = reference.rpartition(":")
    if not place or not name:
        raise AlgorithmError(f'"{reference}" names no function; write FILE.py:FUNCTION')
    is_file = place.endswith(".py")
    if is_file and not Path(place).is_file():
        raise AlgorithmError(f"{place}: there is no such file")
    try:
        module = _run_file(Path(place).resolve()) if is_file else import_module(place)
    except (Exception, SystemExit) as error:
        raise AlgorithmError(f"{place} cannot be loaded: {describe(error, place)}") from error
    function: object = module
    for part in name.split("."):
        function = getattr(function, part, None)
    if not callable(function):
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        has = f"; it has {', '.join(own)}" if own else ""
        raise AlgorithmError(f'{place} has no function "{name}"{has}')
    return function


def name_of(algorithm: PathFunction) -> str:
    return getattr(algorithm, "__name__", type(algorithm).__name__)


def _run_file(path: Path) -> ModuleType:
    module = ModuleType(f"qos_algorithm_{next(_module_numbers)}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    sys.path.append(str(path.parent))  # a script may import its neighbours
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def describe(error: BaseException, file: str) -> str:
    """An exception in one line, with the last line of `file` that it passed."""
    name = Path(file).name
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename).name == name]
    text = " ".join(str(error).split())[:300]
    where = f" ({name} line {lines[-1]})" if lines else ""
    return f"{type(error).__name__}{': ' if text else ''}{text}{where}"
