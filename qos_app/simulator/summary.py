"""From the runs of one algorithm at one load to one item of results."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from qos_app.simulator.intervals import estimate, paired_difference, wilson
from qos_app.simulator.replication import Tally

Result = dict[str, Any]
"""As in `qos simulate --json`."""

_COMPARED = ("blocking", "bandwidth_blocking", "cost", "delay_ms", "hops")


def summarize(algorithm: str, load: float, runs: Sequence[Tally]) -> Result:
    solve_ms = np.concatenate([run.solve_s for run in runs]) * 1000
    return {
        "algorithm": algorithm,
        "load": load,
        **_with_interval(runs),
        **_utilization(runs),
        "solve_ms": float(solve_ms.mean()),
        "solve_p95_ms": float(np.percentile(solve_ms, 95)),
        "classes": {
            name: _with_interval([run.classes[name] for run in runs]) for name in runs[0].classes
        },
        "runs": [
            _figures([run])
            | _utilization([run])
            | {"classes": {name: _figures([tally]) for name, tally in run.classes.items()}}
            for run in runs
        ],
    }


def add_differences(result: Result, baseline: Result) -> None:
    """Add to `result`, and to each of its classes, by how much it differs from the baseline."""

    def differences(ours: list[Result], theirs: list[Result]) -> Result:
        return {
            name: paired_difference([run[name] for run in ours], [run[name] for run in theirs])
            for name in _COMPARED
        }

    result["baseline"] = baseline["algorithm"]
    result["difference"] = differences(result["runs"], baseline["runs"])
    for name, figures in result["classes"].items():
        runs = ([run["classes"][name] for run in each["runs"]] for each in (result, baseline))
        figures["difference"] = differences(*runs)


def _figures(runs: Sequence[Tally]) -> Result:
    def total(name: str) -> float:
        return sum(getattr(run, name) for run in runs)

    reasons = sum((run.refusals for run in runs), Counter[str]())
    arrivals = total("arrivals")
    admitted = arrivals - reasons.total()
    return {
        "arrivals": arrivals,
        "blocking": _ratio(reasons.total(), arrivals),
        "bandwidth_blocking": _ratio(total("refused_mbps"), total("offered_mbps")),
        "reasons": dict(reasons.most_common()),
        **{name: _ratio(total(name), admitted) for name in ("cost", "delay_ms", "hops")},
    }


def _with_interval(runs: Sequence[Tally]) -> Result:
    """Student's interval over the runs, widened to Wilson's where that is wider.

    Refusals come in bursts, so only whole runs are independent. But where refusals are rare all
    runs may agree, and Student's interval then claims too much.
    """
    figures, low, high = _figures(runs), 0.0, 1.0
    arrivals, blocking = figures.pop("arrivals"), figures.pop("blocking")
    by_run = estimate(_ratio(run.refusals.total(), run.arrivals) for run in runs)
    if by_run["low"] is not None and by_run["high"] is not None:
        half, (least, most) = (by_run["high"] - by_run["low"]) / 2, wilson(blocking, arrivals)
        low, high = max(0.0, min(blocking - half, least)), min(1.0, max(blocking + half, most))
    interval = {"blocking_low": low, "blocking_high": high}
    return {"arrivals": arrivals, "blocking": blocking, **interval, **figures}


def _utilization(runs: Sequence[Tally]) -> Result:
    by_link = np.mean([run.utilization or [0.0] for run in runs], axis=0)
    return {"utilization": float(by_link.mean()), "max_utilization": float(by_link.max())}


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None
