"""A switch's end of one control connection: bytes in, bytes out (sections 6.1 to 6.3)."""

import struct
from struct import pack, unpack, unpack_from

from tests.model import multipart, spec
from tests.model.actions import groups_in, read_actions
from tests.model.pipeline import Passage
from tests.model.spec import HEADER, Error, Refusal, Role, Type

_WRITES = frozenset({Type.FLOW_MOD, Type.GROUP_MOD, Type.METER_MOD, Type.PACKET_OUT})
_FROM_TEST_ADDRESS, _CHECK_GROUP = bytes.fromhex("80000806025154"), bytes.fromhex("51540000")
_CAPABILITIES = 0b101  # flow and port statistics


class Connection:
    def __init__(self, switch, send, on_close, greeted, auxiliary_id):
        self.auxiliary_id = auxiliary_id
        self.untold = []  # changes of ports, while the switch is frozen
        self.is_known = False  # it has said whose it is
        self.role = Role.EQUAL
        self.open = True
        self._switch, self._send, self._on_close = switch, send, on_close
        self._greeted = greeted
        self._config = pack("!HH", 0, 128)
        self._pending = b""
        self._working = False

    def receive(self, data=b""):
        """Take bytes from the controller, cut anywhere."""
        self._pending += data
        if self._working:  # `send` has called back into us; the loop below will get to it
            return
        self._working, at = True, 0
        try:
            while self.open and not self._switch.frozen and len(self._pending) - at >= HEADER.size:
                version, kind, length, xid = HEADER.unpack_from(self._pending, at)
                if length < HEADER.size:
                    self.close()
                if not self.open or at + length > len(self._pending):
                    break
                at += length
                self._handle(version, kind, xid, self._pending[at - length + HEADER.size : at])
        finally:
            self._working, self._pending = False, self._pending[at:]

    def close(self):
        if self.open:
            self.open = False
            self._switch.connections.remove(self)
            if self._on_close:
                self._on_close()

    def send(self, kind, body=b"", xid=0):
        if self.open and not self._switch.frozen:
            self._send(spec.message(kind, body, xid, self._switch.version))

    def notify(self, kind, body):
        """Send an asynchronous message. A slave hears only of ports."""
        if self._switch.frozen and kind == Type.PORT_STATUS:
            self.untold.append(body)
        elif self._greeted and (self.role != Role.SLAVE or kind == Type.PORT_STATUS):
            self.send(kind, body)

    def _handle(self, version, kind, xid, body):
        switch = self._switch
        switch.received[kind] += 1
        if switch.on_message:
            switch.on_message(switch, kind, body)
        try:
            if not self._greeted:
                self._hello(version, kind)
            elif version != switch.version:
                raise Refusal(Error.BAD_VERSION)
            elif kind in _WRITES and self.role == Role.SLAVE:
                raise Refusal(Error.IS_SLAVE)
            else:
                _HANDLERS.get(kind, Connection._unknown)(self, xid, body)
        except (Refusal, struct.error) as fault:
            error = fault.error if isinstance(fault, Refusal) else Error.BAD_LENGTH
            request = spec.message(kind, body, xid, version)
            switch.errors.append((error, request))
            self.send(Type.ERROR, pack("!HH", *error.value) + request[:64], xid)
            if error is Error.INCOMPATIBLE:
                self.close()

    def _hello(self, version, kind):
        if kind != Type.HELLO or version < self._switch.version:
            raise Refusal(Error.INCOMPATIBLE)
        self._greeted = True

    def _unknown(self, xid, body):
        raise Refusal(Error.BAD_TYPE)

    def _ignore(self, xid, body):
        pass

    def _features(self, xid, body):
        self.is_known, dpid = True, self._switch.dpid
        features = pack("!QIBB2xI4x", dpid, 0, spec.TABLE_COUNT, self.auxiliary_id, _CAPABILITIES)
        self.send(Type.FEATURES_REPLY, features, xid)

    def _set_config(self, xid, body):
        self._config = pack("!HH", *unpack("!HH", body))

    def _multipart(self, xid, body):
        for reply in multipart.replies(self._switch, body):
            self.send(Type.MULTIPART_REPLY, reply, xid)

    def _role(self, xid, body):
        switch = self._switch
        role, generation = unpack("!I4xQ", body)
        if role > Role.SLAVE:
            raise Refusal(Error.BAD_ROLE)
        if role in (Role.MASTER, Role.SLAVE):
            # Generations wrap round, so their distance is taken as signed.
            if switch.generation is not None and (generation - switch.generation) >> 63 & 1:
                raise Refusal(Error.STALE_ROLE)
            switch.generation = generation
        if role == Role.MASTER:
            for other in switch.connections:
                if other.role == Role.MASTER:
                    other.role = Role.SLAVE
        if role != Role.NO_CHANGE:
            self.role = Role(role)
        known = (1 << 64) - 1 if switch.generation is None else switch.generation
        self.send(Type.ROLE_REPLY, pack("!I4xQ", self.role, known), xid)

    def _packet_out(self, xid, body):
        switch = self._switch
        buffer, in_port, length = unpack_from("!IIH6x", body)
        actions, frame = read_actions(body[16 : 16 + length], packet_out=True), body[16 + length :]
        if buffer != spec.NO_BUFFER:
            raise Refusal(Error.BUFFER_UNKNOWN)
        if not (0 < in_port <= spec.MAX_PORT or in_port == spec.CONTROLLER):
            raise Refusal(Error.BAD_PORT)
        if len(frame) < 14:
            raise Refusal(Error.BAD_PACKET)
        if any(group not in switch.groups for group in groups_in(actions)):
            raise Refusal(Error.BAD_OUT_GROUP)
        switch.check_queues(actions)
        passage = Passage(switch, in_port, switch.clock.time())
        passage.apply(actions, frame)
        switch.emit(in_port, passage.outputs)

    def _changed(self, body):
        self._switch.writes += not (_FROM_TEST_ADDRESS in body or body[4:8] == _CHECK_GROUP)
        self._switch.on_change()

    def _flow_mod(self, xid, body):
        if error := self._switch.next_flow_mod_error:
            self._switch.next_flow_mod_error = None
            raise Refusal(error)
        self._switch.tables.flow_mod(body)
        self._changed(body)

    def _group_mod(self, xid, body):
        if "groups" in self._switch.lacking:
            raise Refusal(Error.BAD_TYPE)
        self._switch.tables.group_mod(body)
        self._changed(body)

    def _meter_mod(self, xid, body):
        if "meters" in self._switch.lacking:
            raise Refusal(Error.BAD_TYPE)
        self._switch.tables.meter_mod(body)
        self._changed(body)


_HANDLERS = {
    Type.HELLO: Connection._ignore,
    Type.ERROR: Connection._ignore,
    Type.ECHO_REPLY: Connection._ignore,
    Type.ECHO_REQUEST: lambda self, xid, body: self.send(Type.ECHO_REPLY, body, xid),
    Type.BARRIER_REQUEST: lambda self, xid, _: self.send(Type.BARRIER_REPLY, b"", xid),
    Type.GET_CONFIG_REQUEST: lambda self, xid, _: self.send(
        Type.GET_CONFIG_REPLY, self._config, xid
    ),
    Type.FEATURES_REQUEST: Connection._features,
    Type.SET_CONFIG: Connection._set_config,
    Type.MULTIPART_REQUEST: Connection._multipart,
    Type.ROLE_REQUEST: Connection._role,
    Type.PACKET_OUT: Connection._packet_out,
    Type.FLOW_MOD: Connection._flow_mod,
    Type.GROUP_MOD: Connection._group_mod,
    Type.METER_MOD: Connection._meter_mod,
}
