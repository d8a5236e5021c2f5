"""What values mean in the files of tools that hand them to Mininet: MiniEdit and P4's."""

from collections.abc import Mapping
from typing import Any

from qos_app.topology.draft import Draft
from qos_app.topology.schema.fields import HOST
from qos_app.topology.schema.values import as_written

MININET, P4 = "mininet", "p4"


def adopt_units(sections: Mapping[str, Any], draft: Draft) -> None:
    """Tell these tools' files by their marks, and read bare numbers as the tool would."""

    def first(key: str) -> Any:
        entries = sections.get(key)
        return entries[0] if isinstance(entries, list) and entries else None

    link, node = first("links"), first("nodes")
    if "application" in sections or (isinstance(link, dict) and link.keys() >= {"dest", "opts"}):
        use_own_units(draft)
    elif (isinstance(link, list) and sections.keys() >= {"hosts", "switches"}) or (
        isinstance(node, dict) and ("isHost" in node or "isSwitch" in node)
    ):
        draft.dialect = P4
        draft.vocabulary = draft.vocabulary.with_units(loss="%")


def use_own_units(draft: Draft) -> None:
    """Loss is in percent, and a bare time goes to tc, which takes it for microseconds."""
    draft.dialect = MININET
    draft.vocabulary = draft.vocabulary.with_units(loss="%", delay="us", jitter="us")


def node(record: dict[str, Any], draft: Draft) -> dict[str, Any]:
    if draft.dialect and isinstance(options := record.get("opts"), dict):
        record = {key: value for key, value in record.items() if key != "opts"} | options
    if draft.dialect == MININET and isinstance(dpid := record.get("dpid"), str) and dpid:
        record = record | {"dpid": "0x" + dpid.replace(":", "").removeprefix("0x")}
    if record.get("isHost") is True:
        record = record | {"isHost": None, "role": HOST}
    return record


def link(record: dict[str, Any], draft: Draft) -> dict[str, Any]:
    if draft.dialect != MININET:
        return record
    if isinstance(options := record.get("opts"), dict):
        record = {key: value for key, value in record.items() if key != "opts"} | options
    times = (as_written(record.get(name)) for name in ("delay", "jitter"))
    if not draft.vocabulary.assignment and any(type(t) in (int, float) and t for t in times):
        draft.note("read times with no unit as microseconds, as Mininet does")
    return record
