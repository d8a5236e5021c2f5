"""One leader's writes to the store."""

import asyncio

from qos_app.events import Events
from qos_app.flows.errors import Unavailable, not_leader
from qos_app.flows.provision.persistence import Record
from qos_app.store.base import Store, StoreError

Written = asyncio.Future[Unavailable | None]


class StoreWriter:
    """A result is None once the records are stored, and otherwise says why none of them is."""

    def __init__(self, store: Store, events: Events) -> None:
        self._store: Store | None = store
        self._events = events
        self._latest: dict[str, Written] = {}  # writes under way
        self._unsaved: dict[str, str | None] = {}
        self._failing = False

    def write(self, *records: Record) -> Written:
        """For a promise to a caller, which is made only if it is stored."""
        return self._write(dict(records), insist=False)

    def write_eventually(self, *records: Record) -> Written:
        """Retried until it is stored: a full disk must not keep a flow on a dead link."""
        return self._write(dict(records), insist=True)

    def retry(self) -> None:
        for key in self._unsaved.keys() - self._latest.keys():
            self.write_eventually((key, self._unsaved[key]))

    def close(self) -> None:
        """The term is over. Calls still under way must not write into the next one."""
        self._store = None

    def _write(self, changes: dict[str, str | None], insist: bool) -> Written:
        result: Written = asyncio.get_running_loop().create_future()
        if self._store is None:
            result.set_result(not_leader())
            return result

        def finish(written: asyncio.Future[None]) -> None:
            error = StoreError("the store closed") if written.cancelled() else written.exception()
            for key, value in changes.items():
                if error is None:
                    self._unsaved.pop(key, None)
                elif insist:
                    self._unsaved[key] = value
                if self._latest.get(key) is result:
                    del self._latest[key]
            if error and not self._failing:
                self._events.emit("store.failed", key, str(error))
            self._failing = error is not None
            if not result.done():
                result.set_result(Unavailable("store_unavailable", str(error)) if error else None)

        self._latest.update(dict.fromkeys(changes, result))
        asyncio.ensure_future(self._store.write_all(changes)).add_done_callback(finish)
        return result
