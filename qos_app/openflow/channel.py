"""What the framework's process and the core say to each other, over a socket pair."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

_HEADER = struct.Struct("!BIQdI")


class Kind(IntEnum):
    # To the core
    CONNECTED = 1  # the number is the dpid
    MESSAGE = 2
    SENT = 3  # the number is the tag of a SEND
    FLOODED = 4  # the number is a port; the data is the `FrameKind` to mute, if it has come to that
    CLOSED = 5
    HEARTBEAT = 6
    AUXILIARY = 7  # a further connection of a switch; the number is the dpid
    # From the core
    SEND = 8
    CLOSE = 9


class Note(NamedTuple):
    kind: int
    connection: int
    number: int = 0
    at: float = 0.0  # on the monotonic clock
    data: bytes = b""

    def pack(self) -> bytes:
        return _HEADER.pack(*self[:4], len(self.data)) + self.data


class Reader:
    """Cuts a stream of bytes into notes."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> Iterator[Note]:
        data, start, notes = self._rest + data, 0, []
        while len(data) - start >= _HEADER.size:
            kind, connection, number, at, size = _HEADER.unpack_from(data, start)
            end = start + _HEADER.size + size
            if end > len(data):
                break
            notes.append(Note(kind, connection, number, at, data[end - size : end]))
            start = end
        self._rest = data[start:]
        return iter(notes)
