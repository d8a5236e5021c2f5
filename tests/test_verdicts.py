"""CI must be able to fail."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests import verdicts

SKIPPING = """
import pytest

def test_no_tool(): pytest.skip("the tool is not installed")
def test_no_data(): pytest.skip("QOS_DATASETS is not set")
def test_noisy(): pytest.skip("inconclusive: too noisy")
"""


@pytest.mark.parametrize(
    ("ci", "summary"), [("", "4 skipped"), ("true", "1 failed, 2 skipped, 1 error")]
)
def test_a_missing_tool_or_package_is_a_failure_in_ci_only(tmp_path, ci, summary):
    (tmp_path / "test_tools.py").write_text(SKIPPING)
    (tmp_path / "test_package.py").write_text("import pytest; pytest.importorskip('absent')")
    command = "-m pytest -q -p tests.verdicts --continue-on-collection-errors"
    env = {"PYTHONPATH": str(Path(__file__).parents[1]), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(
        [sys.executable, *command.split()],
        cwd=tmp_path,
        env={**os.environ, **env, "CI": ci},
        capture_output=True,
        text=True,
    )
    assert re.search(rf"^{summary} in ", done.stdout, re.M), done.stdout


@pytest.mark.parametrize(
    ("stolen", "late_percent", "verdict"),
    [
        (0, 0.5, "passed"),
        (0, 0.6, "failed"),
        (0.02, 3, "passed"),
        (0.02, 5, "failed"),
        (0.3, 3, "passed"),
        (0.3, 5, "inconclusive"),
    ],
)
def test_a_limit_widens_with_stolen_time_only_up_to_a_cap(stolen, late_percent, verdict):
    timing = verdicts.Timing()
    timing.stolen = lambda: stolen
    try:
        timing.at_most(late_percent, 0.5, per_stolen=150)
    except pytest.skip.Exception as skipped:
        reached = skipped.msg.partition(":")[0]
    except pytest.fail.Exception:
        reached = "failed"
    else:
        reached = "passed"
    assert reached == verdict
