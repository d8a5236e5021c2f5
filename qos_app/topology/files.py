"""Loading and saving: finds the file, tells its format, and hands it to that format's module."""

import gc
import logging
import os
from pathlib import Path

import networkx as nx

from qos_app.topology import catalog, formats, limits
from qos_app.topology.draft import Draft
from qos_app.topology.errors import FileError, TopologyError, blame, count, quote, suggest
from qos_app.topology.formats import FORMATS, WORKBOOK, workbook
from qos_app.topology.formats.nested import tree_size
from qos_app.topology.formats.plain import LAYOUTS
from qos_app.topology.network import dpids
from qos_app.topology.schema.columns import Columns
from qos_app.topology.text import write_text
from qos_app.topology.text.encoding import decode, read_bytes

log = logging.getLogger("qos_app.topology")


def load_topology(
    source: str | os.PathLike[str],
    *,
    format: str | None = None,
    encoding: str | None = None,
    directed: bool | None = None,
    columns: Columns | None = None,
) -> nx.MultiDiGraph:
    """Load a file, a sample such as "diamond", or a topohub network such as "topozoo/Abilene".

    Nodes are named by text, and carry `lat` and `lon` where those are known. Every edge has
    `delay` and `jitter` (ms), `cost`, `capacity` (Mbit/s) and `loss` (a fraction). A two-way link
    is two edges with the same key. What had to be assumed, and what was not used, is logged as one
    warning and kept in `network.graph["notes"]`.

    `format`, `encoding` and `directed` (whether an entry is one direction of a link) are for
    files that do not show these themselves. So is `columns`, which names columns in order, as in
    "src,dst,delay:us", or by their headings, as in "delay=rtt:us" or {"delay": "rtt:us"}.

    >>> load_topology("diamond").edges["s1", "s2", 0]["delay"]
    15.0

    Raises TopologyError, which names the file, the line and the cause.
    """
    if format is not None and format not in (known := (*FORMATS, WORKBOOK, *LAYOUTS)):
        raise TopologyError(f"there is no format {quote(format)}; there are {', '.join(known)}")
    with blame(source):
        network = read_network(_locate(os.fspath(source)), format, encoding, directed, columns)
    return checked(network, source)


def checked(network: nx.MultiDiGraph, source: object) -> nx.MultiDiGraph:
    """The last step of loading: the switches can be numbered, and the remarks are logged."""
    try:
        dpids(network)
    except TopologyError as error:
        raise TopologyError(f"{source}: {error}") from None
    if notes := network.graph["notes"]:
        log.warning("%s: %s", source, "; ".join(notes))
    return network


def save_topology(network: nx.Graph, path: str | os.PathLike[str]) -> None:
    """Write a network in the format that the suffix names: .yaml, .json, .graphml, .gml or .csv.

    YAML keeps everything. A file that is already there is replaced whole, or not at all.
    """
    file = Path(path).expanduser()
    name = formats.by_suffix(file) if file.suffix.lower() not in (".gz", ".bz2", ".tsv") else None
    write = FORMATS[name].write if name else None
    with blame(path):
        if not write:
            raise FileError("the name must end in .yaml, .json, .graphml, .gml or .csv")
        edges = network if isinstance(network, nx.MultiDiGraph) else nx.MultiDiGraph(network)
        write_text(file, write(edges))
    if name == "csv" and (alone := nx.number_of_isolates(network)):
        log.warning("%s: a list of links leaves out %s without any", path, count(alone, "node"))


def read_network(
    path: Path,
    format: str | None = None,
    encoding: str | None = None,
    directed: bool | None = None,
    columns: Columns | None = None,
) -> nx.MultiDiGraph:
    draft = Draft(path, encoding, told_directed=directed, geographic=catalog.has_coordinates(path))
    if columns:
        draft.vocabulary = draft.vocabulary.assigned(columns)
    collecting = gc.isenabled()
    gc.disable()  # loading makes millions of objects and no cycles
    try:
        _read(draft, format)
        if catalog.is_from_topohub(path):
            draft.skipped.clear()  # its statistics are nothing that the user wrote
        return draft.build()
    except FileError as error:
        advice = draft.other_layouts and f"; {draft.other_layouts}"
        raise FileError(f"{error}{advice}", error.place) from None
    finally:
        if collecting:
            gc.enable()


def _read(draft: Draft, format: str | None) -> None:
    data = read_bytes(draft.path)
    if format in LAYOUTS:
        draft.layout, format = format, WORKBOOK if workbook.is_one(data) else "csv"
    format = format or formats.detect(draft.path, data)
    draft.about.update(name=draft.path.stem, format=format)
    if format == WORKBOOK:
        return workbook.read(data, draft)
    entry = FORMATS[format].entry
    if entry is None:
        tree_size.check(data)
    text = decode(data, draft.encoding, draft.notes)
    del data
    if entry is not None:
        limits.check_entries(entry, text)
    FORMATS[format].read(text, draft)


def _locate(source: str) -> Path:
    path = Path(os.path.expanduser(source))
    if path.exists() and not path.is_dir():
        return path
    if (rocketfuel := path / "latencies.intra").exists():
        return rocketfuel
    named = catalog.samples() | catalog.topohub_networks()
    wanted = source.casefold()
    for name, file in named.items():
        if name.casefold() == wanted:
            return file
    if source and path.is_dir():
        raise FileError("this is a folder; name a file in it")
    if endings := [quote(name) for name in named if name.casefold().endswith(f"/{wanted}")]:
        advice = f"; did you mean {' or '.join(endings[:3])}?"
    else:
        beside = map(str, path.parent.glob("*")) if path.suffix else named
        advice = suggest(source, beside) or "; `qos topology list` shows the names"
    raise FileError(f"there is no such file or named network{advice}")
