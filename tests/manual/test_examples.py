"""The examples that need no root, run as they are printed. tests/e2e runs those that need a lab."""

import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from qos_app.cli import build_app
from qos_app.topology import load_topology
from tests.manual.pages import MANUAL, ROOT, blocks, name_of, transcripts

OFFLINE = re.compile(r"qos (route|frontier|topology show) ")
NEEDS_MORE = re.compile(r"qos_app\.lab|qos_app\.api\.client")
RESEARCH = ROOT / "docs/guides/research.md"  # tests/e2e/test_research.py runs it
TOPOLOGIES = (ROOT / "docs/reference/topologies.md").read_text()


def offline_commands(page):
    return [each for each in transcripts(page.read_text()) if OFFLINE.match(each[0])]


def scripts(page):
    return [each for each in blocks(page.read_text(), "python") if not NEEDS_MORE.search(each)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("links.csv").write_text(blocks(TOPOLOGIES, "text")[0])


@pytest.mark.parametrize("page", list(filter(offline_commands, MANUAL)), ids=name_of)
def test_offline_commands_print_what_the_page_shows(page):
    for command, shown in transcripts(page.read_text()):
        if command.startswith("cat "):
            Path(command.removeprefix("cat ")).write_text(shown)
    for command, shown in offline_commands(page):
        done = CliRunner().invoke(build_app(), command.removeprefix("qos "), catch_exceptions=False)
        assert (done.stdout or done.stderr).split() == shown.split(), command


@pytest.mark.parametrize(
    "page", [page for page in MANUAL if scripts(page) and page != RESEARCH], ids=name_of
)
def test_python_runs_and_prints_what_its_comments_show(page, capsys):
    script = "\n".join(scripts(page))
    exec(script, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^# prints: (.*)", script, re.M)


def test_the_example_topologies_load_as_the_page_says():
    [link] = load_topology("links.csv")["London"]["Paris"].values()
    assert (link["delay"], link["capacity"], link["loss"]) == (3.4, 10_000, 0.001)
    Path("sites.yaml").write_text(blocks(TOPOLOGIES, "yaml")[0])
    assert load_topology("sites.yaml").number_of_edges() == 7
