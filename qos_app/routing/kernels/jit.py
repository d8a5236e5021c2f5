"""How solvers are compiled and cached.

The cache lies beside the source or, where that is read-only, in the user's cache folder.
"""

import hashlib
import logging
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba.core import event  # The documented Event API.

from qos_app.routing.kernels.numba_internals import (
    NO_PYTHON_ENTRY,
    NO_REFERENCE_COUNTS,
    REFERENCE_COUNTS,
    Dispatcher,
    entry_point,
)

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger("qos_app.routing")

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from qos_app\.routing\.([\w.]+) import", re.MULTILINE)
_OPTIONS = {"nogil": True, "error_model": "numpy"}

# For each kernel, what to say about the cache when it has to be compiled.
_remarks: dict[Dispatcher, str] = {}


def kernel(function: Function) -> Function:
    """Compile a function that Python or other compiled code calls. It runs without the GIL."""
    return _cached(function, REFERENCE_COUNTS)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that neither makes nor returns an array, and so counts no references."""
    return _cached(function, NO_REFERENCE_COUNTS)


def step(function: Function) -> Function:
    """A `lean_kernel` that only compiled code may call. It is cached as part of its callers."""
    return cast(Function, Dispatcher(function, _OPTIONS | NO_REFERENCE_COUNTS | NO_PYTHON_ENTRY))


def inline(function: Function) -> Function:
    """A `step` small enough to be copied into its callers."""
    options = _OPTIONS | NO_REFERENCE_COUNTS | NO_PYTHON_ENTRY | {"forceinline": True}
    return cast(Function, Dispatcher(function, options))


def part(function: Function) -> Function:
    """A large `step` with one caller, and compiled only as part of it, which is seconds quicker."""
    return cast(Function, Dispatcher(function, _OPTIONS | NO_PYTHON_ENTRY | {"inline": "always"}))


def with_fixed_types(function: Callable[..., None]) -> Callable[..., None]:
    """A kernel that is told the types of its arguments only once, which saves microseconds.

    Nothing checks later calls: they must pass exactly the types and array layouts of the first.
    """

    entry = None

    def call(*args: Any) -> None:
        nonlocal entry
        if entry is None:
            entry = entry_point(function, *args)
        entry(*args)

    return call


def _cached(function: Function, options: dict[str, bool]) -> Function:
    # Numba watches only the file that defines a function, and it reads an outdated entry before it
    # sees that it is outdated. It names entries after functions, so a new name starts afresh.
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename))}"
    dispatcher = Dispatcher(function, _OPTIONS | options)
    try:
        dispatcher.enable_caching()
        _remarks[dispatcher] = "The result is cached."
    except (RuntimeError, OSError):
        _remarks[dispatcher] = "No cache folder is writable: set NUMBA_CACHE_DIR."
    return cast(Function, dispatcher)


@cache
def _fingerprint(path: Path) -> str:
    """A digest of a source file and of all that it imports from this package."""
    sources: dict[Path, str] = {}
    waiting = [path]
    while waiting:
        path = waiting.pop()
        if path not in sources and path.is_file():
            sources[path] = path.read_text(encoding="utf-8")
            for module in _IMPORT.findall(sources[path]):
                waiting.append(_PACKAGE.joinpath(*module.split(".")).with_suffix(".py"))
    return hashlib.sha256("".join(sources.values()).encode()).hexdigest()[:16]


class _Announcer(event.Listener):
    """Says why a query waits. Numba compiles under one lock, so events nest and never overlap."""

    depth = 0

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if not self.depth and dispatcher in _remarks:
            _announce(dispatcher.py_func.__module__, _remarks[dispatcher])
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        self.depth -= 1


@cache
def _announce(module: str, remark: str) -> None:
    log.warning("Compiling %s, which takes some seconds. %s", module, remark)


event.register("numba:compile", _Announcer())
