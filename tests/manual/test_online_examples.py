"""The examples that call a controller, run against a real one with model switches."""

import json
import re
import shlex

import pytest
from typer.testing import CliRunner

from qos_app.api.client import ApiError
from qos_app.cli import build_app
from qos_app.topology import load_topology
from tests.manual.pages import MANUAL, ROOT, blocks, qos_commands
from tests.model.rig import Rig

API_PAGE = (ROOT / "docs/reference/api.md").read_text()
REQUESTS = [
    line
    for page in MANUAL
    for line in qos_commands(page.read_text())
    if line.startswith("flow add")
]


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    """The links are so slow that every delay bound in the manual is surely refused."""
    diamond = load_topology("diamond")
    for *_, link in diamond.edges(data=True):
        link["delay"] = 100
    with Rig(diamond, tmp_path_factory.mktemp("rig")) as rig:
        yield rig.api


@pytest.mark.parametrize("line", REQUESTS)
def test_each_request_is_valid(api, line):
    words = shlex.split(re.sub(r"\bh(\d)\b", r"10.0.0.\1", line))  # as the lab's prompt does
    done = CliRunner().invoke(build_app(), [*words, "--json"], env={"QOS_API_URL": api.url})
    answer = json.loads(done.stdout)
    if "id" in answer:
        api.delete(f"/v1/flows/{answer['id']}")
    else:
        assert answer["status"] == 409, answer


def test_a_refusal_has_the_fields_that_the_page_shows(api):
    [body] = re.findall(r"-d '(.*)'", API_PAGE)
    shown = json.loads(*blocks(API_PAGE, "json"))
    with pytest.raises(ApiError) as refused:
        api.post("/v1/flows", json.loads(body))
    problem = refused.value.problem
    assert (problem["status"], problem["reason"]) == (shown["status"], shown["reason"])
    assert shown.keys() <= problem.keys()
    assert shown["suggestion"].keys() == problem["suggestion"].keys()


def test_the_clients_example(api, capsys):
    [script] = blocks(API_PAGE, "python")
    exec(script.replace("http://127.0.0.1:8080", api.url), {})
    refusal, delays = capsys.readouterr().out.splitlines()
    assert refusal.startswith("409 delay_unreachable {")
    assert len(json.loads(delays)) == 8
