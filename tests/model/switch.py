"""One switch: its ports, tables and connections, and the ways it can go wrong."""

from collections import Counter, deque
from struct import pack

from tests.model import spec
from tests.model.actions import encode_program
from tests.model.connection import Connection
from tests.model.entries import DROP_BAND
from tests.model.match import encode_match
from tests.model.multipart import ANSWERS, duration
from tests.model.pipeline import Passage
from tests.model.ports import Counter as PortCounter
from tests.model.ports import Port
from tests.model.spec import Error, Refusal, Type
from tests.model.tables import Tables

_NO_MATCH, _ACTION = 0, 1
_NO_COOKIE = (1 << 64) - 1


class Switch:
    def __init__(self, dpid, clock, name=None):
        self.dpid, self.clock, self.name = dpid, clock, name
        self.id = f"{dpid:016x}"
        self.version = spec.VERSION
        self.ports, self.connections = {}, []
        self.tables = Tables(clock, self._report_removal, self.check_queues)
        self.groups, self.meters = self.tables.groups, self.tables.meters
        self.booted = clock.time()
        self.generation = None
        self.frozen = False
        self.lacking = set()
        self.answers = dict(ANSWERS)  # to multipart requests, by their type
        self.missing_queue = "ignore"  # or "drop" its packets, or "refuse" the message
        self.queues_are_broken = False  # it lists them, and treats them all as missing
        self.rephrases = False  # it reports its entries in another form than it was sent
        self.sends_packet_ins = True
        self.next_flow_mod_error = None
        self.received = Counter()  # by message type
        self.writes = 0  # of rules, groups and meters, other than those for test packets
        self.errors = deque(maxlen=1000)  # (Error, the message that caused it)
        self.on_message = None  # called with the switch, and each message's type and body
        self.on_change = lambda: None  # called after each flow, group or meter modification

    def __repr__(self):
        return f"<switch {self.name} {self.id}>"

    def connect(self, send, on_close=None, handshake=True, auxiliary_id=0):
        """Open a control connection. `send` is called with each whole message."""
        connection = Connection(self, send, on_close, not handshake, auxiliary_id)
        self.connections.append(connection)
        if handshake:
            connection.send(Type.HELLO)
        return connection

    def add_port(self, speed_mbps=10_000, number=None):
        port = Port(self, number or max(self.ports, default=0) + 1, speed_mbps)
        self.ports[port.number] = port
        self.report_port(port, spec.PORT_ADDED)
        return port

    def remove_port(self, port):
        port.up = False
        del self.ports[port.number]
        self.report_port(port, spec.PORT_DELETED)

    # Faults

    def disconnect(self):
        for connection in list(self.connections):
            connection.close()

    def reboot(self):
        """Come back at once, with nothing but its ports."""
        self.tables.clear()
        self.booted, self.generation, self.frozen = self.clock.time(), None, False
        for port in self.ports.values():
            port.tx, port.rx = PortCounter(), PortCounter()
        self.disconnect()

    def freeze(self):
        """Say nothing to controllers, and leave their messages unread. Forwarding goes on."""
        self.frozen = True

    def thaw(self):
        self.frozen = False
        for connection in list(self.connections):
            while connection.untold:
                connection.notify(Type.PORT_STATUS, connection.untold.pop(0))
            connection.receive()

    def lack(self, feature):
        """Answer every message about "meters", "groups" or "queue lists" with an error."""
        assert feature in ("meters", "groups", "queue lists")
        self.lacking.add(feature)

    def check_queues(self, actions):
        if self.missing_queue != "refuse":
            return
        queue = None
        for name, *arguments in actions:
            if name == "set_queue":
                [queue] = arguments
            port = self.ports.get(arguments[0]) if name == "output" else None
            if port and port.queue_for(queue) is None:
                raise Refusal(Error.BAD_QUEUE)

    def fail_next_flow_mod(self, error=Error.FLOW_MOD_FAILED):
        self.next_flow_mod_error = error

    # What an operator at the switch's console can do

    def rules(self, table=spec.ALL_TABLES, cookie=0, cookie_mask=0):
        return [r for r in self.tables.rules(table) if not (r.cookie ^ cookie) & cookie_mask]

    def add_rule(self, match, actions=(), *, table=0, priority=1, cookie=0, goto=None, meter=None):
        """Add a rule, or replace the one with this table, priority and match."""
        head = spec.FLOW_MOD.pack(
            cookie, 0, table, spec.ADD, 0, 0, priority, spec.NO_BUFFER, spec.ANY, spec.ANY, 0
        )
        self.tables.flow_mod(head + encode_match(match) + encode_program(actions, goto, meter))

    def edit_rule(self, rule, **changes):
        """Change a rule's `actions`, `goto`, `meter` or `cookie`."""
        kept = ("match", "actions", "table", "priority", "cookie", "goto", "meter")
        self.add_rule(**{name: getattr(rule, name) for name in kept} | changes)

    def remove_rule(self, rule):
        self.tables.remove(rule)

    def set_meter(self, number, kbps):
        command = spec.ENTRY_MODIFY if number in self.meters else spec.ENTRY_ADD
        band = pack("!HHII4x", DROP_BAND, 16, kbps, 0)
        self.tables.meter_mod(pack("!HHI", command, spec.METER_KBPS, number) + band)

    def remove_meter(self, number):
        self.tables.meter_mod(pack("!HHI", spec.ENTRY_DELETE, 0, number))

    def remove_group(self, number):
        self.tables.group_mod(pack("!HBxI", spec.ENTRY_DELETE, 0, number))

    # The data plane

    def forward(self, in_port, frame):
        passage = Passage(self, in_port, self.clock.time()).through_tables(frame)
        self.emit(in_port, passage.outputs)
        return passage

    def emit(self, in_port, outputs):
        for output in outputs:
            if output.port == spec.CONTROLLER:
                self.packet_in(in_port, output.frame, output.rule)
            elif port := self.ports.get(output.port):
                port.transmit(output.frame, output.queue)

    def packet_in(self, in_port, frame, rule=None):
        if not self.sends_packet_ins:
            return
        missed = rule and not rule.priority and not rule.pattern.shape
        origin = (rule.table, rule.cookie) if rule else (0, _NO_COOKIE)
        head = pack("!IHBBQ", spec.NO_BUFFER, len(frame), _NO_MATCH if missed else _ACTION, *origin)
        self._notify(Type.PACKET_IN, head + encode_match({"in_port": in_port}) + bytes(2) + frame)

    def report_port(self, port, reason):
        self._notify(Type.PORT_STATUS, pack("!B7x", reason) + port.description())

    def _report_removal(self, rule, reason):
        head = pack(
            "!QHBBIIHHQQ",
            *(rule.cookie, rule.priority, reason, rule.table),
            *duration(self.clock.time() - rule.added),
            *(rule.idle_timeout, rule.hard_timeout, rule.packets, rule.bytes),
        )
        self._notify(Type.FLOW_REMOVED, head + rule.pattern.raw)

    def _notify(self, kind, body):
        """Packets go up the auxiliary connections if there are any, and all else up the main."""
        main = [each for each in self.connections if not each.auxiliary_id]
        auxiliary = [each for each in self.connections if each.auxiliary_id and each.is_known]
        for connection in auxiliary if auxiliary and kind == Type.PACKET_IN else main:
            connection.notify(kind, body)
