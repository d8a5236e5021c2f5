"""Reinforcement learning: a Gymnasium environment, and a trained policy as an algorithm.

`gymnasium.make("qos_app.learn:QosRouting-v0")` makes the `environment`. It and `policy` both take
their observations from `candidates`, so a policy sees the same in training and in use.
"""

try:
    import gymnasium
except ImportError:
    raise ImportError("qos_app.learn needs Gymnasium: pip install 'qos-app[learn]'") from None

from qos_app.learn.candidates import FEATURES
from qos_app.learn.policy import as_algorithm

__all__ = ["FEATURES", "as_algorithm"]

gymnasium.register("QosRouting-v0", "qos_app.learn.environment:QosRoutingEnv")
