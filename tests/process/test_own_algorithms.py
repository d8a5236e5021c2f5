"""Users' algorithms in a real controller: good, bad, and gone."""

import json
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from qos_app.api.client import ApiError
from tests.model.rig import Rig
from tests.support import wait_for

MINE = """
import json, os, pathlib, networkx
HERE = pathlib.Path(__file__).parent

def fastest(network, source, target, bounds, minimize):
    seen = {"nodes": sorted(network), "free": network["s1"].get("s2", {}).get("capacity")}
    (HERE / f"seen-{source}").write_text(json.dumps(seen))
    while (HERE / "sulk").exists():
        pass
    return networkx.shortest_path(network, source, target, "delay")

def stuck(*_):
    (HERE / "stuck").touch()
    sum(range(10**15))  # in one process, this would keep every other thread from running

def careless(network, *_):
    return network["nowhere"]

def direct(network, source, target, *_):
    return [source, target]

def fatal(*_):
    os._exit(3)

class Diarist:
    def __init__(self):
        self.heard = []

    def __call__(self, network, source, target, bounds, minimize, context):
        flows = [flow.path for flow in context.flows]
        self.heard.append([source, context.reverse, context.bandwidth_mbps, context.params, flows])
        return networkx.shortest_path(network, source, target, "delay")

    def feedback(self, outcome):
        self.heard.append([outcome.reason, outcome.path])

    def close(self):
        (HERE / "diary").write_text(json.dumps(self.heard))
"""
FAST, CHEAP = ["s1", "s3", "s4"], ["s1", "s2", "s4"]
_ports = count(1000)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("own")


@pytest.fixture(scope="module")
def shared_rig(folder):
    (folder / "mine.py").write_text(MINE)
    names = ("fastest", "stuck", "careless", "direct", "fatal", "absent", "Diarist")
    named = ",".join(f"{name}={folder}/mine.py:{name}" for name in names)
    env = {"QOS_ALGORITHMS": named, "QOS_ALGORITHM_PARAMS": "k=3", "QOS_SOLVER_TIME_LIMIT_S": "0.5"}
    with Rig("diamond", folder, env=env) as rig:
        yield rig


@pytest.fixture
def rig(shared_rig):
    yield shared_rig
    assert "Traceback" not in shared_rig.controller.log
    for flow in shared_rig.api.items("/v1/flows"):
        shared_rig.api.delete(f"/v1/flows/{flow['id']}")


def admit(rig, **fields):
    match = {"protocol": "udp", "dst_port": next(_ports)}
    request = {"src": "10.0.0.1", "dst": "10.0.0.4", "match": match, **fields}
    return rig.api.post("/v1/flows", request)


def refusal(rig, **fields):
    with pytest.raises(ApiError) as raised:
        admit(rig, **fields)
    assert (raised.value.status, raised.value.problem["field"]) == (422, "algorithm")
    return raised.value.problem


def path_of(rig, flow):
    trace = rig.trace("s1", "s4", ports=(1, flow["request"]["match"]["dst_port"]))
    return [switch.name for switch in trace.switches] if trace.delivered else None


def test_it_sees_switches_by_name_and_free_capacity_in_mbps(rig, folder):
    assert path_of(rig, admit(rig, bandwidth_mbps=5)) == CHEAP
    flow = admit(rig, algorithm="fastest")
    assert (path_of(rig, flow), flow["forward"]["status"]) == (FAST, "feasible")
    seen = json.loads((folder / "seen-s1").read_text())
    assert seen == {"nodes": ["s1", "s2", "s3", "s4"], "free": 15}


@pytest.mark.parametrize(
    ("algorithm", "told"),
    [
        ("careless", "raised KeyError: 'nowhere' (mine.py line 17)"),
        ("direct", "no usable link leads from"),
        ("fatal", "ended its process: exit status 3"),
        ("absent", 'has no function "absent"'),
    ],
)
def test_a_fault_refuses_the_request_with_its_cause(rig, algorithm, told):
    problem = refusal(rig, algorithm=algorithm)
    assert problem["reason"] == "algorithm_failed"
    assert told in problem["detail"]
    assert rig.api.items("/v1/flows") == []


def test_it_finds_a_backup_too(rig):
    forward = admit(rig, algorithm="fastest", protect=True)["forward"]
    assert (forward["cost"], forward["backup"]["cost"]) == (20, 2)


def test_a_request_cannot_name_a_file_or_a_module(rig, folder):
    for name in (f"{folder}/mine.py:fastest", "mine.py:fastest", "os:abort", "mine.py", "os.abort"):
        assert refusal(rig, algorithm=name)["reason"] == "invalid_request"
    assert "fastest" in refusal(rig, algorithm="fast")["detail"]


def test_while_one_hangs_others_are_served_and_its_queue_is_turned_away(rig, folder):
    admit(rig, algorithm="fastest")
    with ThreadPoolExecutor(12) as callers:
        hanging = [callers.submit(refusal, rig, algorithm="stuck") for _ in range(12)]
        wait_for((folder / "stuck").exists, "the algorithm to hang")
        paths = [path_of(rig, admit(rig, algorithm=name)) for name in ("auto", "fastest")]
        assert paths == [CHEAP, FAST]
        assert not all(call.done() for call in hanging)
    details = [call.result()["detail"] for call in hanging]
    assert all("stuck gave no answer within" in detail for detail in details)
    assert any("requests ahead of this one" in detail for detail in details)
    assert "link.down" not in rig.controller.log


def test_one_learner_hears_every_call_and_outcome_and_saves_itself_at_the_end(rig, folder):
    admit(rig, bandwidth_mbps=5)
    admit(rig, algorithm="Diarist", bandwidth_mbps=2)
    with pytest.raises(ApiError):
        admit(rig, algorithm="Diarist", bidirectional=False, max_delay_ms=0)
    rig.controller.stop()
    rig.controller.restart()
    rig.wait_ready()
    assert json.loads((folder / "diary").read_text()) == [
        ["s1", False, 2, {"k": 3}, [CHEAP]],
        ["s4", True, 2, {"k": 3}, [CHEAP]],
        [None, FAST],
        ["s1", False, 0, {"k": 3}, [CHEAP, FAST]],
        ["delay_unreachable", None],
    ]


def moves_off_a_dead_link(rig, flow):
    link = rig.network.link("s1", "s3")
    rig.call(link.cut)
    try:
        wait_for(lambda: rig.api.get(f"/v1/flows/{flow['id']}")["forward"]["cost"] == 2, "a move")
        assert path_of(rig, flow) == CHEAP
    finally:
        rig.call(link.restore)
        rig.wait_ready()


def test_a_flow_is_repaired_though_its_algorithm_hangs(rig, folder):
    flow = admit(rig, algorithm="fastest")
    (folder / "sulk").touch()
    try:
        moves_off_a_dead_link(rig, flow)
    finally:
        (folder / "sulk").unlink()
    assert "auto takes its place" in rig.controller.log


def test_a_stored_flow_is_kept_when_its_algorithm_is_gone(rig):
    flow = admit(rig, algorithm="fastest")
    url = f"/v1/flows/{flow['id']}"
    named = rig.controller.env.pop("QOS_ALGORITHMS")
    rig.controller.restart()
    rig.controller.env["QOS_ALGORITHMS"] = named
    rig.wait_ready()
    wait_for(lambda: rig.api.get(url)["state"] == "active", "the flow to be active")
    assert path_of(rig, flow) == FAST
    assert rig.api.put(url, flow["request"])["request"]["algorithm"] == "fastest"
    assert refusal(rig, algorithm="fastest")["reason"] == "invalid_request"
    moves_off_a_dead_link(rig, flow)


ONE_TRICK = """
def none(network, source, target, *_):
    return [source, "s3", target] if network.has_edge("s1", "s3") else None

def raising(network, source, target, *_):
    return network["s1"]["s3"] and [source, "s3", target]
"""


def test_without_the_fallback_a_flow_has_only_the_paths_that_its_algorithm_finds(tmp_path):
    (tmp_path / "trick.py").write_text(ONE_TRICK)
    named = ",".join(f"{name}={tmp_path}/trick.py:{name}" for name in ("none", "raising"))
    env = {"QOS_ALGORITHMS": named, "QOS_ALGORITHM_FALLBACK": "false"}
    with Rig("diamond", tmp_path, env=env) as rig:
        for name in ("none", "raising", "least-delay"):
            assert path_of(rig, admit(rig, algorithm=name)) == FAST

        def costs():
            return [x["forward"] and x["forward"]["cost"] for x in rig.api.items("/v1/flows")]

        link = rig.network.link("s1", "s3")
        rig.call(link.cut)
        wait_for(lambda: sorted(costs(), key=bool) == [None, None, 2], "only one flow to move")
        assert "algorithm raising raised KeyError" in rig.controller.log
        rig.call(link.restore)
        wait_for(lambda: all(costs()), "the algorithms to find their path again", timeout=60)
