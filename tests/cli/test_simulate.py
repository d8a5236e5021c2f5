"""`qos simulate`, against queueing theory and against the whole controller."""

import csv
import heapq
import json
import math
from collections import Counter
from itertools import islice, product
from pathlib import Path

import numpy as np
import pytest

from qos_app import load_topology
from qos_app.flows.errors import Refusal
from qos_app.simulator.admission import InlineSolver, SimulatedAdmission
from qos_app.simulator.api import request_classes
from qos_app.simulator.network import KnownNetwork
from qos_app.simulator.replication import Tally
from qos_app.simulator.summary import summarize
from qos_app.simulator.workload import ByDemand, ByWeight, Endpoint, Workload

HEADER = "src,dst,delay,cost,capacity\n"
MINE = """
import networkx
def fastest(network, source, target, bounds, minimize):
    return networkx.shortest_path(network, source, target, "delay")
def direct(network, source, target, *_):
    return [source, target]
def stuck(*_):
    sum(range(10**15))
"""


@pytest.fixture
def items(qos):
    Path("link.csv").write_text(f"{HEADER}a,b,4,3,10\n")
    Path("line.csv").write_text(f"{HEADER}a,b,4,3,10\nb,c,6,3,30\n")
    Path("mine.py").write_text(MINE)

    def run(line):
        result = qos(f"simulate {line} --json")
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)["items"]

    return run


def erlang_b(load, circuits):
    terms = [load**busy / math.factorial(busy) for busy in range(circuits + 1)]
    return terms[-1] / sum(terms)


def timeless(item):
    return {name: value for name, value in item.items() if not name.startswith("solve")}


def assert_agrees(item, expected):
    """Within one and a half times its own interval, which must be narrow."""
    half = (item["blocking_high"] - item["blocking_low"]) / 2
    assert half < 0.025
    assert item["blocking"] == pytest.approx(expected, abs=1.5 * half)


def test_one_link_follows_erlangs_loss_formula(items):
    for item in items("link.csv --load 5 --load 12 --bandwidth 1Mbps --arrivals 10000"):
        expected = erlang_b(item["load"], 10)
        assert_agrees(item, expected)
        assert item["utilization"] == pytest.approx(item["load"] * (1 - expected) / 10, abs=0.025)
        assert (item["arrivals"], item["cost"], item["delay_ms"], item["hops"]) == (10000, 3, 4, 1)
        assert item["reasons"] == {"bandwidth_unavailable": round(item["blocking"] * 10000)}


def test_two_sizes_of_flow_follow_the_product_form(items):
    [item] = items("link.csv --load 4 --bandwidth 1 --bandwidth 3 --arrivals 10000")
    weights = Counter()
    for small, large in product(range(11), range(4)):
        if small + 3 * large <= 10:
            weight = 2 ** (small + large) / math.factorial(small) / math.factorial(large)
            weights[small + 3 * large] += weight
    small, large = (sum(weights[n] for n in range(11 - size, 11)) for size in (1, 3))
    assert_agrees(item, (small + large) / 2 / weights.total())
    by_bandwidth = (small + 3 * large) / 4 / weights.total()
    assert item["bandwidth_blocking"] == pytest.approx(by_bandwidth, abs=0.03)


@pytest.mark.parametrize("terms", [{"max_delay_ms": 20}, {"protect": True}])
def test_the_whole_controller_refuses_the_same_requests(simulate, tmp_path, terms):
    # No two paths cost the same, so there is no tie for the order of discovery to decide.
    ring = "a,b,15,1,20\nb,c,14,2,20\nc,d,3,4,20\nd,a,4,8,20\nd,spur,9,16,20\n"
    (tmp_path / "ring.csv").write_text(HEADER + ring)
    topology = load_topology(tmp_path / "ring.csv")
    known = KnownNetwork(topology)
    workload = Workload(known.pairs("uniform"), request_classes([4, 9], terms), seed=3)
    controller, reasons, departures = simulate(topology), [], []
    simulated = SimulatedAdmission(known.network, "auto", InlineSolver(60), rearrange=True)
    for port, arrival in enumerate(islice(workload.arrivals(4, 0), 60), 1):
        while departures and departures[0][0] <= arrival.at:
            controller.call(controller.flows.remove(heapq.heappop(departures)[1]))
        controller.call(simulated.advance_to(arrival.at))
        fields = {**arrival.kind.terms, "match": {"protocol": "udp", "dst_port": port}}
        try:
            flow = controller.admit(arrival.src.switch, arrival.dst.switch, **fields)
            heapq.heappush(departures, (arrival.at + arrival.stays, flow.id))
            reasons.append(None)
        except Refusal as refusal:
            reasons.append(refusal.reason)
        assert controller.call(simulated.offer(arrival)).reason == reasons[-1]
    assert len(set(reasons)) > 2


def test_moving_flows_makes_room_for_more(items):
    line = "diamond --load 5 --bandwidth 10 --arrivals 500"
    [fixed], [movable] = items(line), items(f"{line} --rearrange")
    assert movable["blocking"] < fixed["blocking"]


def test_the_seed_alone_decides_the_requests(items):
    line = "line.csv --load 20 --bandwidth 1 --arrivals 305 --warm-up 1 --runs 3"
    ours, theirs = items(f"{line} --algorithm auto --algorithm mine.py:fastest --jobs 1")
    assert ours["arrivals"] == 305
    assert ours["blocking"] > 0
    assert timeless(theirs) == timeless(ours) | {"algorithm": "fastest"}
    assert timeless(items(f"{line} --jobs 3")[0]) == timeless(ours)
    assert timeless(items(f"{line} --seed 2")[0]) != timeless(ours)


def test_an_algorithm_that_misses_a_path_is_told_from_a_network_that_has_none(items):
    Path("detour.csv").write_text(f"{HEADER}a,c,30,1,10\na,b,1,1,10\nb,c,1,1,10\n")
    line = "detour.csv --load 0.01 --bandwidth 1 --arrivals 50"
    exact, blind = items(f"{line} --max-delay 5ms --algorithm auto --algorithm fewest-hops")
    assert (exact["reasons"], list(blind["reasons"])) == ({}, ["undecided"])
    [hopeless] = items(f"{line} --max-delay 0.5ms")
    assert (hopeless["reasons"], hopeless["cost"]) == ({"delay_unreachable": 50}, None)


def test_a_demand_file_chooses_the_pairs(items):
    Path("demands.csv").write_text("src,dst,demand\na,b,1\na,c,3\n")
    [item] = items("line.csv --load 0.01 --bandwidth 1 --arrivals 1000 --demands demands.csv")
    assert item["hops"] == pytest.approx(1.75, abs=0.05)


def test_published_demands_on_their_backbone(items, datasets):
    file = datasets / "sndlib/abilene.txt"
    [item] = items(f"{file} --demands {file} --load 5 --bandwidth 1 --arrivals 100")
    assert item["blocking"] == 0
    assert item["hops"] > 1


def test_pairs_are_drawn_in_proportion():
    def shares(pairs):
        drawn = Counter(
            a.switch + b.switch for a, b in pairs.draw(np.random.default_rng(1), 50_000)
        )
        return {pair: count / drawn.total() for pair, count in drawn.items()}

    a, b, c, d = (Endpoint(name, "") for name in "abcd")
    products = {"ab": 2, "ba": 2, "ac": 3, "ca": 3, "bc": 6, "cb": 6}
    expected = {pair: weight / 22 for pair, weight in products.items()}
    assert shares(ByWeight({a: 1, b: 2, c: 3, d: 0})) == pytest.approx(expected, abs=0.01)
    demands = ByDemand([(a, d, 1), (b, a, 3), (b, b, 9)])
    assert shares(demands) == pytest.approx({"ad": 0.25, "ba": 0.75}, abs=0.01)


def test_gravity_weighs_a_switch_by_its_links(items):
    [item] = items("line.csv --load 0.01 --bandwidth 1 --arrivals 1000 --demands gravity")
    a, b, c = 10, 40, 30
    assert item["hops"] == pytest.approx(1 + a * c / (a * b + b * c + a * c), abs=0.04)


def test_the_interval_holds_the_truth_as_often_as_it_says():
    random, covered = np.random.default_rng(1), 0
    for _ in range(400):
        refused = random.binomial(500, random.beta(20, 180, 10))  # in bursts: more than binomial
        tallies = [Tally(500, Counter(x=int(n)), 1, solve_s=[0]) for n in refused]
        result = summarize("auto", 1, tallies)
        covered += result["blocking_low"] <= 0.1 <= result["blocking_high"]
    assert 0.92 <= covered / 400 <= 0.98
    spotless = summarize("auto", 1, [Tally(100, Counter(), 1, solve_s=[0])] * 10)
    assert (spotless["blocking_low"], round(spotless["blocking_high"], 4)) == (0, 0.0038)


def test_it_writes_a_table_a_file_and_a_plot(qos, items):
    line = "simulate link.csv --load 1 --load 30 --bandwidth 1 --arrivals 100 --warm-up 0"
    header, light, heavy = qos(f"{line} -o out.csv --plot out.png").stdout.splitlines()
    assert header.split()[:3] == ["algorithm", "load", "blocking"]
    assert light.split()[:3] == ["auto", "1", "0%"]
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert heavy.endswith(f"bandwidth_unavailable {rows[1]['refused_bandwidth_unavailable']}")
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_classes_and_a_baseline_are_in_the_table_the_file_and_the_plot(qos, items):
    classes = "--class voice:max-delay=5ms,share=3 --class bulk:bandwidth=8Mbps,one-way"
    line = f"simulate line.csv --load 3 --bandwidth 1 --arrivals 100 --runs 2 {classes}"
    table = qos(f"{line} --baseline fewest-hops -o out.csv --plot out.svg --title Mine").stdout
    header, *rows = (row.split() for row in table.splitlines()[:4])
    assert header[2:8] == ["class", "blocking", "95%", "interval", "difference", "its"]
    assert [row[2] for row in rows] == ["all", "voice", "bulk"]
    ours, base = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert (ours["baseline"], float(ours["difference"]), base["difference"]) == (
        "fewest-hops",
        0,
        "",
    )
    assert float(ours["voice_blocking"]) > 0.4  # only a and b are within 5 ms
    assert "run_2_blocking" in ours
    assert "Mine" in Path("out.svg").read_text()


def test_one_way_links_need_one_way_requests_and_the_message_says_so(qos, items):
    Path("demands.csv").write_text("src,dst,demand\na,c,1\n")
    line = "line.csv --directed --demands demands.csv --load 1 --bandwidth 1 --arrivals 20"
    assert "--one-way" in qos(f"simulate {line}").stderr
    assert items(f"{line} --one-way")[0]["blocking"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--load 0", "--load must be above 0"),
        ("--bandwidth 0", "--bandwidth must be above 0"),
        ("--class voice:delay=5ms", '"delay=5ms" is not one of bandwidth='),
        ("--class voice:max-delay=soon", '--class "voice:max-delay=soon"'),
        ("--guarantee --burst 3000", "a guarantee needs"),
        ("--minimize fun", "minimize: "),
        ("--output out.txt", "must end in .csv or .json"),
        ("--plot nowhere/out.png", "there is no folder"),
        ("--demands missing.csv", "missing.csv"),
        ("--algorithm mine.py:direct", "no usable link leads from '"),
        ("--algorithm mine.py:stuck --time-limit 0.1s --jobs 1", "stuck gave no answer"),
    ],
)
def test_a_fault_is_one_line(qos, items, options, message):
    result = qos(f"simulate line.csv --load 1 --bandwidth 1 --arrivals 100 {options}")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr.splitlines()[-1]
