"""Runs, paired differences, classes of request, and the kinds of request that can be made."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from qos_app import simulate
from qos_app.simulator.intervals import student_t
from qos_app.simulator.plot import blocking_figure
from qos_app.topology import draw


def test_students_quantile_is_scipys():
    for degrees in (*range(1, 40), 1000):
        assert student_t(degrees) == pytest.approx(stats.t.ppf(0.975, degrees), abs=0.002)


def test_the_difference_is_that_of_a_paired_t_test_and_is_narrower_than_either_interval():
    ours, base = simulate("demo", 30, 10, "auto", baseline="fewest-hops", arrivals=600, runs=6)
    each = [[run["blocking"] for run in item["runs"]] for item in (ours, base)]
    assert (np.mean(each[0]), len(each[0])) == (pytest.approx(ours["blocking"]), 6)
    mean, low, high = ours["difference"]["blocking"].values()
    assert (low, high) == pytest.approx(stats.ttest_rel(*each).confidence_interval(), abs=1e-4)
    assert mean == pytest.approx(ours["blocking"] - base["blocking"])
    assert 0 < high - low < ours["blocking_high"] - ours["blocking_low"]
    assert (ours["baseline"], "difference" in base) == ("fewest-hops", False)


def test_each_class_has_its_own_share_bounds_rate_and_blocking():
    classes = {"voice": {"share": 6}, "bulk": {"bandwidth_mbps": 8}, "hasty": {"max_delay_ms": 3}}
    [item] = simulate("link.csv", 2, 1, classes=classes, max_delay_ms=5, arrivals=800)
    voice, bulk, hasty = item["classes"].values()
    assert voice["arrivals"] == pytest.approx(600, abs=50)
    assert voice["arrivals"] + bulk["arrivals"] + hasty["arrivals"] == 800
    assert voice["blocking_high"] < bulk["blocking_low"] < bulk["blocking_high"] < 1
    assert hasty["blocking"] == 1


def test_the_hosts_own_links_limit_what_is_admitted():
    Path("hosts.yaml").write_text("""
nodes: {s1: {}, s2: {}, h1: {role: host}, h2: {role: host}}
links:
  - {src: s1, dst: s2, capacity: 1000, delay: 1}
  - {src: h1, dst: s1, capacity: 10, delay: 20}
  - {src: h2, dst: s2, capacity: 10, delay: 20}
""")
    [item] = simulate("hosts.yaml", 0.01, [1, 20], arrivals=40)
    assert [each["blocking"] for each in item["classes"].values()] == [0, 1]


def test_a_guarantee_admits_fewer_flows_the_larger_their_burst():
    def blocking(**terms):
        return simulate("link.csv", 4, 0.5, max_delay_ms=30, arrivals=200, **terms)[0]["blocking"]

    small, large = (blocking(guarantee=True, burst_bytes=burst) for burst in (2000, 10_000))
    assert blocking(burst_bytes=10_000) == 0
    assert small < 0.1 < large < 1


def test_the_exact_solver_finds_no_backup_for_another_algorithm():
    # The path with the fewest hops, a-b-c-d, leaves no backup. Two longer paths are disjoint.
    trap = nx.Graph(["ab", "bc", "cd", "ax", "xy", "yc", "bu", "uv", "vd"])
    Path("ends.csv").write_text("src,dst,demand\na,d,1\n")
    options = {"demands": "ends.csv", "protect": True, "arrivals": 10, "runs": 2}
    exact, simple = simulate(trap, 0.1, 1, ["auto", "fewest-hops"], **options)
    assert (exact["reasons"], simple["reasons"]) == ({}, {"undecided": 10})


def test_a_plain_networkx_graph_gets_the_defaults_of_a_file():
    [item] = simulate(nx.path_graph(2), 0.1, 1, arrivals=20)
    assert (item["blocking"], item["hops"]) == (0, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"load": 0}, "load must be a number"),
        ({"bandwidth_mbps": ()}, "give a bandwidth"),
        ({"max_delay": 5}, "max_delay is not known; a request may have max_delay_ms"),
        ({"runs": 1}, "runs must be a whole number, 2 or more"),
        ({"guarantee": True}, "a guarantee needs"),
        ({"classes": {"voice": {"share": 0}}}, "class voice: share"),
        ({"baseline": "best"}, 'there is no algorithm "best"'),
        ({"algorithm": 7}, "an algorithm is a name, a function or a class"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(**{"topology": "link.csv", "load": 1, "bandwidth_mbps": 1} | arguments)


def test_a_plot_keeps_its_logarithmic_axis_beside_a_zero_and_suits_a_publisher():
    interval = {"blocking_low": 0, "blocking_high": 0.3, "classes": {}}
    results = [
        {"algorithm": name, "load": load, "blocking": blocking, **interval}
        for name in "ab"
        for load, blocking in enumerate([0, 0.001, 0.2])
    ]
    figure = blocking_figure(results, "My $title")
    draw.save(figure, Path("plot.pdf"))
    [axes] = figure.axes
    assert (axes.get_yscale(), axes.get_title("left")) == ("symlog", "My $title")
    one, other = (bars[0].get_transform().transform((1, 0))[0] for bars in axes.containers)
    assert other - one > 2
    assert b"/Type3" not in Path("plot.pdf").read_bytes()
