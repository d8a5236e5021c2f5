"""The folder of an experiment, made from runs that no lab has to produce."""

import csv
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from qos_app import load_topology, simulate
from qos_app.experiment import plots, report
from qos_app.experiment.design import Design, PlannedFlow
from qos_app.experiment.folder import Folder
from qos_app.experiment.measures import Packets
from qos_app.experiment.runner import FlowRecord, Prediction, Run
from qos_app.routing.plugins.choice import choose_all
from qos_app.routing.plugins.files import needed_files
from tests.simulator.support import write_fickle

VOICE = PlannedFlow("voice", "s1", "s4", 1, {"max_delay_ms": 20})
HOPELESS = PlannedFlow("hopeless", "s1", "s4", 1, {"max_delay_ms": 0})
DELAYS_MS = {"auto": [6, 8, 7], "no-qos": [30, 33, 31]}


def design(**fields):
    return Design(load_topology("diamond"), [VOICE, HOPELESS], [], 1, 1, **fields)


def run(name, repetition, delay_ms):
    sent = np.linspace(0, 0.99, 50)
    active = Prediction("active", "s1 > s3 > s4", {"delay_ms": 6, "jitter_ms": 0, "loss": 0})
    packets, refused = Packets(sent, sent, sent + delay_ms / 1000, 100), Prediction("refused")
    flows = [
        FlowRecord(VOICE, active, steps=[active] * 2, packets=packets),
        FlowRecord(HOPELESS, refused, "delay_unreachable", steps=[refused] * 2),
    ]
    return Run(name, repetition, flows, [], [])


RUNS = [run(name, n + 1, ms[n]) for n in range(3) for name, ms in DELAYS_MS.items()]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("requests.csv").write_text("src,dst\ns1,s4\n")


def test_repetitions_give_intervals_and_paired_differences():
    folder = Folder(Path("out"), design(baseline="no-qos", repetitions=3), pictures="svg")
    folder.begin(Path("requests.csv"))
    folder.write(RUNS)
    voice, hopeless, *_ = csv.DictReader(Path("out/summary.csv").read_text().splitlines())
    for name, test in {
        "measured_delay_ms": stats.ttest_1samp(DELAYS_MS["auto"], 0),
        "measured_delay_ms_difference": stats.ttest_rel(*DELAYS_MS.values()),
    }.items():
        ends = float(voice[f"{name}_low"]), float(voice[f"{name}_high"])
        assert ends == pytest.approx(test.confidence_interval(), abs=0.01)
    assert (hopeless["refused"], hopeless["measured_delay_ms"]) == ("3", "")
    assert Path("out/timeline.svg").exists()


def test_the_timeline_shows_the_bound_and_has_no_empty_panel():
    [axes] = plots.timeline_figure(list(report.step_rows(design(), RUNS)), [], "").axes
    assert [line.get_ydata()[0] for line in axes.lines if line.get_label() == "bound"] == [20]


def test_the_algorithm_of_the_repeat_command_runs_when_its_own_folder_is_gone(monkeypatch):
    algorithms = choose_all([write_fickle(Path("thesis"))])
    folder = Folder(Path("out"), design(algorithms=algorithms, params={"k": 2}))
    folder.begin(Path("requests.csv"))
    folder.write(RUNS[:1])
    Path("thesis").rename("lost")
    monkeypatch.chdir("out")
    words = shlex.split(json.loads(Path("experiment.json").read_text())["repeat"])
    given = dict(zip(words[3::2], words[4::2], strict=True))
    assert given["--param"] == "k=2"
    assert simulate(words[2], 1, 1, given["--algorithm"], arrivals=2, runs=2)[0]["blocking"] == 0


def test_only_the_files_that_the_code_or_a_parameter_names_are_needed():
    Path("code/tools").mkdir(parents=True)
    for name in ("code/tools/a.py", "code/tools/b.bin", "code/other.py", "model.npy", "secret"):
        Path(name).touch()
    Path("code/mine.py").write_text(f"import os, tools.a\n'{'x' * 999}', '../secret', '.', '\\0'")
    beside, here = needed_files(Path("code/mine.py").absolute(), ["model.npy", 3])
    assert list(map(str, beside + here)) == ["mine.py", "tools/a.py", "tools/b.bin", "model.npy"]
