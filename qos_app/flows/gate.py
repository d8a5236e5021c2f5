"""Holds callers back while the network is rediscovered, and turns them away when too many wait."""

import asyncio

from qos_app.flows.errors import Overloaded, not_leader


class Gate:
    """Every call from outside runs inside `async with gate`."""

    def __init__(self, max_pending: int) -> None:
        self._max_pending = max_pending
        self._pending = 0
        self._opened = asyncio.Event()
        self._closed = False

    @property
    def is_open(self) -> bool:
        return self._opened.is_set() and not self._closed

    def open(self) -> None:
        self._opened.set()

    def close(self) -> None:
        self._closed = True
        self._opened.set()

    async def __aenter__(self) -> None:
        if self._pending >= self._max_pending:
            raise Overloaded("too_many_requests", f"{self._pending} requests are under way.")
        self._pending += 1
        try:
            await self._opened.wait()
            if self._closed:
                raise not_leader()
        except BaseException:
            self._pending -= 1
            raise

    async def __aexit__(self, *_: object) -> None:
        self._pending -= 1
