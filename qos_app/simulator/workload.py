"""The requests of a simulation: Poisson arrivals that stay for an exponential time."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

DRAWN_AT_ONCE = 1024
LOADS = (1e-6, 1e7)


class Endpoint(NamedTuple):
    """Where a flow starts or ends."""

    switch: str
    address: str


class RequestClass(NamedTuple):
    name: str
    terms: Mapping[str, Any]
    """The fields of its requests, apart from their ends and the algorithm."""
    share: float = 1
    """Of the arrivals, in proportion to the shares of the other classes."""


class Arrival(NamedTuple):
    """Times are in units of the mean holding time."""

    at: float
    stays: float
    src: Endpoint
    dst: Endpoint
    kind: RequestClass


class ByWeight:
    """Pairs of ends on different switches, each as likely as the product of their weights."""

    def __init__(self, weights: Mapping[Endpoint, float]) -> None:
        self._ends = [end for end, weight in weights.items() if weight > 0]
        self._switches = np.array([end.switch for end in self._ends])
        if len(set(self._switches)) < 2:
            raise ValueError("a simulation needs two switches for flows to start and end at")
        self._shares = _shares([weights[end] for end in self._ends])

    def draw(self, random: np.random.Generator, count: int) -> list[tuple[Endpoint, Endpoint]]:
        """Up to `count` pairs."""
        pairs = random.choice(len(self._ends), (count, 2), p=self._shares)
        apart = pairs[self._switches[pairs[:, 0]] != self._switches[pairs[:, 1]]]
        return [(self._ends[src], self._ends[dst]) for src, dst in apart.tolist()]

    def __iter__(self) -> Iterator[tuple[Hashable, Hashable]]:
        """The pairs of switches."""
        return permutations(dict.fromkeys(end.switch for end in self._ends), 2)


class ByDemand:
    """Listed pairs, each as likely as its demand is large."""

    def __init__(self, demands: Sequence[tuple[Endpoint, Endpoint, float]]) -> None:
        crossing = [(src, dst, rate) for src, dst, rate in demands if src.switch != dst.switch]
        if not crossing:
            raise ValueError("no demand leads from one switch to another")
        self._pairs = [(src, dst) for src, dst, _ in crossing]
        self._shares = _shares([rate for _, _, rate in crossing])

    def draw(self, random: np.random.Generator, count: int) -> list[tuple[Endpoint, Endpoint]]:
        places = random.choice(len(self._pairs), count, p=self._shares)
        return [self._pairs[place] for place in places.tolist()]

    def __iter__(self) -> Iterator[tuple[Hashable, Hashable]]:
        """The pairs of switches."""
        return iter(dict.fromkeys((src.switch, dst.switch) for src, dst in self._pairs))


@dataclass(frozen=True)
class Workload:
    pairs: ByWeight | ByDemand
    classes: Sequence[RequestClass]
    seed: int

    def arrivals(self, load: float, run: int) -> Iterator[Arrival]:
        """An endless stream, the same for every algorithm, and at every load but for its pace.

        The first `load` requests come at once: as many as a network that refused none would hold.
        """
        random = np.random.default_rng([self.seed, run])
        shares = [kind.share for kind in self.classes]
        uneven = _shares(shares) if len(set(shares)) > 1 else None
        now, at_once = 0.0, round(load)
        while True:
            pairs = self.pairs.draw(random, DRAWN_AT_ONCE)
            gaps, stays = random.exponential(size=(2, len(pairs))).tolist()
            kinds = random.choice(len(self.classes), len(pairs), p=uneven).tolist()
            for (src, dst), gap, stay, kind in zip(pairs, gaps, stays, kinds, strict=True):
                now += 0 if at_once > 0 else gap / load
                at_once -= 1
                yield Arrival(now, stay, src, dst, self.classes[kind])


def _shares(weights: Sequence[float]) -> NDArray[np.float64]:
    shares = np.array(weights, float)
    return shares / shares.sum()
