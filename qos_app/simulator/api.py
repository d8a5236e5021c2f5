"""`qos_app.simulate`, which `qos simulate` calls too."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import networkx as nx

from qos_app.flows.model.metrics import BOUNDED
from qos_app.flows.model.request import check_terms
from qos_app.routing.metrics import STANDARD
from qos_app.routing.plugins.choice import with_baseline
from qos_app.routing.route import Algorithm
from qos_app.settings import load_settings
from qos_app.simulator.cluster import run_on_dask
from qos_app.simulator.network import KnownNetwork
from qos_app.simulator.pool import run_here
from qos_app.simulator.study import Study
from qos_app.simulator.summary import Result, add_differences, summarize
from qos_app.simulator.workload import LOADS, RequestClass, Workload
from qos_app.topology import load_topology, save_topology

Topology: TypeAlias = str | os.PathLike[str] | nx.Graph

TERMS = (
    *(metric.bound_field for metric in BOUNDED),
    *("bandwidth_mbps", "minimize", "protect", "guarantee", "burst_bytes", "one_way"),
)


def simulate(
    topology: Topology,
    load: float | Iterable[float],
    bandwidth_mbps: float | Iterable[float] = (),
    algorithm: Algorithm | Iterable[Algorithm] = "auto",
    *,
    baseline: Algorithm | None = None,
    params: Mapping[str, Any] | None = None,
    classes: Mapping[str, Mapping[str, Any]] | None = None,
    demands: str | os.PathLike[str] = "uniform",
    matrix: int | None = None,
    encoding: str | None = None,
    arrivals: int = 20_000,
    runs: int = 10,
    warm_up: float = 3,
    rearrange: bool = False,
    seed: int = 1,
    time_limit_s: float | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: Callable[[float], None] = lambda _: None,
    **terms: Any,
) -> list[Result]:
    """Offer random requests to the controller's admission. Returns the items of `--json`.

    The arguments are the options of `qos simulate`. `terms` are what every request asks for, such
    as `max_delay_ms`, and `classes` gives each class its own terms and `share`. An algorithm may
    also be a function, a class or an object, of which each run gets a new copy. `progress` is told
    the share that is done. Raises `ValueError` for bad input, and for a fault in an algorithm.

    >>> [item] = simulate("diamond", load=1, bandwidth_mbps=1, max_delay_ms=10, arrivals=100)
    >>> item["blocking"], len(item["runs"])
    (0.0, 10)
    """
    loads = list(dict.fromkeys(check_number("load", x, *LOADS) for x in several(load)))
    for name, value, least in (("runs", runs, 2), ("arrivals", arrivals, runs), ("seed", seed, 0)):
        check_whole(name, value, least)
    if jobs is not None:
        check_whole("jobs", jobs, 1)
    if time_limit_s is None:
        time_limit_s = load_settings({}).solver_time_limit_s
    kinds = request_classes(several(bandwidth_mbps), terms, classes)
    choices, baseline_name = with_baseline(several(algorithm), baseline)
    if not loads or not choices:
        raise ValueError("a simulation needs a load and an algorithm")
    network = as_topology(topology)
    study = Study(
        network,
        Workload(KnownNetwork(network).pairs(demands, encoding, matrix), kinds, seed),
        choices,
        params or {},
        loads,
        arrivals,
        runs,
        check_number("warm_up", warm_up, 0, 1000),
        check_number("time_limit_s", time_limit_s, 0, math.inf),
        rearrange,
    )
    tallies = run_on_dask(study, cluster, progress) if cluster else run_here(study, jobs, progress)
    results = {
        (key.algorithm.name, key.load): summarize(key.algorithm.name, key.load, tallies[n:][:runs])
        for n, key in enumerate(study.run_keys())
        if key.number == 0
    }
    for (name, at_load), result in results.items():
        if baseline_name not in (None, name):
            add_differences(result, results[str(baseline_name), at_load])
    return list(results.values())


def as_topology(topology: Topology) -> nx.MultiDiGraph:
    """A graph that lacks some values gets the defaults that a file would get."""
    if not isinstance(topology, nx.Graph):
        return load_topology(topology)
    is_whole = all(values.keys() >= {*STANDARD} for _, _, values in topology.edges(data=True))
    if isinstance(topology, nx.MultiDiGraph) and is_whole:
        return topology
    with TemporaryDirectory() as folder:
        save_topology(topology, file := Path(folder, "graph.yaml"))
        return load_topology(file)


def request_classes(
    bandwidths_mbps: Sequence[float],
    terms: Mapping[str, Any],
    classes: Mapping[str, Mapping[str, Any]] | None = None,
) -> list[RequestClass]:
    """Without `classes`, each bandwidth is a class. A class's own terms come before `terms`."""
    if not classes:
        if not bandwidths_mbps:
            raise ValueError("give a bandwidth for the requests, or classes of request")
        rates = [check_number("bandwidth_mbps", x, 1e-6, math.inf) for x in bandwidths_mbps]
        return [_request_class(f"{x:.12g}Mbps", {**terms, "bandwidth_mbps": x}) for x in rates]
    if len(bandwidths_mbps) > 1:
        raise ValueError("with classes, give each class its bandwidth, or one bandwidth for all")
    shared = {**terms, "bandwidth_mbps": next(iter(bandwidths_mbps), None)}
    kinds = []
    for name, given in classes.items():
        own = {**shared, **given}
        try:
            share = check_number("share", own.pop("share", 1), 1e-9, 1e9)
            own["bandwidth_mbps"] = check_number("bandwidth", own["bandwidth_mbps"], 1e-6, 1e9)
            kinds.append(_request_class(name, own, share))
        except ValueError as error:
            raise ValueError(f"class {name}: {error}") from None
    return kinds


def _request_class(name: str, terms: Mapping[str, Any], share: float = 1) -> RequestClass:
    if unknown := [term for term in terms if term not in TERMS]:
        raise ValueError(f"{unknown[0]} is not known; a request may have {', '.join(TERMS)}")
    fields = {term: value for term, value in terms.items() if value is not None}
    fields["bidirectional"] = not fields.pop("one_way", False)
    check_terms(fields)
    return RequestClass(name, fields, share)


def check_number(name: str, value: Any, least: float, most: float) -> float:
    if not isinstance(value, Real) or not least <= float(value) <= most:
        raise ValueError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")
    return float(value)


def check_whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
