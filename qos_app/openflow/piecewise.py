"""Reads the rules of a switch that cannot split a reply, and so must never be asked for 64 KB.

A question about rules can be narrowed only by a match. The switch is first asked how many rules a
match covers. If they are too many, the match grows by one field, in each of the ways in which the
rules that we know of continue it. A rule that we do not know of may be missed, which the count
shows.
"""

import asyncio
import struct
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from qos_app.openflow import replies, wire
from qos_app.openflow.canonical import canonical
from qos_app.openflow.rules import ADMIT, CLASSIFY, FORWARD, Key
from qos_app.openflow.session import Answer, Session

RULES_IN_ONE_REPLY = 150


@dataclass(slots=True)
class RuleListing(Answer):
    """The rules of a switch, in parts as `replies.rules` takes them."""

    # Known rules that could not be asked for, because their match covers too many others.
    unread: set[Key] = field(default_factory=set)
    missed: int = 0  # other rules that were counted, but not found


async def may_overflow(session: Session) -> bool:
    """Whether the switch has so many rules that they may not fit in one reply."""
    answer = await session.ask(wire.count_rules(wire.ALL_TABLES, b""))
    return _count(answer.parts) > RULES_IN_ONE_REPLY


def _count(parts: list[bytes]) -> int:
    return int(struct.unpack_from("!16xI", parts[0])[0]) if parts else 0


async def read_in_pieces(session: Session, table: int, known: Iterable[Key]) -> RuleListing:
    reader = _PieceReader(session)
    by_table = defaultdict(list)
    for key in known:
        by_table[key[0]].append(key)
    tables = (ADMIT, CLASSIFY, FORWARD) if table == wire.ALL_TABLES else (table,)
    counts = await asyncio.gather(*(reader.read(n, b"", by_table[n]) for n in tables))
    listing = reader.listing
    listing.parts = list(reader.found.values())
    listing.unread -= reader.found.keys()
    accounted = Counter(key[0] for key in (*reader.found, *listing.unread))
    split = (
        (n, count) for n, count in zip(tables, counts, strict=True) if count > RULES_IN_ONE_REPLY
    )
    listing.missed = sum(max(0, count - accounted[n]) for n, count in split)
    return listing


class _PieceReader:
    def __init__(self, session: Session) -> None:
        self.listing = RuleListing()
        self.found: dict[Key, bytes] = {}  # several matches may cover the same rule
        self._session = session

    async def read(self, table: int, fields: bytes, known: list[Key]) -> int:
        """The `known` rules all begin with these fields. Returns how many rules those cover."""
        count = _count(await self._ask(wire.count_rules(table, fields)))
        if count > RULES_IN_ONE_REPLY:
            branches = defaultdict(list)
            for key in known:
                branches[next(replies.split_fields(key[2][len(fields) :]), b"")].append(key)
            self.listing.unread.update(branches.pop(b"", ()))
            await asyncio.gather(
                *(self.read(table, fields + more, keys) for more, keys in branches.items())
            )
        elif count:
            for part in await self._ask(wire.read_rules(table, fields, everyones=True)):
                start = 0
                for key, *_ in replies.rules(part, everyones=True):
                    end = start + int.from_bytes(part[start : start + 2], "big")
                    self.found[canonical(key)], start = part[start:end], end
        return count

    async def _ask(self, question: wire.Message) -> list[bytes]:
        answer, listing = await self._session.ask(question), self.listing
        listing.at, listing.lost = answer.at, listing.lost or answer.lost
        listing.error = listing.error or answer.error
        return answer.parts
