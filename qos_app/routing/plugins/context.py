"""What a user's algorithm is told besides the graph. Nodes are named as in the graph."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from qos_app.routing.route import Node

if TYPE_CHECKING:
    import numpy as np


class AdmittedFlow(NamedTuple):
    source: Node
    target: Node
    bandwidth_mbps: float
    path: tuple[Node, ...]
    reverse_path: tuple[Node, ...] | None
    """None for a one-way flow."""


class RequestOutcome(NamedTuple):
    """What `feedback` is told, once for each request."""

    source: Node
    target: Node
    bandwidth_mbps: float
    path: tuple[Node, ...] | None = None
    reverse_path: tuple[Node, ...] | None = None
    reason: str | None = None
    """Why it was refused, as in the API."""

    @property
    def admitted(self) -> bool:
        return self.reason is None


class Context(NamedTuple):
    """What an algorithm gets if it has a parameter named `context`."""

    params: dict[str, Any]
    pairs: tuple[tuple[Node, Node], ...]
    """The pairs that requests come from. Empty where they are not known."""
    random: np.random.Generator
    run: str
    """A name that no other run of the same command has, for files that the algorithm saves."""
    bandwidth_mbps: float = 0.0
    reverse: bool = False
    """Whether this call is for the way back of a two-way request."""
    flows: tuple[AdmittedFlow, ...] = ()


@dataclass(frozen=True)
class RunSetup:
    """What stays the same for an algorithm during one run."""

    params: Mapping[str, Any] = field(default_factory=dict)
    pairs: Iterable[tuple[Node, Node]] = ()
    seed: int = 1
    number: int = 0
    """Runs with the same seed and different numbers are independent."""
    name: str = "run"

    def context(self) -> Context:
        return Context(dict(self.params), tuple(self.pairs), self._generator(1), self.name)

    def seed_process(self) -> None:
        """Seed what an algorithm may use without its context. Only for a process that is ours."""
        import random

        import numpy as np

        for_python, for_numpy, for_new = self._generator(2).integers(2**32, size=3).tolist()
        random.seed(for_python)
        np.random.seed(for_numpy)
        # This is where `default_rng()` takes its entropy from, when it is given no seed.
        vars(np.random.bit_generator)["randbits"] = random.Random(for_new).getrandbits

    def _generator(self, stream: int) -> np.random.Generator:
        """Stream 0 belongs to the simulator's requests."""
        import numpy as np

        return np.random.default_rng([self.seed % 2**64, self.number, stream])


def parse_params(texts: Iterable[str]) -> dict[str, Any]:
    """Read NAME=VALUE texts.

    >>> parse_params(["k=3", "rate=0.5", "learn=false", "model=q.json"])
    {'k': 3, 'rate': 0.5, 'learn': False, 'model': 'q.json'}
    """
    params: dict[str, Any] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise ValueError(f'parameter "{text}": write NAME=VALUE')
        if name in params:
            raise ValueError(f'parameter "{name}" is given twice')
        params[name] = _typed(value)
    return params


def _typed(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError, OverflowError):
            if not math.isnan(number := kind(text)):
                return number
    return {"true": True, "false": False}.get(text.lower(), text)
