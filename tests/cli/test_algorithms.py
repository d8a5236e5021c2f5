"""`--algorithm FILE.py:FUNCTION`."""

import json
from pathlib import Path

import pytest

from qos_app.cli import route

MINE = """
import networkx

def fastest(network, source, target, bounds, minimize):
    print("thinking")
    return networkx.shortest_path(network, source, target, "delay")

def auto(network, source, target, bounds, minimize):
    return [source, target]

def forever(*_):
    while True:
        pass
"""


@pytest.fixture(autouse=True)
def files(qos):
    Path("mine.py").write_text(MINE)
    Path("broken.py").write_text("def path(:\n")
    Path("needy.py").write_text("\nimport no_such_package\n")


def test_route_takes_a_function_whose_prints_do_not_spoil_the_json(qos):
    answer = json.loads(qos("route diamond s1 s4 --algorithm mine.py:fastest --json").stdout)
    assert (answer["status"], answer["nodes"]) == ("feasible", ["s1", "s3", "s4"])


def test_compare_sets_it_beside_ours_and_gives_the_fault_of_a_bad_one(qos):
    names = "--algorithm mine.py:auto --algorithm auto --algorithm mine.py:fastest"
    bad, ours, good = json.loads(qos(f"compare diamond s1 s4 {names} --json").stdout)
    assert [trial["algorithm"] for trial in (bad, ours, good)] == ["auto-2", "auto", "fastest"]
    assert "no usable link" in bad["detail"]
    assert (ours["totals"]["cost"], good["totals"]["cost"]) == (2, 20)


def test_a_file_of_requests_uses_the_flag_but_cannot_name_a_file_itself(qos):
    Path("plain.csv").write_text("src,dst\ns1,s4\n")
    result = qos("route diamond --requests plain.csv --algorithm mine.py:fastest")
    assert "s1 > s3 > s4" in result.stdout
    Path("sly.csv").write_text("src,dst,algorithm\ns1,s4,mine.py:fastest\n")
    assert "unknown algorithm" in qos("route diamond --requests sly.csv").stderr


DICE = """
import json, random
class Dice:
    def __init__(self):
        self.seen = []
    def __call__(self, network, source, target, bounds, minimize, context):
        self.seen.append([context.bandwidth_mbps, context.params, context.pairs])
        return [source, random.choice(["s2", "s3"]), target]
    def close(self):
        json.dump(self.seen, open("seen.json", "w"))
"""


def test_one_object_answers_a_file_of_requests_with_its_context_and_the_same_each_time(qos):
    Path("dice.py").write_text(DICE)
    Path("many.csv").write_text("src,dst,bandwidth\n" + "s1,s4,2\n" * 39 + "s4,s1,\n")
    line = "route diamond --requests many.csv --algorithm dice.py:Dice --param k=3 --param m=x"
    assert qos(line).stdout == qos(line).stdout != qos(f"{line} --seed 2").stdout
    known = [{"k": 3, "m": "x"}, [["s1", "s4"], ["s4", "s1"]]]
    assert json.loads(Path("seen.json").read_text()) == [[2, *known]] * 39 + [[0, *known]]


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        ("mine.py", "as in mine.py:FUNCTION"),
        ("mine.py:fast", 'no function "fast"; it has fastest, auto, forever'),
        ("mine.py:fastest --param k", "write NAME=VALUE"),
        ("yours.py:path", "yours.py: there is no such file"),
        ("broken.py:path", "SyntaxError: invalid syntax (broken.py, line 1)"),
        ("needy.py:path", "'no_such_package' (needy.py line 2)"),
        ("mine.py:forever", "forever gave no answer within"),
    ],
)
def test_a_fault_is_one_line(qos, monkeypatch, algorithm, message):
    monkeypatch.setattr(route, "OWN_TIME_LIMIT_S", 0.1)
    result = qos(f"route diamond s1 s4 --algorithm {algorithm}")
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert message in result.stderr
