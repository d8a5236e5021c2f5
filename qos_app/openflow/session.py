"""One control connection: questions and their answers, and the patience to wait for them."""

import asyncio
import logging
import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import count, repeat
from typing import Protocol

from qos_app.clock import Clock
from qos_app.network.ids import dpid_text
from qos_app.openflow import replies, wire
from qos_app.openflow.packet_budget import FrameKind
from qos_app.openflow.wire import HEADER, Message, Type

log = logging.getLogger("qos_app")

ECHO_AFTER_S = 2.0
TIMEOUT_S = 3.0  # for a question, counted from the last answer to any question
MAX_PARTS = 50_000
_NO_ANSWER = 0  # the xid of messages whose answers are of no interest


class Transport(Protocol):
    """The connection itself."""

    def send(self, data: bytes, tag: int) -> None:
        """With a tag other than 0, `Listener.sent` is told when the bytes left."""

    def close(self) -> None: ...


class Listener(Protocol):
    """Hears what a switch says unasked."""

    def packet_in(self, packet: replies.PacketIn, at: float) -> None: ...

    def port_status(self, body: bytes) -> None: ...

    def error(self, error: replies.Error) -> None:
        """Any error, also one that is part of an `Answer`."""

    def writing(self, confirmed: "asyncio.Future[Answer]") -> None:
        """Changes to the tables have been sent."""

    def sent(self, tag: int, at: float) -> None: ...

    def flooded(self, port: int, kind: FrameKind | None) -> None:
        """With None, the port only sends more address resolution than the controller should see."""


@dataclass(slots=True)
class Answer:
    """What came back. It is never an exception: a switch that fails is an everyday event."""

    parts: list[bytes] = field(default_factory=list)
    at: float = 0.0
    error: str | None = None  # the switch refused the question itself
    lost: bool = False  # the connection ended first
    refused: dict[int, str] = field(default_factory=dict)  # messages before it, by position


@dataclass(slots=True)
class _PendingRequest:
    first_xid: int
    asked_at: float
    future: asyncio.Future[Answer]
    answer: Answer = field(default_factory=Answer)


class Session:
    def __init__(self, dpid: int, transport: Transport, clock: Clock) -> None:
        self.dpid = dpid
        self.listener: Listener | None = None
        self.on_close: Callable[[], None] = lambda: None
        self.closed: str | None = None  # why
        self.needs_echoes = True  # False where its other questions test the connection enough
        self._transport = transport
        self._clock = clock
        self._xid = _NO_ANSWER
        self._questions: dict[int, _PendingRequest] = {}
        self._heard_at = self._answered_at = clock.now

    def tell(self, messages: Iterable[Message], tag: int = 0) -> None:
        if not self.closed:
            self._transport.send(wire.pack(messages, repeat(_NO_ANSWER)), tag)

    def ask(self, *messages: Message) -> asyncio.Future[Answer]:
        """Send the messages, of which the last is a question."""
        future: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        if self.closed:
            future.set_result(Answer(lost=True))
            return future
        first = self._xid + 1 if self._xid + len(messages) < 2**32 else 1
        self._xid = first + len(messages) - 1
        self._questions[self._xid] = _PendingRequest(first, self._clock.now, future)
        self._transport.send(wire.pack(messages, count(first)), 0)
        if self.listener and len(messages) > 1:
            self.listener.writing(future)
        return future

    def receive(self, message: bytes, at: float) -> None:
        self._heard_at = self._clock.now
        try:
            _, kind, _, xid = HEADER.unpack_from(message)
            body = message[HEADER.size :]
            if kind == Type.PACKET_IN:
                if self.listener:
                    self.listener.packet_in(replies.packet_in(body), at)
            elif kind == Type.PORT_STATUS:
                if self.listener:
                    self.listener.port_status(body)
            elif kind == Type.ERROR:
                self._error(xid, replies.error(body), at)
            elif xid in self._questions:
                self._answer(xid, kind, body, at)
            elif kind == Type.BARRIER_REPLY:  # from among the messages before a question
                self._answered_at = self._clock.now
        except struct.error:
            self.close("it sent a malformed message")

    def tick(self) -> None:
        now = self._clock.now
        if oldest := next(iter(self._questions.values()), None):
            if now - max(oldest.asked_at, self._answered_at) > TIMEOUT_S:
                self.close(f"it did not answer for {TIMEOUT_S:g} s")
            elif now - oldest.asked_at > 10 * TIMEOUT_S:
                self.close("it left a request unanswered")
        elif self.needs_echoes and now - self._heard_at > ECHO_AFTER_S:
            self.ask(wire.ECHO)

    def close(self, why: str) -> None:
        if self.closed:
            return
        self.closed = why
        self._transport.close()
        for question in self._questions.values():
            if not question.future.done():
                question.future.set_result(Answer(lost=True))
        self._questions.clear()
        self.on_close()

    def _error(self, xid: int, error: replies.Error, at: float) -> None:
        if self.listener:
            self.listener.error(error)
        else:
            log.warning("switch.error %s: %s", dpid_text(self.dpid), error)
        for last_xid, question in self._questions.items():
            if question.first_xid <= xid < last_xid:
                question.answer.refused[xid - question.first_xid] = error.cause
        if xid in self._questions:
            self._questions[xid].answer.error = error.cause
            self._answer(xid, Type.ERROR, b"", at)

    def _answer(self, xid: int, kind: int, body: bytes, at: float) -> None:
        self._answered_at = self._clock.now
        question, more = self._questions[xid], False
        if kind == Type.MULTIPART_REPLY:
            part, more = replies.multipart(body)
            question.answer.parts.append(part)
            if len(question.answer.parts) > MAX_PARTS:
                raise struct.error("a reply without end")
        if not more:
            del self._questions[xid]
            question.answer.at = at
            if not question.future.done():
                question.future.set_result(question.answer)
