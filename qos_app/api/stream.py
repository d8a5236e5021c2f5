"""Events as a server-sent stream. A slow reader loses its own events and delays nobody."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import suppress

from qos_app.api.answers import encode
from qos_app.api.views import event_view
from qos_app.events import Event, Events
from qos_app.flows.errors import Overloaded

MAX_STREAMS = 100
QUEUE_LENGTH = 4096
HEARTBEAT_S = 5.0
# Events written at a time. A burst goes out in few packets, yet never holds up the loop.
STRIDE = 100


class Streams:
    """The open streams of one server."""

    def __init__(self, events: Events) -> None:
        self._events = events
        self._open: set[_Unread] = set()

    def open(self, wanted: Callable[[Event], bool]) -> AsyncIterator[bytes]:
        if len(self._open) >= MAX_STREAMS:
            raise Overloaded("too_many_streams", f"{MAX_STREAMS} event streams are open already.")
        return self._run(_Unread(wanted))

    def close(self) -> None:
        for queue in self._open:
            queue.close()

    async def _run(self, queue: "_Unread") -> AsyncIterator[bytes]:
        unsubscribe = self._events.subscribe(queue.put)
        self._open.add(queue)
        try:
            # From this line on, the reader misses nothing without being told.
            yield b": listening\n\n"
            while not queue.closed:
                yield b"".join(map(_frame, await queue.take())) or b": idle\n\n"
        finally:
            unsubscribe()
            self._open.discard(queue)


class _Unread:
    def __init__(self, wanted: Callable[[Event], bool]) -> None:
        self.closed = False
        self._wanted = wanted
        self._events: deque[Event] = deque(maxlen=QUEUE_LENGTH)
        self._lost = 0
        self._filled = asyncio.Event()

    def put(self, event: Event) -> None:
        if self._wanted(event):
            self._lost += len(self._events) == QUEUE_LENGTH
            self._events.append(event)
            self._filled.set()

    def close(self) -> None:
        self.closed = True
        self._filled.set()

    async def take(self) -> list[Event]:
        """The next events, or none if a heartbeat is due first."""
        await asyncio.sleep(0)
        if not self._events and not self.closed:
            self._filled.clear()
            with suppress(asyncio.TimeoutError):
                await asyncio.wait_for(self._filled.wait(), HEARTBEAT_S)
        taken = [self._events.popleft() for _ in range(min(STRIDE, len(self._events)))]
        if lost := self._lost:
            self._lost = 0
            detail = f"{lost} events were dropped, because this stream was read too slowly."
            taken.insert(0, Event("stream.overflow", "", detail, {"lost": lost}, time.time()))
        return taken


def _frame(event: Event) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (event.kind.encode(), encode(event_view(event)))
