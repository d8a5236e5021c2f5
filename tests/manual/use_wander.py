"""Uses the metric that test_new_metric.py adds, everywhere that a built-in metric works."""

import json
from pathlib import Path
from urllib.request import urlopen

from typer.testing import CliRunner

from qos_app.cli import build_app
from qos_app.experiment import report
from qos_app.experiment.design import Design, read_flows
from qos_app.experiment.runner import FlowRecord, Prediction, Run
from qos_app.topology import load_topology
from tests.model.rig import Rig


def says(line, *texts, code=0):
    done = CliRunner().invoke(build_app(), line, catch_exceptions=False)
    assert done.exit_code == code and all(text in done.output for text in texts), done.output
    return done.stdout


def on_a_controller():
    with Rig("diamond", Path.cwd()) as rig:
        add, url = "flow add 10.0.0.1 10.0.0.4", f"--url {rig.url}"
        refusal = "The least wander is 4 ms", "admitted with --max-wander 4.5ms"
        says(f"{add} --max-wander 3ms {url}", *refusal, code=1)
        says(f"{add} --max-wander 0.005s {url}", "--max-wander 5ms", "wander 4 ms (margin 1 ms)")
        says(f"links {url}", "WANDER ms")
        says(f"topology export live.csv {url}")
        assert "max_wander_ms" in json.dumps(rig.api.get("/openapi.json"))
        with urlopen(f"{rig.url}/metrics") as metrics:
            assert b"qos_link_wander_seconds{" in metrics.read()


def offline():
    says("route live.csv s1 s4 --max-wander 3ms", "least wander of any path is 4 ms", code=1)
    simulate = "simulate live.csv --load 1 --bandwidth 1 --arrivals 20 --runs 2 --jobs 1"
    says(f"{simulate} --max-wander 1ms", "wander_unreachable 20")


def in_an_experiment():
    network, file = load_topology("diamond"), Path("flows.csv")
    file.write_text("src,dst,max_wander\ns1,s4,5ms\n")
    [flow] = read_flows(file, network, None, [])
    start = Prediction("active", "s1 > s2 > s4", {"wander_ms": 4})
    run = Run("auto", 1, [FlowRecord(flow, start, steps=[start])], [], [])
    [row] = report.flow_rows(Design(network, [flow], [], 1, 1), [run])
    assert (row["max_wander_ms"], row["predicted_wander_ms"]) == (5, 4)


if __name__ == "__main__":
    on_a_controller()
    offline()
    in_an_experiment()
