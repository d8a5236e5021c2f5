import pytest

from tests.model.egress import Egress
from tests.model.entries import Meter
from tests.oracle.cases import CASES, guaranteed, in_turn, metered, wait
from tests.oracle.history import History, random_history, step
from tests.oracle.player import play
from tests.oracle.shrink import shrink


@pytest.mark.parametrize("seed", range(40))
def test_promises_hold_through_a_random_history(seed):
    faults = play(random_history(seed))
    assert faults == {}, f"to shrink it: python -m tests.oracle --seed {seed} --histories 1"


@pytest.mark.parametrize("name", CASES)
def test_a_history_that_once_failed(name):
    assert play(CASES[name]) == {}


def test_switches_that_ignore_priority_are_found_out_and_the_history_shrinks(monkeypatch):
    put = Egress.put
    monkeypatch.setattr(Egress, "put", lambda egress, frame, queue: put(egress, frame, 0))
    voice, bulk = guaranteed("f1", 0.1, 1600, 70), metered("f2", 0.6, burst_bytes=19_000)
    steps = [step("reoptimize"), *in_turn(voice, bulk, step("ambush"), step("drain", cable=0))]
    history = History("single", steps)
    assert "late packet" in play(history)
    shrunk = shrink(history, "late packet")
    assert [x for x in shrunk.steps if x.action not in ("ambush", "finish")] == [voice, bulk]
    assert eval(repr(shrunk)) == shrunk


def test_a_meter_that_is_too_tight_is_found_out(monkeypatch):
    admits = Meter.admits
    monkeypatch.setattr(Meter, "admits", lambda meter, frame, now: admits(meter, frame, now / 2))
    history = History("single", [metered("f1", 0.3, sends="much"), wait(1)])
    assert "policed packet" in play(history)
