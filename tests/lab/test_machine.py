"""What a user is told on a machine that cannot run the lab."""

import os
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

from qos_app.cli import build_app
from qos_app.lab import Lab, LabError, check_machine

SCRIPTS = Path(__file__).parents[2] / "scripts"


@pytest.mark.parametrize("command", [["demo"], ["lab", "diamond"]])
def test_without_root_the_commands_ask_for_it(command, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    result = CliRunner().invoke(build_app(), [*command, "--api-port", "0"])
    assert result.exit_code == 4
    assert "needs root" in result.output


def test_missing_tools_are_named_by_their_packages(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setattr("shutil.which", lambda tool, path: tool not in ("mnexec", "ping"))
    with pytest.raises(LabError, match=r"apt-get install mininet iputils-ping$"):
        check_machine()


def test_an_unknown_framework_is_refused_before_anything_starts():
    with pytest.raises(ValueError, match="os-ken or ryu"):
        Lab("diamond", framework="pox")


@pytest.fixture
def script(tmp_path):
    """Runs a script as an ordinary user, on a stand-in for Python 3.12 that notes its calls."""
    stand_ins = {
        "id": "echo 1000",
        "pip": "",
        "python": f"""echo "$*" >> {tmp_path}/calls
            case "$*" in *"(3, 12)"*) exit 1 ;; *purelib*) echo {tmp_path} ;; esac""",
    }
    (tmp_path / "bin").mkdir()
    for name, body in stand_ins.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    env = {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}", "QOS_VENV": str(tmp_path)}
    return lambda name, *words: subprocess.run(
        [SCRIPTS / name, *words], env=env, capture_output=True, text=True
    )


def test_the_demo_script_says_that_it_needs_root(script):
    done = script("demo")
    assert done.returncode == 4
    assert "needs root" in done.stderr


def test_the_test_script_says_what_it_leaves_out_and_installs_only_once(script, tmp_path):
    script("test")
    done = script("test", "-k", "lab")
    assert done.returncode == 0
    assert "Ryu cannot be built on Python 3.12 or later; using os-ken" in done.stderr
    assert "end-to-end tests need root" in done.stderr
    calls = (tmp_path / "calls").read_text().splitlines()
    (install,) = (call for call in calls if " install " in call)
    assert install.endswith("[dev,cluster,learn,dask]")
    assert calls[-1] == "-m pytest -n 2 --dist loadfile -k lab"
    assert (tmp_path / "qos_app_ryu.pth").exists()
