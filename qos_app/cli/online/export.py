"""`qos topology export`: the live network, as measured, in a topology file."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qos_app.cli.errors import Exit, Failure
from qos_app.cli.online.connect import Url, connect
from qos_app.cli.output import remark
from qos_app.flows.model.metrics import MEASURED

if TYPE_CHECKING:
    import networkx as nx

_DIGITS = 6


def export(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A .yaml, .json, .graphml, .gml or .csv file.")
    ],
    url: Url = None,
) -> None:
    """Save a controller's network, with the delay, jitter and loss that it has measured."""
    from qos_app.topology import save_topology
    from qos_app.topology.errors import count

    with connect(url) as client:
        switches, links = client.items("/v1/switches"), client.items("/v1/links")
    if not switches:
        raise Failure("no switch is connected, so there is nothing to save", Exit.ENVIRONMENT)
    network = as_network(switches, links)
    save_topology(network, file)
    directions = network.number_of_edges()
    remark(f"Wrote {count(len(network), 'node')} and {count(directions, 'direction')} to {file}")
    if missing := len(links) - directions:
        remark(f"Left out {count(missing, 'direction')} with no measured delay yet.")
    if guessed := sum(bool(link.get("capacity_assumed")) for link in links):
        remark(f"The capacity of {count(guessed, 'direction')} is only the speed of its port.")


def as_network(switches: list[Any], links: list[Any]) -> "nx.MultiDiGraph":
    """Each measured direction is an edge. The two of one cable share a key."""
    import networkx as nx

    network = nx.MultiDiGraph()
    names: dict[str, str] = {}
    given = {switch["name"] for switch in switches}
    for switch in switches:
        dpid = int(switch["dpid"], 16)
        name = switch["name"] or (switch["dpid"] if f"s{dpid}" in given else f"s{dpid}")
        place = {axis: switch[axis] for axis in ("lat", "lon") if switch[axis] is not None}
        network.add_node(names.setdefault(switch["dpid"], name), dpid=dpid, **place)
    keys: dict[frozenset[tuple[str, int]], int] = {}
    cables: Counter[frozenset[str]] = Counter()
    for link in links:
        (src, src_port), (dst, dst_port) = ends = [
            (link[end]["dpid"], link[end]["port"]) for end in ("src", "dst")
        ]
        if link["delay_ms"] is None or src not in names or dst not in names:
            continue
        if (cable := frozenset(ends)) not in keys:
            keys[cable] = cables[frozenset((src, dst))]
            cables[frozenset((src, dst))] += 1
        values = {
            **{metric.name: round(link[metric.field], _DIGITS) for metric in MEASURED},
            "cost": link["base_cost"],
            "capacity": link["capacity_mbps"],
            "src_port": src_port,
            "dst_port": dst_port,
        }
        groups = {"srlgs": link["srlgs"]} if link.get("srlgs") else {}
        network.add_edge(names[src], names[dst], keys[cable], **values, **groups)
    return network
