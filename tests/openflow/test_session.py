"""How long a session waits for a switch."""

import asyncio
from types import SimpleNamespace
from unittest.mock import Mock

from qos_app.openflow import wire
from qos_app.openflow.session import TIMEOUT_S, Session


def test_each_barrier_of_a_long_write_shows_that_the_switch_is_at_work():
    async def write_slowly():
        clock, line = SimpleNamespace(now=0.0), Mock()
        session = Session(1, line, clock)
        confirmed = session.ask(*[wire.BARRIER] * 3)
        for xid in (1, 2, 3):
            assert not confirmed.done()
            clock.now += 0.9 * TIMEOUT_S
            session.tick()
            session.receive(wire.pack([(wire.Type.BARRIER_REPLY, b"")], [xid]), clock.now)
        return await confirmed

    assert not asyncio.run(write_slowly()).lost
