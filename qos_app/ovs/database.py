"""Open vSwitch's database, read in one go and changed in one transaction."""

import json
from collections.abc import Sequence
from typing import Any

from qos_app.ovs.tools import run

NOTE = "qos-app"  # the key in `external_ids` under which a row remembers what it was like

Row = dict[str, Any]
Command = Sequence[object]

_COLUMNS = {
    "Open_vSwitch": "external_ids",
    "Bridge": "name,datapath_id,datapath_type,fail_mode,other_config,controller,ports,external_ids",
    "Controller": "target,is_connected",
    "Port": "name,interfaces,qos,external_ids",
    "Interface": "name,type,ofport",
    "QoS": "type,queues,external_ids",
}
_SETS = {"controller", "ports", "interfaces"}


class Database:
    """Rows by their uuid. An optional value that is absent is None."""

    def __init__(self) -> None:
        listings = [[f"--columns=_uuid,{_COLUMNS[table]}", "list", table] for table in _COLUMNS]
        printed = run("ovs-vsctl", "--format=json", *_joined(listings)).splitlines()
        tables = map(_rows, printed)
        roots, self.bridges, self.controllers, self.ports, self.interfaces, self.qos = tables
        [self.root] = roots.values()


def transact(commands: Sequence[Command]) -> None:
    """Returns once the switch has applied them."""
    if commands:
        run("ovs-vsctl", *_joined(commands))


def note_of(row: Row) -> Any:
    text = row["external_ids"].get(NOTE)
    return json.loads(text) if text else None


def write_note(table: str, row: Row, note: object) -> Command:
    """The command that sets a row's note, or removes it if `note` is empty."""
    if not note:
        return ["remove", table, row["_uuid"], "external_ids", NOTE]
    return ["set", table, row["_uuid"], f"external_ids:{NOTE}={json.dumps(json.dumps(note))}"]


def _joined(commands: Sequence[Command]) -> list[object]:
    return [word for command in commands for word in ("--", *command)]


def _rows(printed: str) -> dict[str, Row]:
    table = json.loads(printed)
    rows = [
        {
            name: _value(cell, name in _SETS)
            for name, cell in zip(table["headings"], row, strict=True)
        }
        for row in table["data"]
    ]
    return {row["_uuid"]: row for row in rows}


def _value(cell: Any, is_set: bool = False) -> Any:
    """From the notation of RFC 7047, in which a set of one is written as its member."""
    match cell:
        case ["map", pairs]:
            return {key: _value(value) for key, value in pairs}
        case ["set", members]:
            return [_value(member) for member in members] if is_set else None
        case ["uuid", value] | value:
            return [value] if is_set else value
