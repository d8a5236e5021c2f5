"""Whole frames on a real interface."""

import select
import socket
import struct

from tests.model import frames

ALL_TYPES, EXPERIMENTAL = 3, 0x88B5
SOL_PACKET, PACKET_AUXDATA, VLAN_VALID = 263, 8, 0x10


class Tap:
    """Sends and captures whole frames on a host's interface."""

    def __init__(self, sockets, place, interface=None):
        self._socket = sockets(place, socket.AF_PACKET, socket.SOCK_RAW, 0)
        self._socket.setsockopt(socket.SOL_SOCKET, 33, 64 << 20)  # SO_RCVBUFFORCE
        self._socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self._socket.bind((interface or place.interface, ALL_TYPES))
        self.send = self._socket.send
        self._frames = []

    def heard(self, mark):
        """The frames with these bytes so far. The kernel takes a tag off, and this puts it back."""
        while select.select([self._socket], [], [], 0)[0]:
            frame, [(_, _, about)], _, (_, _, kind, *_) = self._socket.recvmsg(2000, 100)
            status, tag = struct.unpack("I12xH2x", about)
            if kind != socket.PACKET_OUTGOING:
                self._frames.append(frames.tagged(frame, tag if status & VLAN_VALID else None))
        return [frame for frame in self._frames if mark in frame]
