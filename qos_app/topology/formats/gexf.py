"""Gephi's GEXF, parsed by networkx."""

import io
import re
from xml.etree.ElementTree import ParseError

import networkx as nx

from qos_app.topology.draft import Draft
from qos_app.topology.errors import FileError, quote
from qos_app.topology.formats.xml_stream import elements

_NAMESPACE = re.compile(
    r"""(?<=["'])https?://(?:www\.)?gexf\.net/1\.\d(?:draft)?(?=(?:/viz)?["'])"""
)
_KNOWN_TO_NETWORKX = "http://www.gexf.net/1.2draft"
_READ = ("id", "label", "source", "target", "weight", "type")


def read(text: str, draft: Draft) -> None:
    # This pass refuses entities and bad XML with their line, and finds what networkx leaves out.
    for element, _, _ in elements(text, ("node", "edge", "meta")):
        if element.tag == "meta":
            draft.skip("<meta>")
        else:
            draft.skip(*(quote(key) for key in element.attrib if key not in _READ))
    body = re.sub(r"\A\s*<\?xml[^>]*>", "", _NAMESPACE.sub(_KNOWN_TO_NETWORKX, text))
    try:
        graph = nx.read_gexf(io.BytesIO(body.encode()))
    except (nx.NetworkXError, ParseError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise FileError(f"not valid GEXF: {error}") from None
    draft.directed = graph.is_directed()
    for node, values in graph.nodes(data=True):
        record = graph.graph.get("node_default", {}) | values | {"id": node}
        draft.add_node(record, f"node {quote(node)}")
    for src, dst, values in graph.edges(data=True):
        record = graph.graph.get("edge_default", {}) | values | {"src": src, "dst": dst}
        draft.add_link(
            record | {"id": None, "networkx_key": None}, f"link {quote(src)} to {quote(dst)}"
        )
