"""A small Q-learner that routes hop by hop, in the manner of Boyan and Littman's Q-routing.

    qos simulate demo --bandwidth 10 --load 30 --algorithm examples/q_learning.py:QLearner \
        --param explore=0.02 --param save=q

Q[target, node, neighbour] estimates what it costs to reach the target by that neighbour. A link
costs more as it fills. With `save=q` each run writes q-RUN.json, which `load=q-RUN.json` reads.
"""

import json
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

REFUSAL_COST = 20


class QLearner:
    def __init__(self, context):
        self.params, self.run = context.params, context.run
        self.rate = self.params.get("rate", 0.3)
        self.explore = self.params.get("explore", 0.02)
        self.q = defaultdict(float)
        if "load" in self.params:
            rows = json.loads(Path(self.params["load"]).read_text())
            self.q.update({tuple(step): value for *step, value in rows})
        self.steps = []  # of the request that is being decided, in both directions

    def __call__(self, network, source, target, bounds, minimize, context):
        path, seen = [source], {source}
        while path and path[-1] != target:
            node = path[-1]
            onward = [x for x in network[node] if x not in seen]
            if not onward:
                path.pop()  # a dead end
                continue
            if context.random.random() < self.explore:
                choice = onward[context.random.integers(len(onward))]
            else:
                choice = min(onward, key=lambda x: self.q[target, node, x])
            rest = [self.q[target, choice, x] for x in network[choice] if choice != target]
            cost = 1 + 4 * network[node][choice]["utilization"] ** 4
            self.learn((target, node, choice), cost + min(rest, default=0))
            path.append(choice)
            seen.add(choice)
        self.steps += [(target, u, v) for u, v in pairwise(path)]
        return path or None

    def learn(self, step, cost):
        self.q[step] += self.rate * (cost - self.q[step])

    def feedback(self, outcome):
        if outcome.reason == "undecided":  # a path inside the bounds existed, and ours was not
            for step in self.steps:
                self.learn(step, self.q[step] + REFUSAL_COST / len(self.steps))
        self.steps = []

    def close(self):
        if "save" in self.params:
            rows = [[*step, value] for step, value in self.q.items()]
            Path(f"{self.params['save']}-{self.run}.json").write_text(json.dumps(rows))
