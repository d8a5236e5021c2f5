import re
import subprocess
import sys

import pytest


@pytest.mark.timed
def test_the_demo_tells_its_story_with_real_packets():
    command = [sys.executable, "-m", "qos_app.cli", "demo", "--api-port", "0"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    story = " ".join(done.stdout.split())

    def figures(label):
        return [float(found) for found in re.findall(rf"{label} ([\d.]+) ms", story)]

    assert len(re.findall(r"[\d.]+ ms [\d.]+ ms [+-][\d.]+", story)) == 14
    paths = [
        "Seattle → Sunnyvale → Los Angeles → Houston → Atlanta → Washington → New York → Chicago",
        "Seattle → Denver → Kansas City → Indianapolis → Chicago",
        "409 delay_unreachable",
        "Its worst case is",
        "Seattle to Denver is down",
        "Seattle → Sunnyvale → Denver → Kansas City → Indianapolis → Chicago",
    ]
    assert re.search(".*".join(paths), story), done.stdout
    (before,), (admitted, restored) = figures("Ping before"), figures("Ping now")
    assert 2 * 17.6 <= admitted < restored < 2 * 36.5 <= before
    assert len(figures("Predicted")) == 2
    assert figures("Guaranteed")[0] < figures("Its worst case is")[0] <= 10
