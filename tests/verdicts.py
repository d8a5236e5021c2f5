"""A pytest plugin that decides when a test may end with neither a pass nor a failure.

In CI a skipped test is a failure, with two exceptions: the public data sets are not there, or a
test that times real packets was inconclusive.
"""

import os
import time
from pathlib import Path

import pytest

NO_DATASETS = "QOS_DATASETS is not set"
INCONCLUSIVE = "inconclusive"
MOST_STOLEN = 0.025  # of one processor; limits widen no further


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return fail_if_skipped_in_ci((yield))


def fail_if_skipped_in_ci(report):
    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[-1].removeprefix("Skipped: ")
        if not reason.startswith((NO_DATASETS, INCONCLUSIVE)):
            report.outcome, report.longrepr = "failed", f"CI skips no test: {reason}"
    return report


def stolen_s():
    """The processor time that a hypervisor has withheld from this machine."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


class Timing:
    """Judges the timing of real packets, which wait while a hypervisor withholds a processor."""

    def __init__(self):
        self._stolen_before_s, self._began = stolen_s(), time.monotonic()

    def stolen(self):
        """How many processors were withheld, on average, since the test began."""
        return (stolen_s() - self._stolen_before_s) / (time.monotonic() - self._began)

    def limit(self, when_quiet, per_stolen):
        return when_quiet + per_stolen * min(self.stolen(), MOST_STOLEN)

    def at_most(self, value, when_quiet, per_stolen):
        """Call this last, because it may end the test as inconclusive.

        tests/stock must then decide: it needs a test of the same promise, on the guest's clock.
        """
        limit, stolen = self.limit(when_quiet, per_stolen), self.stolen()
        if value > limit:
            finding = f"{value:g} is over {limit:g}, with {stolen:.1%} of a processor stolen"
            if stolen > MOST_STOLEN:
                pytest.skip(f"{INCONCLUSIVE}: {finding}")
            pytest.fail(finding)


@pytest.fixture
def timing(request):
    assert request.node.get_closest_marker("timed"), "mark this test with pytest.mark.timed"
    return Timing()
