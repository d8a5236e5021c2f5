from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"

# Uses every kind of state and chance that a run must not inherit from another.
FICKLE = """
import random
import networkx as nx
import numpy as np

unseeded = np.random.default_rng()

def fickle(network, source, target, bounds, minimize, context):
    import memory
    memory.calls += 1
    paths = list({tuple(path) for path in nx.all_simple_paths(network, source, target)})
    draws = random.randrange(9), np.random.randint(9), unseeded.integers(9)
    choice = sum(draws) + context.random.integers(9) + memory.calls // 7
    return paths[choice % len(paths)] if paths else None
"""
MEMORY = """
from pathlib import Path
calls = int((Path(__file__).parent / "data" / "start.txt").read_text())
"""


def write_fickle(folder):
    (folder / "data").mkdir(parents=True)
    (folder / "data/start.txt").write_text("3")
    (folder / "memory.py").write_text(MEMORY)
    (folder / "fickle.py").write_text(FICKLE)
    return f"{folder}/fickle.py:fickle"


def timeless(item):
    return {name: value for name, value in item.items() if not name.startswith("solve")}
