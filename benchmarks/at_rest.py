"""What the controller takes at rest on a triangle, and how soon it then answers and sees a fault.

    python -m benchmarks.at_rest [--framework ryu] [--seconds 20]

It runs `qos controller` or ryu-manager, with no topology file, before three model switches. Run it
on a quiet machine: only the memory can be trusted on a busy one. Prints a Markdown table.
"""

import argparse
import contextlib
import io
import os
import sys
import tempfile
import time
from pathlib import Path

import networkx as nx

from tests.model.process import FRAMEWORKS, stat
from tests.model.rig import Rig
from tests.support import wait_for

# The rest of the resident set is code from files, which processes share and Linux may drop.
MEMORY = {"Resident": "Rss", "Of that, not from files": "Anonymous"}


def memory_mb(pid, field):
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{field}:")) / 1024


def processor_s(pids):
    return sum(int(stat(pid)[11]) + int(stat(pid)[12]) for pid in pids) / os.sysconf("SC_CLK_TCK")


def milliseconds(action):
    began = time.perf_counter()
    action()
    return (time.perf_counter() - began) * 1000


def measure(rig, seconds):
    pids = rig.controller.pids()
    time.sleep(5)  # the solver loads in the background
    before_s = processor_s(pids)
    time.sleep(seconds)
    yield "Processor", f"{(processor_s(pids) - before_s) / seconds:.1%} of a core"
    for name, field in MEMORY.items():
        framework, core = (memory_mb(pid, field) for pid in pids)
        yield name, f"{framework + core:.0f} MB (framework {framework:.0f}, core {core:.0f})"

    request = {"src": "10.0.0.1", "dst": "10.0.0.2", "max_delay_ms": 50}
    yield "First request", f"{milliseconds(lambda: rig.api.put('/v1/flows/a', request)):.0f} ms"

    def has_moved():
        return len((rig.api.get("/v1/flows/a")["forward"] or {}).get("links", ())) == 2

    rig.call(rig.network.link("s1", "s2").silence)
    moved_ms = milliseconds(lambda: wait_for(has_moved, "the flow to move", interval=0.01))
    yield "Leaving a silent link", f"{moved_ms:.0f} ms"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--framework", choices=FRAMEWORKS, default="os-ken")
    parser.add_argument("--seconds", type=float, default=20)
    options = parser.parse_args()
    triangle = nx.cycle_graph(["s1", "s2", "s3"], nx.MultiDiGraph)
    triangle.add_edges_from(list(triangle.reverse().edges()))
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        rig = Rig(triangle, folder, options.framework)
        del rig.controller.env["QOS_TOPOLOGY"]
        if options.framework == "os-ken":
            rig.controller.command = lambda: [sys.executable, "-m", "qos_app.cli", "controller"]
        with rig:
            rows = list(measure(rig, options.seconds))
    print("| At rest | |\n|---|---|", *(f"| {name} | {value} |" for name, value in rows), sep="\n")


if __name__ == "__main__":
    main()
