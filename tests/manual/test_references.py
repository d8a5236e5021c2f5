"""What the manual names exists, and what was released is in the manual."""

import re
import shlex

import pytest
import typer

from qos_app.cli import build_app
from tests.manual.pages import MANUAL, NOTES, ROOT, name_of, prose, qos_commands

TEXT = "\n".join(page.read_text() for page in MANUAL)
RELEASED = (ROOT / "tests/released/surface.txt").read_text()
TYPERS_OWN = {"--install-completion", "--show-completion"}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page.read_text()), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", MANUAL + NOTES, ids=name_of)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page.read_text())):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_leads_to_every_page():
    readme, *pages = MANUAL
    assert [page for page in map(name_of, pages) if f"({page}" not in readme.read_text()] == []


@pytest.mark.parametrize("page", MANUAL, ids=name_of)
def test_every_command_exists_and_has_the_flags_that_it_is_given(page):
    text = page.read_text()
    qos = typer.main.get_command(build_app())
    for line in qos_commands(text) + re.findall(r"`qos ([a-z][^`]*)`", prose(text)):
        command, words = qos, shlex.split(line)
        while hasattr(command, "commands") and words and words[0][0].islower():
            assert words[0] in command.commands, line
            command = command.commands[words.pop(0)]
        flags = {flag for each in command.params for flag in each.opts + each.secondary_opts}
        assert set(re.findall(r"(?<![\w-])--[a-z-]+", line)) <= flags, line


@pytest.mark.parametrize(
    "pattern",
    [
        r"^command .* takes (--\S+)$",
        r"^python \S+\.(\w+)$",
        r"^(?:algorithm|prompt|setting) (\S+)",
        r"^metric (\S+) is a ",
        r"^route \w+ (\S+)$",
    ],
    ids=["flags", "python", "names", "metrics", "routes"],
)
def test_what_was_released_is_documented(pattern):
    released = set(re.findall(pattern, RELEASED, re.M)) - TYPERS_OWN
    assert released
    assert {name for name in released if not re.search(rf"{re.escape(name)}(?!\w)", TEXT)} == set()
