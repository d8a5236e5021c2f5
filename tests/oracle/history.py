"""Histories: a small network, and the steps that happen to it. `Player` has a method for each."""

import random
from typing import NamedTuple

CAPACITY_MBPS = 1.0  # slow links fill with few packets, and every packet costs processor time
SLOW_HOST = "b"

# Each cable's two switches, and its delay in ms. A step names a cable by its place in the list.
NETWORKS = {
    "single": [("ab", 2)],
    "double": [("ab", 2), ("ab", 3)],
    "triple": [("ab", 2), ("ab", 5), ("ab", 50)],
    "line": [("ac", 2), ("cb", 2)],
    "triangle": [("ab", 5), ("ac", 2), ("cb", 2)],
    "bypass": [("ac", 2), ("ac", 20), ("cb", 2)],
    "diamond": [("ac", 2), ("cb", 2), ("ad", 5), ("db", 5)],
}


class Step(NamedTuple):
    action: str
    arguments: dict

    def __repr__(self):
        arguments = "".join(f", {name}={value!r}" for name, value in self.arguments.items())
        return f"step({self.action!r}{arguments})"


def step(action, **arguments):
    return Step(action, arguments)


class History(NamedTuple):
    network: str
    steps: list
    seed: int = 0  # for the delays of the control channels and of the store
    slow_host: bool = False  # one host's own link is no faster than the others

    def __repr__(self):
        """As Python, to paste into a test."""
        steps = "".join(f"    {each!r},\n" for each in self.steps)
        options = f"seed={self.seed}" + (", slow_host=True" if self.slow_host else "")
        return f"History({self.network!r}, [\n{steps}], {options})"


def random_history(seed):
    return _Author(seed).write()


class _Author:
    """Each history draws on a few features only, so that those few meet often.

    This is swarm testing (Groce and others, ISSTA 2012).
    """

    def __init__(self, seed):
        self.seed, self.random = seed, random.Random(seed)
        self.pick = self.random.choice
        self.network = self.pick(list(NETWORKS))
        self.hosts = sorted({switch for ends, _ in NETWORKS[self.network] for switch in ends})
        kinds = [self.metered] * 4 + [self.guaranteed] * 4 + [self.unmetered]
        self.kinds = self.random.choices(kinds, k=2)
        self.usual_terms = self.kinds[0]()  # flows that are alike want the same links
        self.options = self.some(
            {"priority": 0.8, "protect": 0.2, "times": 0.15, "overlap": 0.2, "max_loss": 0.3}
        )
        self.ids = []

    def some(self, chances):
        return [item for item, chance in chances.items() if self.chance(chance)]

    def chance(self, probability):
        return self.random.random() < probability

    def write(self):
        weights = {
            **dict.fromkeys([self.cut, self.drift, self.drain, self.resize], 10),
            **dict.fromkeys([self.batch, self.restart, self.insist], 6),
            **dict.fromkeys([self.dry_run, self.churn], 4),
            **dict.fromkeys([self.reoptimize, self.silence, self.stall], 2),
            **dict.fromkeys([self.leases, self.drop], 1),
        }
        features = self.random.choices(list(weights), list(weights.values()), k=3)
        actions = [self.put, self.put, self.change, self.remove, *features * 2]
        steps = [step(name) for name in self.some({"ambush": 0.4, "saturate": 0.15})]
        for _ in range(self.random.randint(2, 4)):
            steps += [*self.put(), step("finish")]
        if self.chance(0.15):
            steps += self.crowd()
        for _ in range(self.random.randint(3, 7)):
            steps += self.pick(actions)()
            if seconds := self.pick([0, 0.003, 0.03, 0.3, 0.3, 1, 2.5]):
                steps.append(step("wait", seconds=seconds))
        return History(self.network, steps, self.seed, slow_host=self.chance(0.12))

    # Requests

    def metered(self):
        return {
            "bandwidth_mbps": self.pick([0.2, 0.3, 0.45, 0.6, 0.65, 0.9]),
            "burst_bytes": self.pick([3100, 6100]),
            "max_delay_ms": self.pick([None, 15, 25, 40, 100]),
        }

    def guaranteed(self):
        burst_bytes, max_delay_ms = self.pick([1600, 3100, 6100]), self.pick([70, 120, 200, 400])
        if self.chance(0.1):  # its queue takes seconds to drain
            burst_bytes, max_delay_ms = 300_000, 10_000
        return {
            "bandwidth_mbps": self.pick([0.05, 0.1, 0.3, 0.6, 0.92]),
            "burst_bytes": burst_bytes,
            "max_delay_ms": max_delay_ms,
            "guarantee": True,
        }

    def unmetered(self):
        return {
            "max_delay_ms": self.pick([None, 40, 100]),
            "sends": self.pick([None, "much", "much"]),
        }

    def new_id(self):
        self.ids.append(f"f{len(self.ids) + 1}")
        return self.ids[-1]

    def request(self, flow=None, kind=None):
        flow, has = flow or self.new_id(), self.options.__contains__
        terms = (kind or self.pick(self.kinds))()
        fields = {
            "flow": flow,
            "ends": "ab" if self.chance(0.7) else "".join(self.random.sample(self.hosts, 2)),
            "sends": "much" if self.chance(0.25) else None,
            "bidirectional": self.chance(0.2),
            "priority": has("priority") and self.pick([0, 0, 3, 7]),
            "protect": has("protect") and self.chance(0.5),
            "max_loss": has("max_loss") and self.pick([None, 0.02]),
            "starts_in": has("times") and self.pick([None, None, 0.5, 2]),
            "ends_in": has("times") and self.pick([None, None, 2.5, 4]),
            "port": has("overlap") and self.pick([None, None, "any", "any", 7001]),
            **(self.usual_terms if not kind and self.chance(0.4) else terms),
        }
        return {name: value for name, value in fields.items() if value}

    # Calls

    def put(self):
        return [step("put", **self.request())]

    def change(self):
        return [step("put", **self.request(self.pick(self.ids)))]

    def remove(self):
        return [step("remove", flow=self.pick(self.ids))]

    def batch(self):
        """The API runs the items of a batch side by side, like calls with no wait between them."""
        return [step("put", **self.request()) for _ in range(self.random.randint(2, 3))]

    def crowd(self):
        """Flows that differ only in their priority."""
        like = self.request() | {"bandwidth_mbps": self.pick([0.1, 0.2]), "sends": "little"}
        return [
            step("put", **like | {"flow": self.new_id(), "priority": self.pick([0, 0, 7])})
            for _ in range(4)
        ]

    def churn(self):
        """One small flow with a large burst comes and goes, or is changed again and again."""
        like = self.request(kind=self.guaranteed) | {"burst_bytes": self.pick([3100, 4600, 10_100])}
        leaves = [step("remove", flow=like["flow"]), step("finish")] * self.chance(0.6)
        steps = [step("ambush")]
        if self.chance(0.5):  # on a link that is nearly full, a backlog lasts
            fills = {"ends": like["ends"], "bandwidth_mbps": 0.92, "sends": "much", "priority": 7}
            steps += [step("put", **self.request(kind=self.guaranteed) | fills), step("finish")]
        for turn in range(5):
            rate = {"bandwidth_mbps": (0.05, 0.06)[turn % 2]}
            steps += [step("put", **like | rate), step("finish"), *leaves]
        return steps

    def leases(self):
        return [
            step("put", flow=self.new_id(), ends="ab", sends="nothing", ends_in=tenths / 10)
            for tenths in range(4, 20)
        ] + [step("put", **self.request() | {"starts_in": 0.5})]

    def dry_run(self):
        fields = self.request(self.pick([None, self.pick(self.ids)]))
        if self.chance(0.1):
            fields |= {"starts_in": None, "ends_in": -1}
        return [step("dry_run", **fields)]

    def insist(self):
        fields = self.request() | {"priority": self.pick([3, 5]), "starts_in": None}
        return [step("insist", **fields | {"ends_in": None})]

    def reoptimize(self):
        return [step("reoptimize")]

    # The network and the controller

    def cable(self):
        """The first is on the best path between the usual ends."""
        return self.pick([0, *range(len(NETWORKS[self.network]))])

    def cut(self):
        cable = self.cable()
        remedy = [step("wait", seconds=self.pick([0.01, 0.5, 2])), step("remedy", cable=cable)]
        return [step("cut", cable=cable), *remedy * self.chance(0.4)]

    def silence(self):
        return [step("silence", cable=self.cable())]

    def drop(self):
        return [step("drop", cable=self.cable())]

    def drift(self):
        cables = self.pick([[self.cable()]] * 2 + [range(len(NETWORKS[self.network]))])
        delay_ms = self.pick([2, 30, 60, 150])
        return [step("drift", cable=cable, delay_ms=delay_ms) for cable in cables]

    def drain(self):
        if self.chance(0.15):
            return [step("drain_switch", switch=self.hosts[-1], drained=self.chance(0.8))]
        return [step("drain", cable=self.cable(), drained=self.chance(0.8))]

    def resize(self):
        action = self.pick(["set_speed", "set_speed", "set_capacity"])
        return [step(action, cable=self.cable(), halved=self.chance(0.8))]

    def stall(self):
        return [step("stall", switch=self.pick(self.hosts), seconds=self.pick([0.3, 1.2]))]

    def restart(self):
        crash = [step("crash", after_changes=self.random.randrange(8)), *self.put()]
        return self.pick([[step("restart")], [step("take_over")], crash])
