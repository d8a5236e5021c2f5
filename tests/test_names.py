"""No internal name means two things, so a search for a class finds that class."""

import ast
from collections import defaultdict
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "qos_app"
# Public names cannot change. These are the lab's, and those in the OpenAPI document.
PUBLIC = {
    "lab/nodes.py": {"Host", "Switch"},
    "lab/links.py": {"Link"},
    "lab/ovs.py": {"Rule"},
}
API_SCHEMAS = "api/schemas.py"


def test_no_two_internal_classes_share_a_name():
    homes = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        file = path.relative_to(PACKAGE).as_posix()
        for node in ast.parse(path.read_bytes()).body if file != API_SCHEMAS else ():
            if isinstance(node, ast.ClassDef) and node.name not in PUBLIC.get(file, ()):
                homes[node.name.lstrip("_")].append(file)
    assert "Draft" in homes
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}
