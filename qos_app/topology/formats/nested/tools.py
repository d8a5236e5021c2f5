"""What is special in the files of Ryu, ONOS, Kytos, containerlab and GNPy."""

import re
from collections.abc import Mapping
from typing import Any

from qos_app.topology.draft import Draft
from qos_app.topology.errors import FileError, Place, quote
from qos_app.topology.schema.fields import LINK
from qos_app.topology.schema.values import as_name, word

_ID_OF_AN_END = ("dpid", "device", "node", "switch", "id", "name", "sourcenode", "destnode")
_PORT_OF_AN_END = ("portno", "port", "portnumber")
_ONOS_LINK = re.compile(r"\w+:\S+/\d+-\w+:\S+/\d+")
_OUTSIDE_THE_LAB = {"mgmt-net", "host", "macvlan"}


def refuse_unreadable(sections: Mapping[str, Any]) -> None:
    links = sections.get("links")
    first = next(iter(links), None) if isinstance(links, list | dict) else None
    if sections.keys() >= {"elements", "connections"}:
        raise FileError("this is a GNPy network, whose fibres are elements; list them as links")
    if isinstance(first, dict) and first.keys() >= {"dpid", "ports"}:
        raise FileError("this is a list of switches; the links are at /v1.0/topology/links")
    if isinstance(links, dict) and _ONOS_LINK.fullmatch(str(first)):
        raise FileError("this is a configuration of ONOS; its links are at /onos/v1/links")


def leads_out_of_the_lab(link: Mapping[str, Any], draft: Draft) -> str | None:
    """The network of the machine, if any, that a link of containerlab plugs a node into."""
    ends = link.get("endpoints") or ([link.get("type")] if "endpoint" in link else None)
    names = (str(end).partition(":")[0] for end in (ends if isinstance(ends, list) else ()))
    return next((n for n in names if n in _OUTSIDE_THE_LAB and n not in draft.nodes), None)


def with_plain_ends(link: Mapping[str, Any], place: Place, draft: Draft) -> dict[str, Any]:
    """Controllers' dumps give each end as an object, with its switch and its port."""
    record: dict[str, Any] = {}
    speeds: list[float] = []
    for key, value in link.items():
        end = LINK.meaning(key) if isinstance(value, dict) else None
        if key in ("ecmp_fwd", "ecmp_bwd"):  # topohub's loads are no part of a link
            draft.skip(quote(key))
        elif end in ("src", "dst") and (parts := {word(k): k for k in value}):
            name = next((parts[k] for k in _ID_OF_AN_END if k in parts), "")
            port = next((parts[k] for k in _PORT_OF_AN_END if k in parts), "")
            record[end], record[f"{end}_port"] = value.get(name), value.get(port)
            unused = [part for part in value if part not in (name, port)]
            if word(name) == "dpid" or str(value.get(name)).startswith("of:"):
                record[f"{end}_port"] = _port_number(value.get(port))
                _add_switch(value[name], str(value.get("name", "")), place, draft)
            elif port == "port_number" and type(value.get("speed")) in (int, float):
                draft.note("read the ports' speeds as bytes a second, as Kytos gives them")
                speeds += filter(None, [value["speed"]])  # 0 is "not known"
                unused.remove("speed")
            draft.link_usage.unused |= {f"{key}.{part}": "" for part in unused}
        else:
            record[key] = value
    return {"capacity": f"{8 * min(speeds)} bit/s"} | record if speeds else record


def _add_switch(dpid: Any, interface: str, place: Place, draft: Draft) -> None:
    """A switch that a dump knows by its dpid. Mininet's interfaces also tell its name."""
    draft.by_direction, draft.complete = True, False
    if str(dpid) not in draft.nodes:
        draft.add_node({"id": dpid, "dpid": dpid}, place)
    if named := re.fullmatch(r"(\w+)-eth\d+", interface):
        draft.nodes[as_name(dpid)].setdefault("label", named[1])


def _port_number(port: Any) -> Any:
    """Ryu writes a port's number as eight hex digits."""
    return int(port, 16) if isinstance(port, str) and re.fullmatch(r"[\da-f]{8}", port) else port
