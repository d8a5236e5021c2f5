import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["tests.verdicts"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def datasets():
    """The folder of public networks and instances with known answers."""
    folder = os.environ.get("QOS_DATASETS")
    if not folder:
        pytest.skip("QOS_DATASETS is not set")
    return Path(folder)


@pytest.fixture
def simulate(caplog):
    """Starts simulations, each with its network discovered, and fails on any internal error."""
    from tests.simulation import Simulation

    started = []

    def start(topology="diamond", /, discover=True, **options):
        started.append(Simulation(topology, **options))
        return started[-1].discover() if discover else started[-1]

    yield start
    for simulation in started:
        simulation.close()
    assert [record for record in caplog.get_records("call") if record.levelname == "ERROR"] == []
