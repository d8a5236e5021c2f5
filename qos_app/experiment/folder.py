"""The folder that an experiment leaves: its inputs, its tables and its plots."""

import json
import os
import shlex
import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from qos_app.experiment import plots, report
from qos_app.experiment.design import Design
from qos_app.experiment.runner import Run
from qos_app.experiment.summary import summary_rows
from qos_app.routing.plugins.files import needed_files
from qos_app.topology import draw, save_topology
from qos_app.topology.text import write_csv

_INPUTS = Path("inputs")


class Folder:
    def __init__(self, path: Path, design: Design, title: str = "", pictures: str = "png") -> None:
        self.path, self._design, self._title, self._pictures = path, design, title, pictures
        self._manifest: dict[str, object] = {}

    def begin(self, requests: Path) -> None:
        """Keep the inputs as they are now."""
        design = self._design
        self._make_folder(self.path / _INPUTS)
        command = ["qos", "experiment", "inputs/topology.yaml", "--requests"]
        command += [f"inputs/requests{requests.suffix}", *self._keep_algorithms()]
        self._keep(requests, Path(command[4]))
        save_topology(design.network, self.path / command[2])
        _hand_over(self.path / command[2])
        command += [word for event in design.events for word in ("--event", str(event))]
        command += [x for name, v in design.params.items() for x in ("--param", f"{name}={v}")]
        command += ["--baseline", design.baseline] if design.baseline else []
        command += ["--repetitions", str(design.repetitions)] if design.repetitions > 1 else []
        command += ["--duration", f"{design.duration_s:g}s", "--seed", str(design.seed)]
        self._manifest = {
            "repeat": shlex.join([*command, "--framework", design.framework]),
            "started_at": time.time(),
            "seed": design.seed,
            "duration_s": design.duration_s,
            "events": list(map(str, design.events)),
            "settings": {name: x for name, x in design.settings.items() if "TOKEN" not in name},
            "versions": report.versions(),
            "machine": report.machine(),
        }

    def write(self, runs: Sequence[Run]) -> tuple[list[report.Row], list[report.Row]]:
        """Write the results so far, and return the rows of flows.csv and summary.csv."""
        flows = list(report.flow_rows(self._design, runs))
        steps = list(report.step_rows(self._design, runs))
        summary = list(summary_rows(flows, self._design.baseline))
        for name, rows in (("flows", flows), ("timeline", steps), ("summary", summary)):
            write_csv(table := self.path / f"{name}.csv", [rows[0], *(x.values() for x in rows)])
            _hand_over(table)
        for name, figure in (
            ("flows", plots.flows_figure(flows, self._title)),
            ("timeline", plots.timeline_figure(steps, self._design.events, self._title)),
        ):
            draw.save(figure, picture := self.path / f"{name}.{self._pictures}")
            _hand_over(picture)
        done = [
            {"algorithm": x.name, "repetition": x.repetition, "warnings": x.warnings + x.faults}
            for x in runs
        ]
        manifest = self.path / "experiment.json"
        manifest.write_text(json.dumps(self._manifest | {"runs": done}, indent=2) + "\n")
        _hand_over(manifest)
        return flows, summary

    def _keep_algorithms(self) -> list[str]:
        """Returns their options. Each folder of the user's code gets a folder of its own."""
        options, homes = [], dict[Path, Path]()
        for choice in self._design.algorithms:
            if not (script := choice.file):
                options += ["--algorithm", choice.name]
                continue
            home = homes.setdefault(script.parent, _INPUTS / (choice.name if homes else ""))
            beside, in_working_folder = needed_files(script, self._design.params.values())
            for file in beside:
                self._keep(script.parent / file, home / file)
            for file in in_working_folder:  # the command that repeats it runs in this folder
                self._keep(file, file)
            options += ["--algorithm", str(choice.moved_to(home / script.name).code)]
        return options

    def _keep(self, file: Path, place: Path) -> None:
        self._make_folder((self.path / place).parent)
        with suppress(shutil.SameFileError):
            _hand_over(shutil.copyfile(file, self.path / place))

    def _make_folder(self, folder: Path) -> None:
        if not folder.is_dir():
            self._make_folder(folder.parent)
            folder.mkdir()
            _hand_over(folder)


def _hand_over(*paths: Path) -> None:
    """Under sudo, the results belong to whoever ran it."""
    with suppress(KeyError, ValueError, OSError):
        for path in paths:
            owner = int(os.environ["SUDO_UID"]), int(os.environ["SUDO_GID"])
            os.chown(path, *owner, follow_symlinks=False)
