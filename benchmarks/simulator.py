"""Arrivals simulated a second by one run, on a backbone of 50 switches and 88 links.

    python benchmarks/simulator.py [--arrivals 10000]

Prints a Markdown table. The load is such that a few requests in a hundred are refused. The time
counts from the first arrival, and so leaves out the start of an algorithm's process.
"""

import argparse
import gc
import logging
import time
from itertools import islice

import gymnasium
import networkx as nx

from qos_app import load_topology
from qos_app.routing import warm_up
from qos_app.routing.plugins.choice import choose
from qos_app.simulator.api import request_classes
from qos_app.simulator.network import KnownNetwork
from qos_app.simulator.replication import ARRIVALS_PER_REPORT
from qos_app.simulator.study import RunKey, Study
from qos_app.simulator.workload import Workload

TOPOLOGY, LOAD, BANDWIDTH_MBPS, MAX_DELAY_MS = "sndlib/germany50", 450, 25, 6.0


def fastest(network, source, target, bounds, minimize):
    return nx.shortest_path(network, source, target, "delay")


def simulated(study, algorithm):
    """The blocking, and the seconds for an arrival."""
    times = []
    tally = study.run(
        RunKey(choose(algorithm), LOAD, 0), lambda _: times.append(time.perf_counter())
    )
    each_s = (times[-1] - times[0]) / (len(times) - 1) / ARRIVALS_PER_REPORT
    return tally.refusals.total() / tally.arrivals, each_s


def function_alone_s(topology, workload):
    """The seconds that `fastest` itself needs for both directions of a request."""
    network = nx.DiGraph(topology)
    pairs = [(x.src.switch, x.dst.switch) for x in islice(workload.arrivals(LOAD, 0), 5000)]
    started = time.perf_counter()
    for source, target in pairs:
        fastest(network, source, target, {}, "cost")
        fastest(network, target, source, {}, "cost")
    return (time.perf_counter() - started) / len(pairs)


def environment_steps_per_s(topology, steps):
    """For a first stretch of steps, and then a second with other requests."""
    terms = {"load": LOAD, "bandwidth_mbps": BANDWIDTH_MBPS, "max_delay_ms": MAX_DELAY_MS}
    env = gymnasium.make("qos_app.learn:QosRouting-v0", topology=topology, arrivals=steps, **terms)
    for seed in (1, 2):
        env.reset(seed=seed)
        started = time.perf_counter()
        for _ in range(steps):
            env.step(0)
        yield steps / (time.perf_counter() - started)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--arrivals", type=int, default=10_000)
    parser.add_argument("--algorithms", nargs="+", default=["auto", "widest-shortest", "own"])
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    topology = load_topology(TOPOLOGY)
    classes = request_classes([BANDWIDTH_MBPS], {"max_delay_ms": MAX_DELAY_MS})
    workload = Workload(KnownNetwork(topology).pairs("uniform"), classes, seed=1)
    study = Study(topology, workload, [], {}, [], options.arrivals, 1, warm_up=3, time_limit_s=2)
    warm_up()
    gc.freeze()
    alone_s = function_alone_s(topology, workload)
    print("| Algorithm | Blocking | Arrivals a second | Time, against two `nx.shortest_path` |")
    print("|---|--:|--:|--:|")
    for name in options.algorithms:
        blocking, each_s = simulated(study, f"{__file__}:fastest" if name == "own" else name)
        print(f"| `{name}` | {blocking:.1%} | {1 / each_s:,.0f} | {each_s / alone_s:.1f} |")
    first, second = environment_steps_per_s(topology, options.arrivals)
    print(f"\nThe environment: {first:,.0f} steps a second at first, and then {second:,.0f}.")


if __name__ == "__main__":
    main()
