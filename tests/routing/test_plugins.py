"""A user's function: as a callable, by an entry point, and in a process of its own."""

import itertools
import sys
import threading
from contextlib import closing
from itertools import pairwise

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qos_app import load_topology
from qos_app.routing import AlgorithmError, Graph, Query, RoutingError, find_path, find_paths
from qos_app.routing.plugins.loading import installed
from qos_app.routing.plugins.worker import Worker
from tests.routing.oracle import (
    allows,
    any_cases,
    assert_is_honest,
    feasible_paths,
    total,
    with_restrictions,
)

DIAMOND = Graph.from_networkx(load_topology("diamond"))
FAST = ["s1", "s3", "s4"]


def fastest(network, source, target, bounds, minimize):
    return nx.shortest_path(network, source, target, "delay")


def test_a_path_is_feasible_inside_the_bounds_and_unknown_outside():
    route = find_path(DIAMOND, "s1", "s4", {"delay": 6}, algorithm=fastest)
    assert (route.status, route.nodes, route.totals["cost"]) == ("feasible", FAST, 20)
    for options in ({"bounds": {"delay": 5}}, {"bandwidth": 21}):
        assert find_path(DIAMOND, "s1", "s4", algorithm=fastest, **options).status == "unknown"
    assert find_path(DIAMOND, "s1", "s4", algorithm=lambda *_: None).status == "unknown"


def test_it_sees_the_question_as_asked_and_cannot_change_it():
    seen = []

    def vandal(network, source, target, bounds, minimize):
        seen.append((type(network), dict(network["s1"]["s2"]), dict(bounds), minimize))
        network["s1"]["s2"]["delay"] = 0
        bounds.clear()
        return [source, "s2", target]

    query = Query("s1", "s4", {"delay": 20, "loss": 0.03}, "hops", vandal)
    assert [route.status for route in find_paths(DIAMOND, [query] * 2)] == ["unknown"] * 2
    link = {"delay": 15, "cost": 1, "capacity": 20, "jitter": 0, "loss": 0, "hops": 1}
    link |= {"total_capacity": 20, "utilization": 0}
    assert seen == [(nx.DiGraph, link, query.bounds, "hops")] * 2


@settings(max_examples=150)
@given(with_restrictions(any_cases(max_nodes=5)), st.randoms(use_true_random=False))
def test_whichever_nodes_it_names_it_gets_their_best_links_inside_the_bounds(case, random):
    named = [case.source]

    def any_path(network, source, target, bounds, minimize):
        usable = [e[:2] for e in case.network.edges if allows(case, e) and e[0] != e[1]]
        assert sorted(network.edges()) == sorted(usable)
        paths = list(nx.all_simple_paths(network, source, target)) or [None]
        path = random.choice(paths)
        named.extend(path[1:] if path else [None])
        return path

    route = find_path(case.network, case.source, case.target, algorithm=any_path, **case.options)
    assert_is_honest(case, route)
    along = [p for p in feasible_paths(case) if [e[:2] for e in p] == list(pairwise(named))]
    assert route.found == bool(along)
    if along:
        best = min(total(case.network, path, case.minimize) for path in along)
        assert route.totals[case.minimize] == pytest.approx(best)


def test_a_network_with_parallel_links_comes_as_a_multigraph():
    kinds = []
    find_path(load_topology("parallel"), "s1", "s2", algorithm=lambda n, *_: kinds.append(type(n)))
    assert kinds == [nx.MultiDiGraph]


@pytest.mark.parametrize(
    ("answer", "fault"),
    [
        (42, "neither a list of nodes nor None"),
        ("s1", "neither a list"),
        ([], "neither a list"),
        ({"s1", "s4"}, "neither a list"),
        ((6, FAST), "6 is not a node"),
        ([FAST], "is not a node"),
        (FAST[::-1], "does not lead from 's1' to 's4'"),
        (["s1", "s4"], "no usable link leads from 's1' to 's4'"),
        (["s1", "s2", "s4"], "no usable link leads from 's1' to 's2'"),
        (itertools.repeat("s1"), "does not lead"),
        (["s1", "s3", "s1", "s3", "s4"], "has a loop"),
    ],
)
def test_nonsense_is_an_error_that_says_what_is_wrong(answer, fault):
    with pytest.raises(AlgorithmError, match=fault):
        find_path(DIAMOND, "s1", "s4", avoid=["s2"], algorithm=lambda *_: answer)


@pytest.mark.parametrize("time_limit", [None, 60])
def test_an_exception_is_reported_with_its_line(time_limit):
    def careless(network, source, *_):
        return network[source]["s2"]["latency"]

    told = r"careless raised KeyError: 'latency' \(test_plugins.py line \d+\)"
    with pytest.raises(AlgorithmError, match=told):
        find_path(DIAMOND, "s1", "s4", algorithm=careless, time_limit=time_limit)
    with pytest.raises(AlgorithmError, match="SystemExit"):
        find_path(DIAMOND, "s1", "s4", algorithm=lambda *_: sys.exit(), time_limit=time_limit)


def test_a_busy_loop_is_ended_at_the_time_limit():
    def forever(*_):
        while True:
            pass

    with pytest.raises(AlgorithmError, match="forever gave no answer within"):
        find_path(DIAMOND, "s1", "s4", algorithm=forever, time_limit=0.1)
    for thread in threading.enumerate():
        if thread.name == "algorithm forever":
            thread.join(30)
            assert not thread.is_alive()


def test_a_package_offers_one_by_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "thesis.py").write_text("def upper(n, s, t, *_): return [s, 's2', t]")
    (info := tmp_path / "thesis-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: thesis\nVersion: 1\n")
    points = "[qos_app.algorithms]\nmine = thesis:upper\nauto = thesis:upper\n"
    (info / "entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(tmp_path)
    installed.cache_clear()
    try:
        assert find_path(DIAMOND, "s1", "s4", algorithm="mine").nodes == ["s1", "s2", "s4"]
        assert find_path(DIAMOND, "s1", "s4", {"delay": 9}, algorithm="auto").nodes == FAST
    finally:
        installed.cache_clear()


def test_a_name_is_never_taken_for_a_file(tmp_path):
    (tmp_path / "mine.py").write_text("raise SystemExit('was run')")
    with pytest.raises(RoutingError, match="unknown algorithm"):
        find_path(DIAMOND, "s1", "s4", algorithm=f"{tmp_path}/mine.py:path")


MOODY = """
import os, networkx
def moody(network, source, target, bounds, minimize):
    if target == "s2":
        sum(range(10**15))  # compiled code, which no signal handler or other thread gets into
    if target == "s3":
        os._exit(7)
    return networkx.shortest_path(network, source, target, "delay") if source == "s1" else 1 / 0
"""


def test_a_worker_outlives_a_hang_a_crash_and_an_exception(tmp_path):
    (tmp_path / "moody.py").write_text(MOODY)
    with closing(Worker("moody", f"{tmp_path}/moody.py:moody")) as worker:
        for source, target, limit_s, fault in [
            ("s1", "s2", 0.05, "gave no answer within"),
            ("s1", "s3", 60, "ended its process: exit status 7"),
            ("s2", "s4", 60, r"ZeroDivisionError.*moody.py line 8"),
        ]:
            with pytest.raises(AlgorithmError, match=fault):
                find_path(DIAMOND, source, target, algorithm=worker, time_limit=limit_s)
            assert find_path(DIAMOND, "s1", "s4", algorithm=worker).nodes == FAST
