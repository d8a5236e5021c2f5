"""The repetitions of an experiment, as means with 95% intervals."""

from collections.abc import Iterator, Sequence

from qos_app.experiment.measures import Measures
from qos_app.experiment.report import Row
from qos_app.flows.model import metrics
from qos_app.simulator.intervals import estimate, paired_difference

_FIELDS = dict.fromkeys([*Measures._fields, *(metric.field for metric in metrics.MEASURED)])
MEASURED = (*(f"measured_{name}" for name in _FIELDS), "on_time")


def grouped(rows: Sequence[Row], *names: str) -> dict[tuple, list[Row]]:
    groups: dict[tuple, list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[name] for name in names), []).append(row)
    return groups


def summary_rows(flow_rows: Sequence[Row], baseline: str | None) -> Iterator[Row]:
    """One for each algorithm and flow. A repetition that refused the flow measured nothing."""
    groups = grouped(flow_rows, "algorithm", "flow")
    for (algorithm, flow), own in groups.items():
        row: Row = {"algorithm": algorithm, "flow": flow, "repetitions": len(own)}
        row["refused"] = sum(each["state"] == "refused" for each in own)
        for name in MEASURED:
            values = [each[name] for each in own]
            row |= _columns(name, *estimate(values).values())
            if baseline:
                theirs = groups.get((baseline, flow), []) if algorithm != baseline else []
                difference = paired_difference(values, [each[name] for each in theirs])
                row |= _columns(f"{name}_difference", *difference.values())
        yield row


def _columns(name: str, *mean_low_high: object) -> Row:
    return dict(zip((name, f"{name}_low", f"{name}_high"), mean_low_high, strict=True))
