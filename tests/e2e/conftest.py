import importlib.util
from pathlib import Path

import pytest

from qos_app.lab import LabError, check_machine


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.e2e)


@pytest.fixture(scope="session", autouse=True)
def machine_can_host_a_lab():
    try:
        check_machine()
    except LabError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="module", params=["os-ken", "ryu"])
def framework(request):
    """Runs a test, or a module's lab, once on each framework."""
    if request.param == "ryu" and not importlib.util.find_spec("ryu"):
        pytest.skip("Ryu is not installed; scripts/setup builds it on Python 3.10 and 3.11")
    return request.param
