"""The files in mininet_scripts/, run as a user runs them."""

import re
import subprocess
import sys
import sysconfig
from contextlib import closing
from pathlib import Path

import pytest

from qos_app.lab import Controller
from qos_app.lab.ovs import OpenVSwitch
from qos_app.lab.sandbox import Sandbox

SCRIPTS = Path(__file__).parents[2] / "mininet_scripts"

# mn raises the machine's sysctls, and after an error it kills by name and empties /tmp.
KEEP_MN_TO_ITSELF = """
from mininet.net import Mininet

Mininet.inited = True

def cleanup():
    pass
"""
TRAFFIC = """
h1 until ping -c 1 -W 1 h4 ; do :; done
pingall
h4 iperf3 --server --one-off --daemon; until ss -ltn | grep 5201; do sleep 0.05; done
h1 iperf3 --client h4 --bytes 1M --connect-timeout 5000
"""


def play(name):
    """Run a scenario, and return what it printed as {label: value}."""
    done = subprocess.run([sys.executable, SCRIPTS / name], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return dict(line.split(": ") for line in done.stdout.splitlines())


def number(text):
    return float(re.match(r"[\d.]+", text)[0])


@pytest.mark.timed
def test_bounded_delay():
    said = play("bounded_delay.py")
    assert said["path"] == "s1 s3 s4"
    assert number(said["round trip with no request"]) >= 60
    assert 12 <= number(said["round trip with the flow"]) < 40


@pytest.mark.timed
def test_priority_under_load(timing):
    said = play("priority.py")
    assert number(said["ordinary delay"]) > 30
    assert number(said["ordinary loss"]) > 0
    assert said["state"] == "active"
    timing.at_most(number(said["QoS delay"]), 15, per_stolen=30)
    timing.at_most(number(said["QoS loss"]), 0.09, per_stolen=10)


@pytest.mark.timed
def test_guarantee(timing):
    said = play("guarantee.py")
    assert 3 < number(said["worst case"]) <= 10
    for neighbour in ("bursts", "TCP"):
        assert number(said[f"ordinary late beside {neighbour}"]) > 5
    assert number(said["voice late beside TCP"]) < number(said["ordinary late beside TCP"])
    for neighbour in ("bursts", "TCP"):  # at its widest, the limit is still under those 5%
        timing.at_most(number(said[f"voice late beside {neighbour}"]), 0.5, per_stolen=150)


@pytest.mark.timed
def test_drift():
    said = play("drift.py")
    assert (said["path before"], said["path after"]) == ("s1 s2 s4", "s1 s3 s4")
    assert number(said["round trip after"]) < 40
    assert number(said["lost"]) == 0


@pytest.mark.timed
def test_protection(timing):
    said = play("protection.py")
    assert {said["path before"], said["path after"]} == {"s1 s2 s5 s6", "s1 s4 s3 s6"}
    assert number(said["answered while frozen"]) >= 18
    timing.at_most(number(said["outage"]), 50, per_stolen=200)


def test_the_controller_serves_a_network_made_by_mn():
    with (
        closing(Sandbox()) as machine,
        closing(Controller(machine, "os-ken", 6653, 0, env={}, args=())) as controller,
    ):
        OpenVSwitch(machine)
        guard, traffic = machine.folder / "guard.py", machine.folder / "traffic"
        guard.write_text(KEEP_MN_TO_ITSELF)
        traffic.write_text(TRAFFIC)
        controller.wait_started()
        done = machine.run(
            [
                *(Path(sysconfig.get_path("scripts"), "mn"), "--test", "none", "--post", traffic),
                *("--custom", f"{guard},{SCRIPTS / 'custom.py'}", "--topo", "qos,diamond"),
                *("--switch", "qos", "--host", "qos", "--controller", "remote,port=6653"),
            ],
            timeout=60,
        )
    assert "0% dropped (12/12 received)" in done.stderr
    assert "iperf Done" in done.stderr
