"""The folder that an experiment leaves: its inputs, its tables and its plots."""

import json
import os
import shlex
import shutil
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from qos_app.experiment import plots, report
from qos_app.experiment.design import Design
from qos_app.experiment.runner import Run
from qos_app.topology import draw, save_topology
from qos_app.topology.text import write_csv


class Folder:
    def __init__(self, path: Path, design: Design) -> None:
        self.path, self._design = path, design
        self._manifest: dict[str, object] = {}

    def begin(
        self,
        requests: Path,
        algorithms: Mapping[str, str | None],
        framework: str,
        settings: Mapping[str, str],
    ) -> None:
        """Keep the inputs as they are now. `algorithms` says where each of a user's is found."""
        design, inputs = self._design, self.path / "inputs"
        for folder in (self.path, inputs):
            if not folder.is_dir():
                folder.mkdir(parents=True)
                _hand_over(folder)
        save_topology(design.network, inputs / "topology.yaml")
        _hand_over(inputs / "topology.yaml")
        command = ["qos", "experiment", "inputs/topology.yaml"]
        command += ["--requests", self._keep(requests, f"requests{requests.suffix}")]
        kept: dict[str, str] = {}
        for name, reference in algorithms.items():
            file, _, function = (reference or "").rpartition(":")
            if file.endswith(".py") and file not in kept:
                same_name = any(Path(other).name == Path(file).name for other in kept)
                kept[file] = self._keep(Path(file), f"{name}-" * same_name + Path(file).name)
            command += ["--algorithm", f"{kept[file]}:{function}" if file in kept else name]
        command += [word for event in design.events for word in ("--event", str(event))]
        command += ["--duration", f"{design.duration_s:g}s", "--seed", str(design.seed)]
        self._manifest = {
            "repeat": shlex.join([*command, "--framework", framework]),
            "started_at": time.time(),
            "seed": design.seed,
            "duration_s": design.duration_s,
            "events": list(map(str, design.events)),
            "settings": {name: value for name, value in settings.items() if "TOKEN" not in name},
            "versions": report.versions(),
            "machine": report.machine(),
        }

    def write(self, runs: Sequence[Run]) -> list[report.Row]:
        """Write the results so far, and return the rows of flows.csv."""
        flows = list(report.flow_rows(self._design, runs))
        steps = list(report.step_rows(self._design, runs))
        for name, rows, figure in (
            ("flows", flows, plots.flows_figure(flows)),
            ("timeline", steps, plots.timeline_figure(steps, self._design.events)),
        ):
            table, picture = self.path / f"{name}.csv", self.path / f"{name}.png"
            write_csv(table, [rows[0], *(row.values() for row in rows)])
            draw.save(figure, picture)
            _hand_over(table, picture)
        done = [{"algorithm": run.name, "warnings": run.warnings} for run in runs]
        manifest = self.path / "experiment.json"
        manifest.write_text(json.dumps(self._manifest | {"runs": done}, indent=2) + "\n")
        _hand_over(manifest)
        return flows

    def _keep(self, file: Path, name: str) -> str:
        with suppress(shutil.SameFileError):
            _hand_over(shutil.copyfile(file, self.path / "inputs" / name))
        return f"inputs/{name}"


def _hand_over(*paths: Path) -> None:
    """Under sudo, the results belong to whoever ran it."""
    with suppress(KeyError, ValueError, OSError):
        for path in paths:
            owner = int(os.environ["SUDO_UID"]), int(os.environ["SUDO_GID"])
            os.chown(path, *owner, follow_symlinks=False)
