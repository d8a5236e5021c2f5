"""The relay's sockets, which never block, and the proxy that a framework takes for one."""

import selectors
import socket
import ssl
from collections.abc import Callable
from typing import Any

from qos_app.openflow.framework import hub

READ_BYTES = 1 << 16  # more than a TLS record, so that nothing waits inside the TLS library
WRITE_BYTES = 1 << 18
MAX_UNREAD_MESSAGES = 1000
_NOT_YET = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class BufferedSocket:
    """A socket in a selector. What it cannot send at once waits in `unsent`."""

    def __init__(self, connection: socket.socket, selector: selectors.BaseSelector) -> None:
        self.unsent = bytearray()
        self.ended = False
        self._socket = connection
        self._selector = selector
        self._is_held_up = False
        connection.setblocking(False)
        selector.register(connection, selectors.EVENT_READ, self)

    def read(self) -> bytes:
        try:
            data = self._socket.recv(READ_BYTES)
        except _NOT_YET:
            return b""
        except OSError:
            data = b""
        self.ended |= not data
        return data

    def write(self, data: bytes) -> None:
        self.unsent += data
        if not self._is_held_up:
            self.flush()

    def flush(self) -> None:
        try:
            while self.unsent:
                del self.unsent[: self._socket.send(self.unsent[:WRITE_BYTES])]
        except _NOT_YET:
            pass
        except OSError:
            self.ended = True
            self.unsent.clear()
        if self._is_held_up != bool(self.unsent):
            self._is_held_up = bool(self.unsent)
            events = selectors.EVENT_READ | (selectors.EVENT_WRITE if self.unsent else 0)
            self._selector.modify(self._socket, events, self)

    def close(self) -> None:
        self.ended = True
        self._selector.unregister(self._socket)
        self._socket.close()


class SocketProxy:
    """As much of a socket as a framework's datapath uses. It reads only what it is handed."""

    def __init__(
        self, number: int, address: str, send: Callable[[bytes], None], close: Callable[[], None]
    ) -> None:
        self.number = number
        self.address = address
        self._send = send
        self._close = close
        self._handed = hub.Queue()
        self._unread = b""

    def hand(self, message: bytes) -> None:
        """Another application may be slow, and then misses messages."""
        if self._handed.qsize() < MAX_UNREAD_MESSAGES:
            self._handed.put(message)

    def end(self) -> None:
        self._handed.put(b"")

    def recv(self, size: int) -> bytes:
        data = self._unread or self._handed.get()
        self._unread = data[size:]
        return data[:size]

    def sendall(self, data: bytes) -> None:
        self._send(bytes(data))

    def close(self, _how: int = socket.SHUT_RDWR) -> None:
        self._close()

    shutdown = close

    def setsockopt(self, *_: Any) -> None:
        pass

    settimeout = setsockopt
