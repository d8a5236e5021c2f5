"""Each of the controller's two processes loads only what it uses, which keeps its memory small."""

import subprocess
import sys

import pytest

FRAMEWORK = "qos_app.app"
CORE = "qos_app.controller.core, qos_app.controller.node, qos_app.api.server"


@pytest.mark.parametrize(
    ("modules", "unused"),
    [
        (FRAMEWORK, {"pydantic", "yaml", "numpy", "networkx", "rich"}),
        (CORE, {"qos_app.topology", "os_ken", "matplotlib", "aiohttp", "rich"}),
    ],
    ids=["framework", "core"],
)
def test_a_process_loads_no_library_that_it_has_no_use_for(modules, unused):
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert unused.isdisjoint(loaded), unused.intersection(loaded)
