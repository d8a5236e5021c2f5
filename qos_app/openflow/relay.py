"""Carries OpenFlow between the switches and the core, and notes the time of each message.

One loop serves every socket and waits for none: the frameworks' two threads a switch cannot keep
up with a backbone's probes. The framework still does the handshake and answers echo requests, and
sees every message if another application is loaded.

Probes and counters carry their times with them, so they can wait and reach the core together. At
rest, waking it would cost more than all that it does with them.
"""

import itertools
import logging
import selectors
import socket
import struct
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from qos_app.clock import TICK_S
from qos_app.openflow import framework, replies
from qos_app.openflow.channel import Kind, Note, Reader
from qos_app.openflow.packet_budget import (
    BUSY_PER_S,
    FLOOD_PER_S,
    PACKETS_PER_S,
    FrameKind,
    PacketBudget,
    kind_of,
)
from qos_app.openflow.sockets import BufferedSocket, SocketProxy
from qos_app.openflow.wire import HEADER, VERSION, Type

log = logging.getLogger("qos_app")

MAX_QUEUED_BYTES = 16 << 20  # waiting for the core, beyond which packets are dropped
MAX_GATHERING_S = 0.05
MAX_UNSENT_BYTES = 16 << 20  # waiting for one switch, beyond which it is hung up on
_FEATURES = struct.Struct("!8xQ5xB")


class _RelayedSwitch(BufferedSocket):
    def __init__(
        self, connection: socket.socket, selector: selectors.BaseSelector, proxy: SocketProxy
    ) -> None:
        super().__init__(connection, selector)
        self.number = proxy.number
        self.proxy = proxy
        self.opened_at = time.monotonic()
        self.datapath: Any = None
        self.announced = False
        self.rest = b""  # the start of a message


class Relay:
    """`adopt` and `state_changed` may be called from any of the framework's threads."""

    def __init__(self, core: socket.socket, probe_interval_s: float) -> None:
        self._gathering_s = min(MAX_GATHERING_S, probe_interval_s / 4)
        self._write_at = 0.0  # to the core; the next heartbeat does so at the latest
        self._selector, self._select = framework.new_selector()
        self._core = BufferedSocket(core, self._selector)
        self._reader = Reader()
        self._bell, ear = socket.socketpair()
        self._bell.setblocking(False)
        BufferedSocket(ear, self._selector)
        self._calls: deque[Callable[[], None]] = deque()
        self._numbers = itertools.count(1)
        self._switches: dict[int, _RelayedSwitch] = {}
        self._budget = PacketBudget()
        self._shares_messages = framework.has_other_applications()

    def adopt(self, connection: socket.socket, address: str) -> SocketProxy:
        """Take over a switch's socket, and return what the framework is to use in its place."""
        number = next(self._numbers)
        send, close = (partial(self._soon, call, number) for call in (self._send, self._close))
        proxy = SocketProxy(number, address, send, close)
        self._soon(self._open, connection, proxy)
        return proxy

    def state_changed(self, datapath: Any, state: str) -> None:
        self._soon(self._follow, datapath, state)

    def run(self) -> None:
        """Returns when the core has ended."""
        framework.hub.spawn(self._keep_time)
        while not self._core.ended:
            for key, events in self._select():
                self._serve(key.data, events)
            if (now := time.monotonic()) >= self._write_at:
                self._write_at = now + self._gathering_s
                self._core.write(b"")

    def _keep_time(self) -> None:
        for beat in itertools.count():
            framework.hub.sleep(TICK_S)
            self._soon(self._beat, beat)

    def _soon(self, call: Callable[..., None], *args: Any) -> None:
        self._calls.append(partial(call, *args))
        with suppress(BlockingIOError):  # it is ringing already
            self._bell.send(b"!")

    def _serve(self, stream: BufferedSocket, events: int) -> None:
        if events & selectors.EVENT_WRITE and not stream.ended:
            stream.flush()
        data = stream.read() if events & selectors.EVENT_READ and not stream.ended else b""
        if isinstance(stream, _RelayedSwitch):
            self._receive(stream, data, time.monotonic())
            if stream.ended:
                self._close(stream.number)
        elif stream is self._core:
            for number, notes in itertools.groupby(self._reader.feed(data), lambda n: n.connection):
                self._obey(number, notes)
        else:
            while self._calls:
                self._calls.popleft()()

    def _receive(self, switch: _RelayedSwitch, data: bytes, at: float) -> None:
        data, start = switch.rest + data, 0
        while len(data) - start >= HEADER.size:
            version, kind, size, _ = HEADER.unpack_from(data, start)
            if size < HEADER.size or (switch.announced and version != VERSION):
                log.warning("switch.fault %s: it sent a malformed message", switch.proxy.address)
                switch.ended = True
                return
            if start + size > len(data):
                break
            self._pass_on(switch, kind, data[start : start + size], at)
            start += size
        switch.rest = data[start:]

    def _pass_on(self, switch: _RelayedSwitch, kind: int, message: bytes, at: float) -> None:
        for_core = switch.announced and kind != Type.ECHO_REQUEST
        if self._shares_messages or not for_core:
            switch.proxy.hand(message)
        if kind == Type.FEATURES_REPLY and not switch.announced:
            # The handshake of an auxiliary connection ends here, or it would replace the main one.
            dpid, auxiliary_id = _FEATURES.unpack_from(message.ljust(_FEATURES.size, b"\0"))
            if auxiliary_id:
                switch.announced = True
                self._tell(Note(Kind.AUXILIARY, switch.number, dpid))
        note = Note(Kind.MESSAGE, switch.number, 0, at, message)
        if for_core and kind == Type.PACKET_IN:
            self._pass_packet(switch, note)
        elif for_core:
            self._tell(note, can_wait=kind == Type.MULTIPART_REPLY)

    def _pass_packet(self, switch: _RelayedSwitch, note: Note) -> None:
        try:
            packet = replies.packet_in(note.data[HEADER.size :])
        except struct.error:
            return self._tell(note)  # the core ends the connection, and says why
        kind = kind_of(packet.frame)
        if (count := self._budget.count(switch.number, packet, kind)) is None:
            return None
        if count == BUSY_PER_S and kind in (FrameKind.QUESTION, FrameKind.ANSWER):
            self._tell(Note(Kind.FLOODED, switch.number, packet.in_port))
        if count == FLOOD_PER_S:
            self._tell(Note(Kind.FLOODED, switch.number, packet.in_port, data=bytes([kind])))
        if count <= PACKETS_PER_S and len(self._core.unsent) < MAX_QUEUED_BYTES:
            self._tell(note, can_wait=kind is FrameKind.PROBE)

    def _tell(self, note: Note, can_wait: bool = False) -> None:
        """Unless it can wait, it leaves at the end of this turn of the loop, with all before it."""
        self._core.unsent += note.pack()
        if not can_wait:
            self._write_at = 0.0

    def _obey(self, number: int, notes: Iterable[Note]) -> None:
        """Successive notes for one switch share a write."""
        messages = []
        for note in notes:
            if note.kind == Kind.CLOSE:
                self._close(number)
            elif note.number:
                self._tell(Note(Kind.SENT, number, note.number, time.monotonic()), can_wait=True)
            messages.append(note.data)
        self._send(number, b"".join(messages))

    def _send(self, number: int, data: bytes) -> None:
        if switch := self._switches.get(number):
            switch.write(data)
            if switch.ended or len(switch.unsent) > MAX_UNSENT_BYTES:
                self._close(number)

    def _open(self, connection: socket.socket, proxy: SocketProxy) -> None:
        self._switches[proxy.number] = _RelayedSwitch(connection, self._selector, proxy)

    def _follow(self, datapath: Any, state: str) -> None:
        switch = self._switches.get(datapath.socket.number)
        if switch is None:
            framework.end_threads(datapath)
        elif state == framework.HANDSHAKE:
            switch.datapath = datapath
        elif state == framework.DEAD:
            self._close(switch.number)
        elif not switch.announced:
            switch.announced = True
            self._tell(Note(Kind.CONNECTED, switch.number, datapath.id))

    def _close(self, number: int) -> None:
        if switch := self._switches.pop(number, None):
            self._tell(Note(Kind.CLOSED, number))
            switch.close()
            switch.proxy.end()
            if switch.datapath:
                framework.end_threads(switch.datapath)

    def _beat(self, beat: int) -> None:
        if len(self._core.unsent) < MAX_QUEUED_BYTES:
            self._tell(Note(Kind.HEARTBEAT, 0))
        if beat % round(1 / TICK_S) == 0:
            self._budget = PacketBudget()
            overdue = time.monotonic() - framework.HANDSHAKE_S
            for switch in list(self._switches.values()):
                if not switch.announced and switch.opened_at < overdue:
                    self._close(switch.number)
