"""The runs as rows, and what is needed to repeat them."""

import os
import platform
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from itertools import pairwise
from typing import Any

from qos_app.experiment.design import Design
from qos_app.experiment.measures import Measures
from qos_app.experiment.runner import FlowRecord, Prediction, Run, step_ends
from qos_app.flows.model.metrics import DELAY, MEASURED

Row = dict[str, Any]

_PACKAGES = ("qos-app", "os-ken", "ryu", "mininet", "networkx", "numba", "numpy")


def flow_rows(design: Design, runs: Sequence[Run]) -> Iterator[Row]:
    """One for each flow of each run. The prediction is the one made at admission."""
    for run in runs:
        for outcome in run.outcomes:
            flow, packets = outcome.flow, outcome.packets
            bound_ms = _bounds(outcome)["max_delay_ms"]
            on_time = packets.share_within(bound_ms) if packets and bound_ms is not None else None
            yield {
                "algorithm": run.name,
                "flow": flow.name,
                "src": flow.src,
                "dst": flow.dst,
                "state": outcome.start.state,
                "reason": outcome.reason,
                **_bounds(outcome),
                "offered_rate_mbps": flow.rate_mbps,
                **_compared(outcome, outcome.start, 0, design.duration_s),
                "on_time": _rounded(on_time),
                "packets_sent": packets.sent.size if packets else 0,
                "path": outcome.start.path,
                "final_state": outcome.steps[-1].state,
                "final_path": outcome.steps[-1].path,
                "machine_kept_up": "no" if run.warnings else "yes",
                "final_reason": outcome.steps[-1].reason,
                "repetition": run.repetition,
            }


def step_rows(design: Design, runs: Sequence[Run]) -> Iterator[Row]:
    """One for each step of each flow. The prediction is the one at the end of the step."""
    spans = list(pairwise([0.0, *step_ends(design.duration_s)]))
    for run in runs:
        for outcome in run.outcomes:
            for (start_s, end_s), prediction in zip(spans, outcome.steps, strict=True):
                yield {
                    "algorithm": run.name,
                    "flow": outcome.flow.name,
                    "start_s": start_s,
                    "end_s": end_s,
                    "state": prediction.state,
                    **_compared(outcome, prediction, start_s, end_s),
                    "path": prediction.path,
                    **_bounds(outcome),
                    "repetition": run.repetition,
                }


def _bounds(outcome: FlowRecord) -> Row:
    asked = outcome.flow.request or {}
    return {metric.bound_field: asked.get(metric.bound_field) for metric in MEASURED}


def _compared(outcome: FlowRecord, prediction: Prediction, start_s: float, end_s: float) -> Row:
    flow = outcome.flow
    measured = outcome.packets.measure(start_s, end_s) if outcome.packets else Measures()
    # The controller promises a rate only to a flow that reserves one, and meters it to that.
    reserved_mbps = (flow.request or {}).get("bandwidth_mbps") if prediction.path else None
    values = {}
    for metric in MEASURED:
        values[f"predicted_{metric.field}"] = prediction.values.get(metric.field)
        values[f"measured_{metric.field}"] = measured._asdict().get(metric.field)
        if metric is DELAY:
            values["measured_delay_p95_ms"] = measured.delay_p95_ms
    values |= {
        "predicted_rate_mbps": min(reserved_mbps, flow.rate_mbps) if reserved_mbps else None,
        "measured_rate_mbps": measured.rate_mbps,
    }
    return {name: _rounded(value) for name, value in values.items()}


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.5g}")


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "linux": platform.release()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    with suppress(OSError, IndexError):
        said = subprocess.run(["ovs-vsctl", "--version"], capture_output=True, text=True).stdout
        found["openvswitch"] = said.splitlines()[0].split()[-1]
    return found


def machine() -> dict[str, object]:
    return {"architecture": platform.machine(), "cores": len(os.sched_getaffinity(0))}
