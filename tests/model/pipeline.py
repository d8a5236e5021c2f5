"""One packet's passage through one switch (section 5)."""

from typing import NamedTuple

from tests.model import frames, spec
from tests.model.entries import Rule

# A bucket holds an action set, which runs in this order however it was written (5.10).
_SET_ORDER = ("pop_vlan", "push_vlan", "set_field", "set_queue", "output")


class Output(NamedTuple):
    port: int  # a physical port, or CONTROLLER
    frame: bytes
    queue: int | None
    rule: Rule | None


class Passage:
    """Given the time `now`, the packet is counted and metered. Without it nothing changes."""

    def __init__(self, switch, in_port, now=None):
        self.outputs, self.rules, self.meters = [], [], []
        self.ambiguous = self.policed = False
        self._ports, self._tables = switch.ports, switch.tables
        self._in_port, self._now = in_port, now

    def through_tables(self, frame):
        table, queue, fields = 0, None, None
        while table is not None:
            fields = fields or frames.fields_of(frame) | {"in_port": self._in_port}
            candidates = self._tables.matching(table, fields)
            if not (rule := next(candidates, None)):
                break
            self.rules.append(rule)
            if self._now is None:
                # Which of two matching rules of one priority wins is undefined.
                self.ambiguous |= any(
                    other.priority == rule.priority and other.program != rule.program
                    for other in candidates
                )
            else:
                rule.packets += 1
                rule.bytes += len(frame)
                rule.used = self._now
            if rule.meter is not None:
                self.meters.append(meter := self._tables.meters[rule.meter])
                if self._now is not None and not meter.admits(frame, self._now):
                    self.policed = True
                    break
            changed, queue = self.apply(rule.actions, frame, queue)
            if changed is not frame:
                frame, fields = changed, None
            table = rule.goto
        return self

    def apply(self, actions, frame, queue=None):
        for name, *arguments in actions:
            if name == "output":
                self._output(arguments[0], frame, queue)
            elif name == "group":
                for bucket in self._live_buckets(self._tables.groups[arguments[0]]):
                    self.apply(_as_set(bucket.actions), frame, queue)
            elif name == "set_queue":
                queue = arguments[0]
            else:
                frame = getattr(frames, name)(frame, *arguments)
        return frame, queue

    def _live_buckets(self, group):
        if group.kind != spec.GROUP_FAST_FAILOVER:
            return group.buckets
        ports = self._ports
        return [b for b in group.buckets if b.watch_port in ports and ports[b.watch_port].up][:1]

    def _output(self, port, frame, queue):
        if port == spec.TABLE:
            self.through_tables(frame)
            return
        if port == spec.IN_PORT:
            numbers = [self._in_port]
        elif port in (spec.FLOOD, spec.ALL_PORTS):
            numbers = [number for number in self._ports if number != self._in_port]
        else:
            numbers = [port] if port != self._in_port or port == spec.CONTROLLER else []
        rule = self.rules[-1] if self.rules else None
        self.outputs += [Output(number, frame, queue, rule) for number in numbers]


def _as_set(actions):
    last = {action[:2] if action[0] == "set_field" else action[0]: action for action in actions}
    return sorted(last.values(), key=lambda action: _SET_ORDER.index(action[0]))
