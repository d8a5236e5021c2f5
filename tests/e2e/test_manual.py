"""The examples of the manual that need a lab, run as they are printed."""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
from contextlib import closing
from pathlib import Path

import pytest

from qos_app.lab.ovs import OpenVSwitch
from qos_app.lab.sandbox import Sandbox
from tests.e2e.test_lab_scripts import KEEP_MN_TO_ITSELF
from tests.support import free_port

ROOT = Path(__file__).parents[2]
README, TUTORIAL = (ROOT / "README.md").read_text(), (ROOT / "docs/tutorial.md").read_text()
SECTIONS = dict(re.findall(r"^## (\d)\.(.*?)(?=^## |\Z)", TUTORIAL, re.M | re.S))
PATH = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def typed(text, prompt):
    return re.findall(rf"^{re.escape(prompt)} (.*)", "".join(blocks(text, "console")), re.M)


def run(command, lines=(), **env):
    options = {"input": "\n".join([*lines, ""]), "text": True, "capture_output": True}
    return subprocess.run(command, env={**os.environ, "PATH": PATH, **env}, timeout=120, **options)


def in_the_lab(text):
    """What the session printed, and the least round trip of each ping in it."""
    [command] = typed(text, "$")
    done = run([*shlex.split(command), "--api-port", str(free_port())], typed(text, "mininet>"))
    assert done.returncode == 0, done.stderr
    said = done.stdout + done.stderr
    return said, [float(ms) for ms in re.findall(r"min/avg/max/mdev = ([\d.]+)", said)]


def test_the_readmes_session():
    _, (before, after) = in_the_lab(README)
    assert 12 <= after < 50 < 60 <= before


def test_the_tutorials_lab():
    said, (cheap, fast, cut) = in_the_lab(SECTIONS["2"] + SECTIONS["3"])
    assert 12 <= fast < 50 < 60 <= min(cheap, cut)
    assert "The fastest path takes" in said
    assert re.search(r"degraded.*\n(.*\n)*.*active", said)


@pytest.mark.parametrize("framework", ["ryu"], indirect=True)
def test_the_tutorials_own_mininet(framework):
    manager, mn = typed(SECTIONS["4"], "$")
    with closing(Sandbox()) as machine:
        OpenVSwitch(machine)
        env = {"PATH": PATH, "XDG_STATE_HOME": str(machine.folder)}
        machine.spawn(shlex.split(manager), env=env).wait_listening(8080)
        guard = machine.folder / "guard.py"
        guard.write_text(KEEP_MN_TO_ITSELF)
        mn = mn.replace("--custom ", f"--custom {guard},{ROOT}/")
        # As it advises for a kernel without modules. tests/stock runs it as it is printed.
        mn = mn.replace("--link tc", "--switch qos --host qos")
        lines = "\n".join([*typed(SECTIONS["4"], "mininet>"), ""])
        done = machine.run(shlex.split(mn), input=lines, env=env)
    assert "0% dropped (12/12 received)" in done.stdout + done.stderr
    assert re.search(r"s1-eth2 +skipped +the userspace datapath ignores queues", done.stdout)
    assert re.search(r"video .*active", done.stdout)


def test_the_tutorials_python():
    [script] = blocks(SECTIONS["5"], "python")
    predicted, measured = re.findall(r"[\d.]+", run([sys.executable], [script]).stdout)
    assert max(float(predicted), float(measured)) < 50


def test_the_lab_guides_python():
    [script] = blocks((ROOT / "docs/guides/lab.md").read_text(), "python")
    assert run([sys.executable], [script]).stdout.split() == ["0"]
