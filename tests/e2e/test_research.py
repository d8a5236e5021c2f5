"""The commands of docs/guides/research.md, run as printed, and the rest of `qos experiment`."""

import csv
import json
import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from qos_app.cli import build_app
from qos_app.experiment import strain
from tests.e2e.test_manual import ROOT, blocks, run

PAGE = (ROOT / "docs/guides/research.md").read_text()
COMPARE, SIMULATE, EXPERIMENT = (
    block.removeprefix("$ ").replace("\\\n", "").split("\n", 1) for block in blocks(PAGE, "console")
)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(*blocks(PAGE, "python"))
    Path("flows.csv").write_text(*blocks(PAGE, "csv"))


def succeed(command):
    done = run(shlex.split(command))
    assert done.returncode == 0, done.stderr
    return done


def rows(file, **wanted):
    table = csv.DictReader(Path(file).read_text().splitlines(), quoting=csv.QUOTE_NONNUMERIC)
    return [row for row in table if wanted.items() <= row.items()]


def test_the_function_answers():
    assert re.search(r"roomiest +feasible.*\nauto +optimal", succeed(COMPARE[0]).stdout)


def test_the_simulation_agrees_with_what_the_page_shows():
    header, *shown = SIMULATE[1].splitlines()
    assert succeed(SIMULATE[0]).stdout.split()[: len(header.split())] == header.split()
    for row, line in zip(rows("blocking.csv"), shown, strict=True):
        algorithm, load, _, interval, *_ = line.replace("%", "").split()
        low, high = map(float, interval.split(".."))
        assert (row["algorithm"], row["load"]) == (algorithm, float(load))
        assert low <= row["blocking"] * 100 <= high  # a tie between two paths may fall either way
    assert Path("blocking.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.timed
def test_the_experiment_measures_what_the_links_do():
    succeed(EXPERIMENT[0])
    [voice] = rows("results/flows.csv", algorithm="roomiest", flow="voice")
    assert (voice["path"], voice["final_path"]) == ("s1 > s2 > s4", "s1 > s3 > s4")
    assert 29 <= voice["predicted_delay_ms"] <= 60
    assert voice["measured_rate_mbps"] == pytest.approx(0.5, rel=0.1)
    *earlier, last = rows("results/timeline.csv", algorithm="roomiest", flow="voice")
    assert 6 <= last["measured_delay_ms"] < 60 < 110 < max(x["measured_delay_ms"] for x in earlier)
    [plain] = rows("results/flows.csv", algorithm="no-qos", flow="voice")
    assert (plain["state"], plain["predicted_delay_ms"]) == ("best-effort", "")
    assert plain["on_time"] < 0.2 < 0.5 < voice["on_time"]
    for plot in ("flows", "timeline"):
        assert Path(f"results/{plot}.png").read_bytes().startswith(b"\x89PNG")

    manifest = json.loads(Path("results/experiment.json").read_text())
    assert {"qos-app", "openvswitch", "python"} <= manifest["versions"].keys()
    assert "inputs/mine.py:roomiest --event '1s slow s1 s2 100ms'" in manifest["repeat"]
    assert all(
        Path("results", name).exists() for name in re.findall(r"inputs/[\w.]+", manifest["repeat"])
    )


def test_a_cut_a_refusal_and_a_machine_that_is_too_busy(monkeypatch):
    monkeypatch.setattr(strain, "MOST_BUSY", 0)  # real overload would upset the tests beside this
    Path("flows.csv").write_text("src,dst,max_delay,rate\nh1,h2,,1Mbps\nh1,h2,0ms,\n")
    Path("events").write_text("0.5s cut s1 s2\n1s restore s1 s2\n")
    command = "experiment --topo linear,2 --requests flows.csv --events events --duration 5s -o out"
    done = CliRunner().invoke(build_app(), command, catch_exceptions=False)
    assert re.search(r"could not keep up with the no-qos run: .*emulator used \d+%", done.stderr)
    [refused] = rows("out/flows.csv", algorithm="auto", flow="2")
    assert (refused["reason"], refused["packets_sent"]) == ("delay_unreachable", 0)
    assert rows("out/flows.csv", algorithm="no-qos")[0]["machine_kept_up"] == "no"
    losses = [row["measured_loss"] for row in rows("out/timeline.csv", algorithm="auto", flow="1")]
    assert max(losses[0], losses[-1]) < 0.5 < max(losses)
