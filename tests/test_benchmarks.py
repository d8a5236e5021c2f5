import subprocess
import sys
from pathlib import Path

WITHOUT_TEST_PACKAGES = """
import sys
sys.modules.update(dict.fromkeys(["pytest", "hypothesis", "httpx"]))
import benchmarks.scale.__main__
"""


def test_the_scale_benchmark_needs_no_test_packages():
    command = [sys.executable, "-c", WITHOUT_TEST_PACKAGES]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
