"""How tight the worst cases are, and how much guaranteed traffic fits. On a virtual clock.

    python -m benchmarks.worst_case [--only tightness capacity admission scale]

Prints Markdown tables. Only `admission` and `scale` depend on the machine.
"""

import argparse
import asyncio
import itertools
import logging
import math
import random
import time
from contextlib import closing
from statistics import median

import networkx as nx

from qos_app.simulator.admission import InlineSolver, SimulatedAdmission
from qos_app.simulator.network import KnownNetwork
from qos_app.simulator.workload import Arrival, RequestClass
from qos_app.topology import load_topology
from tests.flows import worst_cases
from tests.flows.worst_cases import any_pairs, fill, line, voice
from tests.simulation import Simulation

REFUSALS = 20
SMALL = {"bandwidth_mbps": 0.1, "burst_bytes": 250}


def simulation(graph, seed=0):
    return closing(Simulation(graph, seed=seed, prepare=worst_cases.all_queues).discover())


def ratios(sim, graph):
    stated = worst_cases.stated(sim)
    slowest = worst_cases.slowest_packets(sim, graph, list(sim.flows.flows.values()))
    return [path["worst_case_delay_ms"] / slowest[key][1] for key, path in stated.items()]


def tightness():
    def row(name, values):
        return f"| {name} | {min(values):.2f} | {median(values):.2f} | {max(values):.2f} |"

    yield "| Worst case over the slowest packet | Least | Median | Most |\n|---|---|---|---|"
    for name, graph in (("One link", line(20)), ("Three links in a row", line(20, 20, 20))):
        for load, count in (("full", None), ("one flow", 1)):
            with simulation(graph) as sim:
                pairs = itertools.islice(itertools.repeat((0, len(graph) - 1)), count)
                fill(sim, graph, pairs, 1, bidirectional=False)
                yield row(f"{name}, {load}", ratios(sim, graph))
    found = []
    for seed in range(5):
        graph = worst_cases.ladder(random.Random(seed))
        with simulation(graph, seed) as sim:
            worst_cases.churn(sim, 90)
            found += ratios(sim, graph)
    yield row(f"{len(found)} directions of mixed flows on five random networks", found)


def capacity():
    yield "| Network | Flows | Share of the fullest link |\n|---|---|---|"
    backbone, in_turn = load_topology("demo"), itertools.cycle([(0, 3), (0, 1), (1, 2), (2, 3)])
    for name, graph, pairs, fields in (
        ("One link of 20 Mbit/s", line(20), None, {}),
        ("... with the default burst", line(20), None, {"burst_bytes": None}),
        ("20 Mbit/s between two links of 100", line(100, 20, 100), None, {}),
        ("Three links of 20 Mbit/s in a row", line(20, 20, 20), None, {}),
        ("... asking in turn for the row and for each link", line(20, 20, 20), in_turn, {}),
        ("Abilene at 100 Mbit/s, random pairs", backbone, any_pairs(backbone), {}),
        ("... each on its fastest path", backbone, any_pairs(backbone), {"minimize": "delay"}),
    ):
        with simulation(graph) as sim:
            ends = itertools.repeat((0, len(graph) - 1))
            fill(sim, graph, pairs or ends, REFUSALS if pairs else 1, **fields)
            reserved = sim.flows.reservations.reserved_mbps
            share = max(
                reserved(id_) / link.capacity_mbps for id_, link in sim.network.links.items()
            )
            yield f"| {name} | {len(sim.flows.flows)} | {share:.0%} |"


def admission():
    """Of the 201st to the 250th flow. The model switches' time is included."""
    yield "| Request | Processor time to admit it |\n|---|---|"
    graph = load_topology("demo")
    for name, prepare, fields in (
        ("Where links have only queues 0 and 1", lambda _: None, {"guarantee": False}),
        ("With a worst case", worst_cases.all_queues, {"guarantee": False}),
        ("With a guarantee", worst_cases.all_queues, {}),
    ):
        spent = []
        with closing(Simulation(graph, prepare=prepare).discover()) as sim:
            for port, (src, dst) in enumerate(itertools.islice(any_pairs(graph), 250), 1):
                terms = voice(graph, src, dst, port, minimize="delay", **SMALL, **fields)
                request, started = sim.request(src, dst, **terms), time.process_time()
                sim.call(sim.flows.admit(request))
                spent.append(time.process_time() - started)
        yield f"| {name} | {median(spent[200:]) * 1000:.1f} ms |"


def scale():
    """With no switches. Each flow joins two switches of a grid that are at most six links apart."""
    yield "| Switches | Guaranteed flows | Processor time for one more |\n|---|---|---|"
    for side, count in ((10, 1000), (32, 10_000)):
        spent = asyncio.run(admit_on_grid(side, count))
        yield f"| {side**2:,} | {count:,} | {median(spent[-200:]) * 1000:.1f} ms |"


async def admit_on_grid(side, count):
    grid = nx.MultiDiGraph(nx.grid_2d_graph(side, side))
    for _, _, link in grid.edges(data=True):
        link.update(capacity=1000, delay=1, cost=1, jitter=0, loss=0)
    known, draw, spent = KnownNetwork(grid, guarantees=True), random.Random(0), []
    admission = SimulatedAdmission(known.network, "auto", InlineSolver(1.0))
    terms = {"bandwidth_mbps": 0.6, "burst_bytes": 1500, "max_delay_ms": 31, "guarantee": True}
    while len(spent) < count:
        src = draw.randrange(side), draw.randrange(side)
        dst = tuple(x + draw.randint(-3, 3) for x in src)
        if dst != src and dst in grid:
            ends, started = (known.endpoints[src], known.endpoints[dst]), time.process_time()
            verdict = await admission.offer(Arrival(0, math.inf, *ends, RequestClass("", terms)))
            assert verdict.reason is None, verdict.reason
            spent.append(time.process_time() - started)
    return spent


def main():
    tables = {table.__name__: table for table in (tightness, capacity, admission, scale)}
    parser = argparse.ArgumentParser("python -m benchmarks.worst_case", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    logging.getLogger("qos_app").setLevel(logging.ERROR)
    for name in parser.parse_args().only:
        print("\n".join(tables[name]()), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
