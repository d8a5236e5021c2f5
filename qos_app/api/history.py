"""The recent past, kept in memory so that a page just opened has something to show.

Delays are sampled by link. A flow's are added up when asked for, over the paths that it had then,
so that tens of thousands of flows cost no more to sample than one.
"""

import asyncio
import math
import time
from array import array
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from qos_app.api import schemas
from qos_app.api.service import Service
from qos_app.events import Event
from qos_app.flows.model.metrics import DELAY
from qos_app.network.ids import LinkId
from qos_app.network.queues import METERED, PRIORITY

EVENTS_KEPT = 1000
SAMPLE_EVERY_S = 2.0
SAMPLES_KEPT = 450  # 15 minutes


class _Way(NamedTuple):
    links: tuple[LinkId, ...]
    queue: int  # whose measurements stand for the flow


class _HistoryPoint(NamedTuple):
    number: int
    at: float  # on the monotonic clock, which nobody can set
    places: dict[LinkId, int]  # in `delays_ms`; shared by samples while the links stay the same
    delays_ms: dict[int, "array[float]"]  # by queue

    def delay_ms(self, way: _Way) -> float | None:
        known, delays_ms = self.places, self.delays_ms[way.queue]
        total = sum(delays_ms[known[link]] if link in known else math.nan for link in way.links)
        return None if math.isnan(total) else round(total, 3)


class _Paths(NamedTuple):
    first_sample: int
    ways: tuple[_Way, ...]  # of each direction; none while the flow has no path


class History:
    def __init__(self, service: Service) -> None:
        self.events: deque[Event] = deque(maxlen=EVENTS_KEPT)
        self._service = service
        self._samples: deque[_HistoryPoint] = deque(maxlen=SAMPLES_KEPT)
        self._taken = 0
        self._paths: dict[str, list[_Paths]] = {}  # by flow, oldest first
        self._timer: asyncio.Handle | None = None  # runs from the first event on
        self._unsubscribe = service.events.subscribe(self._hear)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._unsubscribe()

    def delays(self, flow_id: str) -> Iterator[schemas.DelaySample]:
        """Oldest first, from the flow's admission on."""
        unix_offset = time.time() - time.monotonic()
        changes, ways = deque(self._paths.get(flow_id, ())), None
        for sample in self._samples:
            while changes and changes[0].first_sample <= sample.number:
                ways = changes.popleft().ways
            if ways is not None:
                forward, reverse, *_ = *map(sample.delay_ms, ways), None, None
                yield {
                    "time": sample.at + unix_offset,
                    "forward_ms": forward,
                    "reverse_ms": reverse,
                }

    def _hear(self, event: Event) -> None:
        self.events.append(event)
        self._timer = self._timer or asyncio.get_running_loop().call_soon(self._sample)
        manager = self._service.flows
        if event.kind == "leader.lost":
            self._paths.clear()
        elif event.kind == "flow.removed":
            self._paths.pop(event.subject, None)
        elif event.kind.startswith("flow.") and manager and event.subject in manager.flows:
            lsps = manager.flows[event.subject].lsps
            ways = tuple(_Way(lsp.primary.links, lsp.queue) for lsp in lsps)
            self._note_paths(self._paths.setdefault(event.subject, []), ways)

    def _note_paths(self, paths: list[_Paths], ways: tuple[_Way, ...]) -> None:
        if paths and paths[-1].first_sample == self._taken:
            paths.pop()  # no sample saw those
        if not paths or paths[-1].ways != ways:
            paths.append(_Paths(self._taken, ways))
        while len(paths) > 1 and paths[1].first_sample <= self._taken - SAMPLES_KEPT:
            del paths[0]

    def _sample(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(SAMPLE_EVERY_S, self._sample)
        manager = self._service.flows
        if manager is None:
            return
        links = manager.network.links
        places = self._samples[-1].places if self._samples else {}
        if places.keys() != links.keys():
            places = {id_: place for place, id_ in enumerate(links)}
        placed, delays_ms = [links[id_] for id_ in places], {}
        for queue in (PRIORITY, METERED):
            delays = DELAY.of_links(placed, queue)
            delays_ms[queue] = array("f", [math.nan if ms is None else ms for ms in delays])
        self._samples.append(_HistoryPoint(self._taken, time.monotonic(), places, delays_ms))
        self._taken += 1
