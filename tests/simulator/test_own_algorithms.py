"""What a user's algorithm is told in a simulation, and that its figures can be repeated."""

import json
import time
from itertools import pairwise
from pathlib import Path

import networkx as nx
import pytest

from qos_app import simulate
from tests.simulator.support import timeless, write_fickle


def test_figures_depend_on_the_seed_and_not_on_jobs_order_or_hash_seed(folder, monkeypatch):
    fickle, sizes = write_fickle(folder / "thesis"), {"arrivals": 120, "runs": 2}
    monkeypatch.setenv("PYTHONHASHSEED", "1")
    light, heavy = simulate("demo", [10, 20], 10, fickle, jobs=1, **sizes)
    monkeypatch.setenv("PYTHONHASHSEED", "2")
    _, again = simulate("demo", 20, 10, ["auto", fickle], jobs=2, **sizes)
    assert timeless(again) == timeless(heavy)
    assert light["blocking"] < heavy["blocking"]
    assert heavy["runs"][0] != heavy["runs"][1]


class Auditor:
    """Checks the context against the graph, and the outcomes against its own answers."""

    def __init__(self, context):
        self.file = Path(f"{context.params['prefix']}{context.run}.json")
        self.answers, self.outcomes = [], []

    def __call__(self, network, source, target, bounds, minimize, context):
        assert (context.bandwidth_mbps, bounds) == (6, {"delay": 40})
        assert (source, target) in context.pairs and len(context.pairs) == 12
        assert context.reverse == bool(self.answers)
        for u, v, link in network.edges(data=True):
            paths = [path for flow in context.flows for path in (flow.path, flow.reverse_path)]
            reserved = 6 * sum((u, v) in pairwise(path) for path in paths)
            assert (link["total_capacity"], link["capacity"]) == (20, 20 - reserved)
            assert (link["utilization"], link["hops"]) == (pytest.approx(reserved / 20), 1)
        found = nx.has_path(network, source, target)
        self.answers.append(tuple(nx.shortest_path(network, source, target)) if found else None)
        for _, _, link in network.edges(data=True):  # none of this may reach the next call
            link.clear()
        network.clear()
        return self.answers[-1]

    def feedback(self, outcome):
        if outcome.admitted:
            assert [outcome.path, outcome.reverse_path] == self.answers
        self.outcomes.append(outcome.reason)
        self.answers = []

    def close(self):
        self.file.write_text(json.dumps(self.outcomes))


def test_a_class_is_told_the_load_hears_each_outcome_and_saves_itself():
    options = {"arrivals": 100, "runs": 2, "warm_up": 0, "params": {"prefix": "saved-"}}
    [item] = simulate("diamond", 8, 6, Auditor, max_delay_ms=40, **options)
    assert 0 < item["blocking"] < 1
    for number, run in enumerate(item["runs"], 1):
        heard = json.loads(Path(f"saved-Auditor-8-{number}.json").read_text())
        assert len(heard) == 8 + 50
        assert sum(map(bool, heard[8:])) == round(run["blocking"] * 50)


def test_it_sees_the_files_own_attributes_and_may_load_during_its_first_call():
    loaded = []

    def slow_starter(network, source, target, *_):
        if not loaded:
            loaded.append(time.sleep(1.2))
        return [source, target] if network[source][target]["price"] == 7 else None

    [item] = simulate("link.csv", 0.1, 1, slow_starter, arrivals=10, runs=2, time_limit_s=1)
    assert item["blocking"] == 0
    assert item["solve_ms"] < 100


def test_a_fault_in_feedback_stops_the_study():
    class Forgetful:
        def __call__(self, network, source, target, *_):
            return [source, target]

        def feedback(self, outcome):
            return outcome.reward

    with pytest.raises(ValueError, match=r"Forgetful raised AttributeError.* line \d+"):
        simulate("link.csv", 1, 1, Forgetful, arrivals=10, runs=2, jobs=1)
