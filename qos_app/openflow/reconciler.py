"""Makes one switch's tables what they should be.

It knows what is `desired` and what the switch has, and sends the difference. A first connection, a
reconnection, a restart, a takeover and a rule changed by hand are all the same case: `audit` reads
the tables, and the difference is sent.
"""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from operator import itemgetter

from qos_app.network.abilities import CONSEQUENCES, Ability
from qos_app.openflow import replies, wire
from qos_app.openflow.canonical import canonical, is_equivalent
from qos_app.openflow.dialect import Dialect, shows_priority_tags
from qos_app.openflow.piecewise import RuleListing, read_in_pieces
from qos_app.openflow.rules import FORWARD, GROUP, GROUP_IDS, METER, Key, is_for_flow
from qos_app.openflow.session import Answer, Session
from qos_app.openflow.wire import Message, Part

Counts = list[tuple[Key, int]]  # the packets of each rule for ordinary traffic
_NUMBER = itemgetter(1)
_MODIFY = {GROUP: wire.group_mod, METER: wire.meter_mod}


class Reconciler:
    def __init__(self, on_refusal: Callable[[str | None], None]) -> None:
        """`on_refusal` is told why the switch refused a rule, or None if it was not even sent."""
        self.dialect = Dialect()
        self.desired: dict[Key, bytes] = {}  # in the switch's dialect
        self.refused: dict[
            Key, str
        ] = {}  # rules that are wanted, but that the switch would not take
        self.carries_priority_tags = False  # by the counters of the entries that it was found with
        self.dirty: set[Key] = set()
        self.drifted = 0  # entries that the last audit found other than they were left
        self.lost_while_read = False  # its last connection ended while its rules were being read
        self.session: Session | None = None  # set once the tables have been read
        self.confirmed: asyncio.Future[Answer] | None = None  # the last barrier sent
        self._actual: dict[Key, bytes] = {}  # as it will be when that barrier is answered
        self._respelled: dict[Key, bytes] = {}  # the rules that the dialect has changed
        self._meanings: dict[Key, Key] = {}  # for each of their entries, the rule
        self._as_read: set[Key] = set()  # these may be in the switch's words, and not in ours
        self._sent_during_audit: set[Key] | None = None
        self._splits_replies = False  # it has been seen to
        self._on_refusal = on_refusal

    def want(self, key: Key, content: bytes) -> None:
        if (spelling := self.dialect.spell(key, content)) is None:
            if key in self._respelled:
                self.drop(key)
            self.desired[key] = content
            self.dirty.add(key)
            return
        if self._respelled.get(key) != content:
            self.drop(key)
        self._respelled[key] = content
        # Ordinary traffic does without a rule that the switch cannot have. A flow does not.
        if not spelling and is_for_flow(content) and (lack := self.dialect.obstacle(key, content)):
            self.refused[key] = f"it {CONSEQUENCES[lack]}"
            self._on_refusal(None)
        for entry, entry_content in spelling:
            self.desired[entry], self._meanings[entry] = entry_content, key
            self.dirty.add(entry)

    def drop(self, key: Key) -> None:
        self.refused.pop(key, None)
        if (content := self._respelled.pop(key, None)) is not None:
            for entry, _ in self.dialect.spell(key, content) or ():
                if self._meanings.get(entry) == key:
                    del self.desired[entry], self._meanings[entry]
                    self.dirty.add(entry)
        elif key not in self._meanings:
            self.desired.pop(key, None)
            self.dirty.add(key)

    def speak(self, dialect: Dialect) -> None:
        """Spell all rules again. Only the entries that change are sent."""
        if dialect == self.dialect:
            return
        before, meanings = self.desired, self._meanings
        rules = {key: before[key] for key in before if key not in meanings} | self._respelled
        self.dialect, self.desired, self._respelled, self._meanings = dialect, {}, {}, {}
        self.dirty.update(before)
        self.refused.clear()
        for key, content in rules.items():
            self.want(key, content)

    def rule_of(self, reported: Key) -> Key:
        """The rule that an entry stands for, however the switch has phrased the entry."""
        entry = reported if reported in self.desired else canonical(reported)
        return self._meanings.get(entry, entry)

    def flush(self, may_delete: bool) -> None:
        """Send what is dirty, so that no rule ever names a group or a meter that is not there."""
        if self.session is None or self.session.closed:
            self.dirty.clear()  # the audit at the next connection finds it all
            return
        # Barriers stand between these. A rule in a new form is there before its old form goes.
        # Rules come from the highest priority down and go from the lowest up, so that a wider rule
        # never stands in for a narrower one meanwhile.
        phases: tuple[dict[Key, Message], ...] = {}, {}, {}, {}
        made, added, deleted, removed = phases  # first and last: groups and meters
        before: dict[Key, bytes | None] = {}
        desired, actual, as_read = self.desired, self._actual, self._as_read
        for key in sorted(self.dirty, key=_NUMBER, reverse=True):
            wanted, present = desired.get(key), actual.get(key)
            table, number, fields = key
            if wanted is None:
                if present is None or not may_delete:
                    continue
                del actual[key]
                if table < GROUP:
                    deleted[key] = wire.delete_rule(table, number, fields)
                else:
                    removed[key] = _MODIFY[table](number, None, True)
            else:
                actual[key] = wanted
                if present and (
                    wanted == present or (key in as_read and is_equivalent(key, wanted, present))
                ):
                    continue
                if table < GROUP:
                    added[key] = wire.add_rule(table, number, fields, wanted)
                else:
                    made[key] = _MODIFY[table](number, wanted, present is not None)
            before[key] = present
        self.dirty.clear()
        if before:
            phases = made, added, dict(reversed(deleted.items())), removed
            self._send(self.session, filter(None, phases), before)

    def _send(
        self,
        session: Session,
        phases: Iterable[dict[Key, Message]],
        before: dict[Key, bytes | None],
    ) -> None:
        if self._sent_during_audit is not None:
            self._sent_during_audit.update(before)
        keys: list[Key | None] = []
        messages: list[Message] = []
        for phase in phases:
            keys += *phase, None
            messages += *phase.values(), wire.BARRIER
        self.confirmed = session.ask(*messages)
        self.confirmed.add_done_callback(partial(self._settle, keys, before))

    def _settle(
        self, keys: list[Key | None], before: dict[Key, bytes | None], done: asyncio.Future[Answer]
    ) -> None:
        if done.cancelled() or (answer := done.result()).lost:
            return
        if self.refused:
            for sent in before:
                self.refused.pop(self.rule_of(sent), None)
        for position, why in answer.refused.items():
            if key := keys[position]:
                _assign(self._actual, key, before[key])
                if key in self.desired:
                    self.refused[self.rule_of(key)] = why
        if answer.refused:
            self._on_refusal(next(iter(answer.refused.values())))

    async def read_rules(
        self, session: Session, table: int = wire.ALL_TABLES, everyones: bool = False
    ) -> RuleListing:
        """Other applications' rules may be among them even if they are not asked for."""
        if Ability.LONG_REPLIES in self.dialect.lacks:
            return await read_in_pieces(session, table, {*self.desired, *self._actual})
        # It is set meanwhile, because this task is cancelled if the connection ends.
        self.lost_while_read = not self._splits_replies
        answer = await session.ask(wire.read_rules(table, everyones=everyones))
        self.lost_while_read &= answer.lost
        self._splits_replies |= len(answer.parts) > 1 and not answer.lost
        return RuleListing(answer.parts, answer.at, answer.error, answer.lost)

    async def audit(self, session: Session, meter_ids: range) -> Counts | None:
        """Read our entries and mark what differs as dirty. Returns counters, or None on failure."""
        sent = self._sent_during_audit = set()
        # Rules first: if a group goes meanwhile and takes rules along, the next audit sees both.
        has_groups = self.dialect.lacks.isdisjoint({Ability.FAST_FAILOVER, Ability.FORWARDING})
        rules = await self.read_rules(session)
        questions = (
            has_groups and session.ask(wire.read(Part.GROUP_DESC)),
            bool(meter_ids) and session.ask(wire.read_all(Part.METER_CONFIG)),
        )
        groups, meters = [await asked if asked else Answer() for asked in questions]
        if self._sent_during_audit is sent:
            self._sent_during_audit = None
        if session.closed or rules.error or groups.error or meters.error:
            return None

        found, counts = self._read(rules.parts)
        for table, ours, entries in (
            (GROUP, GROUP_IDS, replies.groups(groups.parts)),
            (METER, meter_ids, replies.meters(meters.parts)),
        ):
            found.update({(table, id_, b""): entries[id_] for id_ in entries if id_ in ours})
        for key in sent | rules.unread:  # the reply may or may not show these
            _assign(found, key, self._actual.get(key))
        self.session = session
        self.drifted = 0 if found == self._actual else self._count_drift(found)
        if found == self.desired:
            self._actual = self.desired.copy()  # the same objects, and not a second set in memory
            self._as_read = set()
            self.refused = {key: why for key, why in self.refused.items() if self._is_unsent(key)}
        else:
            self._actual, self._as_read = found, _differing(found, self.desired)
            self.dirty |= self._as_read
        return counts

    def _is_unsent(self, key: Key) -> bool:
        return key in self._respelled and not self.dialect.spell(key, self._respelled[key])

    def _count_drift(self, found: dict[Key, bytes]) -> int:
        """Also puts back into our own form what the switch has merely rephrased."""
        drifted = 0
        for key in _differing(found, self._actual):
            if is_equivalent(key, found.get(key, b""), self._actual.get(key, b"")):
                found[key] = self._actual[key]
            else:
                drifted += 1
        return drifted

    def mark_differences(self) -> None:
        self.dirty.update(_differing(self._actual, self.desired))

    def present(self) -> Mapping[Key, bytes]:
        return self._actual

    def _read(self, parts: list[bytes]) -> tuple[dict[Key, bytes], Counts]:
        found: dict[Key, bytes] = {}
        counts: dict[Key, int] = {}
        for part in parts:
            for key, content, packets, _ in replies.rules(part):
                if key not in self.desired:
                    key = canonical(key)
                    self.carries_priority_tags |= shows_priority_tags(key, packets)
                found[key] = content
                if key[0] == FORWARD:
                    rule = self._meanings.get(key, key)
                    counts[rule] = counts.get(rule, 0) + packets
        return found, list(counts.items())


def _differing(these: dict[Key, bytes], those: dict[Key, bytes]) -> set[Key]:
    return {key for key, _ in these.items() ^ those.items()}


def _assign(entries: dict[Key, bytes], key: Key, content: bytes | None) -> None:
    if content is None:
        entries.pop(key, None)
    else:
        entries[key] = content
