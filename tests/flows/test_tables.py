"""The table of metrics and the table of state changes agree with what is built on them."""

from typing import get_type_hints

import pytest

from qos_app.api import schemas
from qos_app.flows.model.faults import TREATMENTS, Fault, Finding
from qos_app.flows.model.metrics import BOUNDED, METRICS
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.model.state import TRANSITIONS, Cause, Phase, Status
from qos_app.flows.monitor import Moment, assess


def test_every_metric_has_its_fields_and_every_bound_its_metric():
    bounds = {name for name in FlowRequest.model_fields if name.startswith("max_")}
    assert bounds == {metric.bound_field for metric in BOUNDED}
    assert {metric.field for metric in METRICS.values()} <= get_type_hints(schemas.Path).keys()


def test_every_change_of_state_has_an_event():
    """A repair's event is that of its move."""
    assert TRANSITIONS.keys() == set(Phase)
    for phase, row in TRANSITIONS.items():
        for cause in row.keys() - {Cause.REPAIRED}:
            status, event = Status(phase).after(cause, "why")
            assert event or status.state == Status(phase).state, (phase, cause)


def test_every_fault_has_its_treatment():
    assert list(TREATMENTS) == list(Fault)


@pytest.mark.parametrize(
    ("fault", "waits_s"),
    [(Fault.BROKEN, 0), (Fault.OVERBOOKED, 0), (Fault.OVER, 1), (Fault.SETTLING, 3)],
)
def test_the_monitor_acts_on_each_fault_in_its_own_time(fault, waits_s):
    watch, acted, found = None, [], {fault: Finding(fault)}
    for now in range(5):
        assessment = assess("active", found, None, watch, Moment(now, 0, retry_s=9, settle_s=3))
        watch = assessment.watch
        acted += [now] * bool(assessment.due)
    assert acted == [waits_s]


def test_a_serious_fault_that_must_wait_hides_no_other():
    found = {fault: Finding(fault) for fault in (Fault.OVER, Fault.DRAINED)}
    assert assess("active", found, None, None, Moment(0, 0, 9, 3)).due == {Fault.DRAINED}
