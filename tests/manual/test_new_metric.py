"""Adds a metric to a copy of the project, in the four files that CONTRIBUTING.md names."""

import os
import shutil
import subprocess
import sys

from tests.manual.pages import ROOT

ROW = """Metric(
    "wander", "wander_ms", lambda links, queue: [x.gauges[queue].wander_ms for x in links], _ms,
    best="The least wander is", headroom=(0.1, 0.1), quantity=units.DELAY,
),"""
# In each file: a text, and what goes in front of it. Every link "measures" a wander of 2 ms.
ADDITIONS = {
    "network/gauge.py": ("    jitter_ms: float", "    wander_ms: float = 2.0\n"),
    "flows/model/metrics.py": ('Metric(\n            "hops"', ROW),
    "flows/model/request.py": ("    max_jitter_ms:", "    max_wander_ms: Amount | None = None\n"),
    "api/schemas.py": ("    jitter_ms:", "    wander_ms: Measured\n"),
}


def test_four_files_are_enough_for_a_new_metric(tmp_path):
    for folder in ("qos_app", "tests"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for name, (place, addition) in ADDITIONS.items():
        assert f"`{name}`" in (ROOT / "CONTRIBUTING.md").read_text()
        file = tmp_path / "qos_app" / name
        file.write_text(file.read_text().replace(place, addition + place))
    done = subprocess.run(
        [sys.executable, "-m", "tests.manual.use_wander"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
