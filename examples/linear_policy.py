"""A linear policy, trained by the cross-entropy method with numpy alone.

    python examples/linear_policy.py    # trains, and writes weights.json
    qos simulate examples/mesh.csv --demands examples/mesh_demands.csv --one-way \
        --bandwidth 2 --load 45 --algorithm examples/linear_policy.py:trained --baseline fewest-hops
"""

import json
from pathlib import Path

import gymnasium
import numpy as np

from qos_app.learn import FEATURES, as_algorithm

HERE = Path(__file__).parent
WEIGHTS = Path("weights.json")


def linear(weights):
    """The policy that takes the path with the highest score."""
    return lambda observation, mask: np.where(mask, observation @ weights, -np.inf).argmax()


def admitted(env, policy, seed):
    observation, info = env.reset(seed=seed)
    total, ended = 0, False
    while not ended:
        observation, reward, _, ended, info = env.step(policy(observation, info["action_mask"]))
        total += reward
    return total


def environment(arrivals):
    return gymnasium.make(
        "qos_app.learn:QosRouting-v0",
        topology=HERE / "mesh.csv",
        demands=HERE / "mesh_demands.csv",
        one_way=True,
        load=45,
        bandwidth_mbps=2,
        arrivals=arrivals,
    )


def train(rounds=5, population=16, arrivals=1000):
    env = environment(arrivals)
    random = np.random.default_rng(1)
    mean, spread = np.zeros(len(FEATURES)), np.ones(len(FEATURES))
    for number in range(rounds):
        tried = random.normal(mean, spread, (population, len(FEATURES)))
        # All meet the same requests, which are not those that `qos simulate --seed 1` tests with.
        scores = [admitted(env, linear(weights), seed=1000 + number) for weights in tried]
        best = tried[np.argsort(scores, kind="stable")[-population // 4 :]]
        mean, spread = best.mean(axis=0), best.std(axis=0) + 0.1
        print(f"round {number + 1}: the best admitted {max(scores):.0f} of {arrivals}")
    return mean


if __name__ == "__main__":
    WEIGHTS.write_text(json.dumps(train().tolist()))
elif WEIGHTS.exists():
    trained = as_algorithm(linear(np.array(json.loads(WEIGHTS.read_text()))), one_way=True)
