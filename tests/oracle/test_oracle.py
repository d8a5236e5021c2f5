from math import inf

import pytest

from tests.model.egress import Egress
from tests.model.entries import Meter
from tests.oracle.cases import CASES, guaranteed, in_turn, metered, wait
from tests.oracle.history import History, random_history, step
from tests.oracle.meetings import MEETINGS
from tests.oracle.player import play
from tests.oracle.shrink import shrink


@pytest.mark.parametrize("seed", range(40))
def test_promises_hold_through_a_random_history(seed):
    faults = play(random_history(seed))
    assert faults == {}, f"to shrink it: python -m tests.oracle --seed {seed} --histories 1"


@pytest.mark.parametrize("name", CASES | MEETINGS)
def test_a_history_that_once_failed(name):
    assert play((CASES | MEETINGS)[name]) == {}


def times_of(history, *texts):
    """When the log of the history first has each text; infinite if never."""
    log = []
    assert play(history, log.append) == {}
    return [min((float(x.split()[0]) for x in log if text in x), default=inf) for text in texts]


def test_a_loose_bound_does_not_hold_up_a_restart():
    bulk = guaranteed("f1", 0.3, 300_000, 10_000, protect=True)
    history = History("diamond", [*in_turn(bulk), step("restart"), wait(5)])
    elected, ready = times_of(history, "leader.elected", "leader.ready")
    assert ready - elected < 4


def test_a_drain_does_not_wait_with_a_request():
    history = MEETINGS["a request that waits for a queue gives up a link that is drained"]
    drained, answered = times_of(history, "link.configured", "answer for None")
    assert answered - drained < 2


def test_a_guarantee_returns_at_once_on_an_empty_path():
    history = MEETINGS["the broken promise of an old path does not keep a flow off a new one"]
    shrunk, active = times_of(history, "link.changed", "flow.active f1")
    assert active - shrunk < 3


def test_a_takeover_on_busy_links_degrades_no_flow():
    history = MEETINGS["a new controller's first probes on a busy link take no guarantee away"]
    assert times_of(history, "flow.degraded f2") == [inf]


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
