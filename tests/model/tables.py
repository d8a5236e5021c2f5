"""The flow, group and meter tables, and the messages that change them (sections 6.4 to 6.6)."""

from collections import defaultdict
from struct import unpack_from

from tests.model import spec
from tests.model.actions import read_program
from tests.model.entries import GROUP_HEAD, METER_HEAD, Group, Meter, Rule
from tests.model.match import read_match
from tests.model.spec import Error, Refusal

IDLE, HARD, DELETED, GROUP_DELETED = range(4)  # why a rule was removed


class Tables:
    def __init__(self, clock, on_removed, check_actions):
        self.groups, self.meters = {}, {}
        self.rule_count = 0
        self.max_rules = self.max_groups = self.max_meters = 1 << 24
        self._clock, self._on_removed = clock, on_removed
        self._check_actions = check_actions
        # table -> (priority, shape) -> key -> rule, the highest priority first
        self._tables = defaultdict(dict)
        self._users = defaultdict(dict)  # ("group" or "meter", id) -> its rules, as keys
        self._indexes = {}  # (table, shape) -> key -> rules; emptied by every change

    def clear(self):
        for part in (self._tables, self._users, self._indexes, self.groups, self.meters):
            part.clear()
        self.rule_count = 0

    def rules(self, table=spec.ALL_TABLES):
        numbers = sorted(self._tables) if table == spec.ALL_TABLES else [table]
        return [r for n in numbers for keyed in self._tables[n].values() for r in keyed.values()]

    def matching(self, table, fields):
        """The rules that match a packet, from the highest priority down."""
        for (_, shape), keyed in self._tables[table].items():
            key = tuple([fields[name] & mask if name in fields else None for name, mask in shape])
            if rule := keyed.get(key):
                yield rule

    def select(self, table, pattern, cookie, cookie_mask, port, group, priority=None):
        """The rules that a request means. With a `priority`, the request is strict."""
        if priority is None:
            found = self._covered(table, pattern) if pattern.shape else self.rules(table)
        else:
            numbers = list(self._tables) if table == spec.ALL_TABLES else [table]
            found = filter(None, [self._exactly(n, priority, pattern) for n in numbers])
        return [
            rule
            for rule in found
            if not (rule.cookie ^ cookie) & cookie_mask
            and (port == spec.ANY or ("output", port) in rule.actions)
            and (group == spec.ANY or group in rule.program.groups)
        ]

    def flow_mod(self, body):
        cookie, mask, table, command, idle, hard, priority, buffer, port, group, flags = (
            spec.FLOW_MOD.unpack_from(body)
        )
        pattern, end = read_match(body, spec.FLOW_MOD.size)
        strict = priority if command in (spec.MODIFY_STRICT, spec.DELETE_STRICT) else None
        if command in (spec.DELETE, spec.DELETE_STRICT):
            for rule in self.select(table, pattern, cookie, mask, port, group, strict):
                self.remove(rule)
            return
        if command > spec.DELETE_STRICT:
            raise Refusal(Error.BAD_FLOW_COMMAND)
        if buffer != spec.NO_BUFFER:
            raise Refusal(Error.BUFFER_UNKNOWN)
        program = read_program(body[end:])
        self._check(table, pattern, program)
        if command == spec.ADD:
            now = self._clock.time()
            self._add(Rule(table, priority, cookie, pattern, program, flags, idle, hard, now, now))
            return
        for rule in self.select(table, pattern, cookie, mask, spec.ANY, spec.ANY, strict):
            self._unlink(rule)
            rule.program = program
            self._link(rule)
            if flags & spec.RESET_COUNTS:
                rule.packets = rule.bytes = 0

    def group_mod(self, body):
        command, raw = unpack_from("!H", body)[0], body[2:]
        if command == spec.ENTRY_DELETE:
            self._delete("group", self.groups, GROUP_HEAD.unpack_from(raw)[1], spec.ALL_GROUPS)
        elif command > spec.ENTRY_DELETE:
            raise Refusal(Error.BAD_GROUP_COMMAND)
        else:
            errors = Error.GROUP_EXISTS, Error.UNKNOWN_GROUP, Error.OUT_OF_GROUPS
            group = Group.read(raw)
            for bucket in group.buckets:
                self._check_actions(bucket.actions)
            _store(self.groups, group, command, self.max_groups, *errors)

    def meter_mod(self, body):
        command, raw = unpack_from("!H", body)[0], body[2:]
        if command == spec.ENTRY_DELETE:
            self._delete("meter", self.meters, METER_HEAD.unpack_from(raw)[1], spec.ALL_METERS)
        elif command > spec.ENTRY_DELETE:
            raise Refusal(Error.BAD_METER_COMMAND)
        else:
            errors = Error.METER_EXISTS, Error.UNKNOWN_METER, Error.OUT_OF_METERS
            if (meter := Meter(raw)).id > self.max_meters:
                raise Refusal(Error.INVALID_METER)
            _store(self.meters, meter, command, self.max_meters, *errors)

    def remove(self, rule, reason=DELETED):
        del self._tables[rule.table][rule.priority, rule.pattern.shape][rule.pattern.key]
        self._unlink(rule)
        self.rule_count -= 1
        if rule.flags & spec.SEND_FLOW_REMOVED:
            self._on_removed(rule, reason)

    def _covered(self, table, pattern):
        """The rules that take no packet that the pattern does not, found through an index."""
        if (table, pattern.shape) not in self._indexes:
            index = self._indexes[table, pattern.shape] = defaultdict(list)
            for rule in self.rules(table):
                if (key := rule.pattern.key_in(pattern.shape)) is not None:
                    index[key].append(rule)
        return self._indexes[table, pattern.shape].get(pattern.key, [])

    def _exactly(self, table, priority, pattern):
        keyed = self._tables[table].get((priority, pattern.shape))
        return keyed.get(pattern.key) if keyed else None

    def _check(self, table, pattern, program):
        if table >= spec.TABLE_COUNT:
            raise Refusal(Error.BAD_TABLE)
        if program.goto is not None and not table < program.goto < spec.TABLE_COUNT:
            raise Refusal(Error.BAD_GOTO)
        if program.meter is not None and program.meter not in self.meters:
            raise Refusal(Error.UNKNOWN_METER)
        if any(group not in self.groups for group in program.groups):
            raise Refusal(Error.BAD_OUT_GROUP)
        self._check_actions(program.actions)
        if program.needs_ip or program.needs_vlan:
            values = {n: v for (n, _), v in zip(pattern.shape, pattern.key, strict=True)}
            if program.needs_ip and values.get("eth_type") not in (0x0800, 0x86DD):
                raise Refusal(Error.MATCH_INCONSISTENT)
            if program.needs_vlan and not values.get("vlan_vid", 0) & spec.VLAN_PRESENT:
                raise Refusal(Error.MATCH_INCONSISTENT)

    def _add(self, rule):
        if rule.flags & spec.CHECK_OVERLAP and any(
            other.priority == rule.priority and other.pattern.overlaps(rule.pattern)
            for other in self.rules(rule.table)
        ):
            raise Refusal(Error.OVERLAP)
        table, place = self._tables[rule.table], (rule.priority, rule.pattern.shape)
        if place not in table:
            table[place] = {}
            self._tables[rule.table] = dict(sorted(table.items(), key=lambda item: -item[0][0]))
        if old := table[place].get(rule.pattern.key):
            self._unlink(old)
            if not rule.flags & spec.RESET_COUNTS:
                rule.packets, rule.bytes = old.packets, old.bytes
        elif self.rule_count >= self.max_rules:
            raise Refusal(Error.TABLE_FULL)
        else:
            self.rule_count += 1
        table[place][rule.pattern.key] = rule
        self._link(rule)
        if rule.idle_timeout or rule.hard_timeout:
            self._expire(rule)

    def _expire(self, rule):
        if self._exactly(rule.table, rule.priority, rule.pattern) is not rule:
            return
        limits = (rule.used, rule.idle_timeout, IDLE), (rule.added, rule.hard_timeout, HARD)
        end, reason = min((since + seconds, why) for since, seconds, why in limits if seconds)
        if (left := end - self._clock.time()) > 1e-6:
            self._clock.call_later(left, lambda: self._expire(rule))
        else:
            self.remove(rule, reason)

    def _link(self, rule):
        self._indexes.clear()
        for entry in _entries_used(rule.program):
            self._users[entry][rule] = None

    def _unlink(self, rule):
        self._indexes.clear()
        for entry in _entries_used(rule.program):
            del self._users[entry][rule]

    def _delete(self, kind, entries, number, everything):
        for doomed in list(entries) if number == everything else [number]:
            for rule in list(self._users[kind, doomed]):
                self.remove(rule, GROUP_DELETED if kind == "group" else DELETED)
            del self._users[kind, doomed]
            entries.pop(doomed, None)


def _entries_used(program):
    used = [("group", group) for group in program.groups]
    return used if program.meter is None else [*used, ("meter", program.meter)]


def _store(entries, entry, command, limit, exists, unknown, full):
    if command == spec.ENTRY_MODIFY:
        if entry.id not in entries:
            raise Refusal(unknown)
    elif entry.id in entries:
        raise Refusal(exists)
    elif len(entries) >= limit:
        raise Refusal(full)
    entries[entry.id] = entry
