"""The core's end of the channel to the framework's process."""

import asyncio
import logging
import time
from dataclasses import dataclass
from typing import cast

from qos_app.controller.node import Node
from qos_app.openflow.channel import Kind, Note, Reader
from qos_app.openflow.packet_budget import FrameKind
from qos_app.openflow.session import Session
from qos_app.openflow.wire import Type

log = logging.getLogger("qos_app")

ALIVE_S = 1.0


class Bridge(asyncio.Protocol):
    node: Node

    def __init__(self) -> None:
        self.ended = asyncio.Event()
        self.failure: Exception | None = None  # a bug that ended it
        self._reader = Reader()
        self._sessions: dict[int, Session] = {}
        self._auxiliaries: dict[int, int] = {}  # the dpid of each such connection
        self._outgoing: list[bytes] = []
        self._heard_at = time.monotonic()
        self._tick_due = False

    def is_alive(self) -> bool:
        """A core whose other half is frozen cannot reach its switches, and must not lead."""
        return time.monotonic() - self._heard_at < ALIVE_S

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        if not isinstance(exc, ConnectionError):
            self.failure = self.failure or exc  # what `data_received` raised, if anything
        self.ended.set()

    def data_received(self, data: bytes) -> None:
        self._heard_at = time.monotonic()
        for note in self._reader.feed(data):
            if note.kind == Kind.HEARTBEAT:
                self._tick_soon()
            elif note.kind == Kind.CONNECTED:
                transport = _RelayConnection(self, note.connection)
                self._sessions[note.connection] = self.node.connect(note.number, transport)
            elif note.kind == Kind.AUXILIARY:
                self._auxiliaries[note.connection] = note.number
            elif note.kind == Kind.CLOSED:
                self._closed(note.connection)
            elif (session := self._session_for(note)) and not session.closed:
                try:
                    _hand_over(note, session)
                except Exception:
                    log.exception("internal error")
                    session.close("the controller failed to serve it")

    def _session_for(self, note: Note) -> Session | None:
        """An auxiliary connection is asked nothing, so only the packets on it are of interest."""
        if (dpid := self._auxiliaries.get(note.connection)) is None:
            return self._sessions.get(note.connection)
        is_packet = note.kind == Kind.FLOODED or note.data[1] == Type.PACKET_IN
        return self.node.sessions.get(dpid) if is_packet else None

    def _closed(self, connection: int) -> None:
        self._auxiliaries.pop(connection, None)
        if session := self._sessions.pop(connection, None):
            session.close("its connection closed")
            if session.dpid not in self.node.sessions:
                for auxiliary, dpid in self._auxiliaries.items():
                    if dpid == session.dpid:
                        self.write(Note(Kind.CLOSE, auxiliary))

    def write(self, note: Note) -> None:
        if not self._outgoing:
            asyncio.get_running_loop().call_soon(self._flush)
        self._outgoing.append(note.pack())

    def _flush(self) -> None:
        data, self._outgoing = b"".join(self._outgoing), []
        if not self._transport.is_closing():
            self._transport.write(data)

    def _tick_soon(self) -> None:
        """Heartbeats that piled up while the core was busy make one tick."""
        if not self._tick_due:
            self._tick_due = True
            asyncio.get_running_loop().call_later(0.01, self._tick)

    def _tick(self) -> None:
        self._tick_due = False
        try:
            self.node.tick()
        except Exception as error:
            # Running on would leave flows unwatched, and still called active.
            self.connection_lost(error)


def _hand_over(note: Note, session: Session) -> None:
    if note.kind == Kind.MESSAGE:
        session.receive(note.data, note.at)
    elif session.listener and note.kind == Kind.SENT:
        session.listener.sent(note.number, note.at)
    elif session.listener and note.kind == Kind.FLOODED:
        session.listener.flooded(note.number, FrameKind(note.data[0]) if note.data else None)


@dataclass(slots=True)
class _RelayConnection:
    bridge: Bridge
    connection: int

    def send(self, data: bytes, tag: int) -> None:
        self.bridge.write(Note(Kind.SEND, self.connection, tag, 0.0, data))

    def close(self) -> None:
        self.bridge.write(Note(Kind.CLOSE, self.connection))
