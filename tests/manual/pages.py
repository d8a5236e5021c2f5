"""The pages of the manual, and the examples in them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTES = [ROOT / "CONTRIBUTING.md", *ROOT.glob("benchmarks/**/*.md"), *ROOT.glob("qos_app/*/*.md")]
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)```", re.M | re.S)


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(text, language):
    return [block for each, block in BLOCK.findall(text) if each == language]


def prose(text):
    return BLOCK.sub("", text)


def transcripts(text):
    """Each command after a `$` prompt, with the output that the page shows for it."""
    typed = "".join(blocks(text, "console")).replace("\\\n", "")
    return [example.split("\n", 1) for example in re.split(r"^\$ ", typed, flags=re.M)[1:]]


def qos_commands(text):
    """Each `qos` command in a block, after any prompt."""
    typed = "".join(blocks(text, "console") + blocks(text, "sh")).replace("\\\n", "")
    return re.findall(r"^ *(?:\$ |mininet> (?:sh )?)?qos (.*)", typed, re.M)
