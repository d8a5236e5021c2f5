"""The Gymnasium environment, against brute force and against the simulator."""

import asyncio
import runpy
import warnings
from itertools import pairwise

import gymnasium
import networkx as nx
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from qos_app import find_path, load_topology, simulate
from qos_app.learn import FEATURES, as_algorithm
from qos_app.learn.candidates import CandidateFinder
from qos_app.routing import AlgorithmError
from tests.simulator.support import EXAMPLES


def make(**options):
    return gymnasium.make("qos_app.learn:QosRouting-v0", **options)


def test_it_passes_gymnasiums_checker_without_a_warning_also_inside_an_event_loop():
    async def as_in_a_notebook():
        check_env(make(topology="demo", max_delay_ms=None).unwrapped)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        asyncio.run(as_in_a_notebook())


def test_the_candidates_are_the_cheapest_paths_that_fit_in_both_directions():
    network, random = nx.DiGraph(load_topology("demo")), np.random.default_rng(1)
    finder, total = CandidateFinder(network, 3, "cost", True), np.full(len(network.edges), 100.0)
    for _ in range(100):
        source, target = random.choice(list(network)[:4], 2, replace=False).tolist()
        free = random.choice([5.0, 10, 60], len(total), p=[0.1, 0.3, 0.6])
        nx.set_edge_attributes(network, dict(zip(network.edges, free, strict=True)), "free")

        def narrowest(path):
            return min(network.edges[e]["free"] for e in (*pairwise(path), *pairwise(path[::-1])))

        fitting = [
            path
            for path in nx.all_simple_paths(network, source, target)
            if narrowest(path) >= 10 and nx.path_weight(network, path, "delay") <= 35
        ]
        paths, observation, mask = finder.find(source, target, {"delay": 35}, 10, free, total)
        found = [[source, *(head for _, head, _ in path)] for path in paths]
        costs = sorted(nx.path_weight(network, path, "cost") for path in fitting)[:3]
        assert [nx.path_weight(network, path, "cost") for path in found] == costs
        assert mask.tolist() == [n < len(costs) for n in range(3)]
        for path, row, cost in zip(found, observation, costs, strict=False):
            seen = dict(zip(FEATURES, row, strict=True))
            assert path in fitting
            assert seen["max_utilization"] == pytest.approx(1.1 - narrowest(path) / 100)
            assert seen["extra_cost"] == pytest.approx(1 - costs[0] / cost)


def test_a_request_is_admitted_exactly_if_the_mask_allows_the_action():
    env, random = make(load=40, max_delay_ms=30, arrivals=200), np.random.default_rng(1)
    _, info = env.reset(seed=1)
    seen = set()
    for step in range(1, 201):
        allowed = info["action_mask"][action := random.integers(4)]
        observation, reward, terminated, truncated, info = env.step(action)
        assert info["admitted"] == reward == allowed
        assert (terminated, truncated) == (False, step == 200)
        assert observation in env.observation_space
        seen.add(info["reason"])
    assert seen >= {None, "undecided", "bandwidth_unavailable"}


def emptiest(observation, mask):
    return np.where(mask, observation[:, FEATURES.index("mean_utilization")], 9).argmin()


@pytest.mark.parametrize("one_way", [False, True])
def test_a_policy_as_an_algorithm_does_just_what_it_did_in_the_environment(one_way):
    terms = {"max_delay_ms": 35, "one_way": one_way}
    load = 60 if one_way else 30
    env = make(load=load, bandwidth_mbps=[5, 20], arrivals=load + 60, **terms)
    algorithm = as_algorithm(emptiest, one_way=one_way)
    [item] = simulate("demo", load, [5, 20], algorithm, arrivals=120, runs=2, warm_up=0, **terms)
    for seed, run in zip((1, None), item["runs"], strict=True):
        (observation, info), paths = env.reset(seed=seed), []
        for _ in range(load + 60):
            observation, *_, info = env.step(emptiest(observation, info["action_mask"]))
            paths.append(info["path"])
        hops = [len(path) - 1 for path in paths[load:] if path]
        assert (run["blocking"], run["hops"]) == pytest.approx((1 - len(hops) / 60, np.mean(hops)))
        assert run["blocking"] > 0


def test_a_policy_may_take_no_mask_and_must_choose_an_action():
    diamond = load_topology("diamond")
    route = find_path(diamond, "s1", "s4", algorithm=as_algorithm(lambda observation: 1))
    assert route.nodes == ["s1", "s3", "s4"]
    assert not find_path(diamond, "s1", "s4", algorithm=as_algorithm(lambda observation: 2)).found
    with pytest.raises(AlgorithmError, match="chose action -1, and k is 4"):
        find_path(diamond, "s1", "s4", algorithm=as_algorithm(lambda observation: -1))


def test_a_short_training_by_the_example_beats_the_untrained_policies_that_it_starts_from():
    example = runpy.run_path(EXAMPLES / "linear_policy.py")
    untrained = np.random.default_rng(1).normal(size=(4, len(FEATURES)))
    weights = example["train"](rounds=2, population=8, arrivals=250)
    env = example["environment"](arrivals=700)
    ours, *others = (
        example["admitted"](env, example["linear"](x), 1) for x in (weights, *untrained)
    )
    assert ours > np.mean(others)
