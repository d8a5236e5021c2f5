"""The values that links, nodes and requests have, and the names that people give them."""

import math

from qos_app.topology.schema.values import as_dpid, as_name, as_names, as_port, as_truth
from qos_app.topology.schema.vocabulary import Field, Vocabulary
from qos_app.units import BANDWIDTH, DELAY, DISTANCE, LOSS, NUMBER, Quantity

HOST = "host"  # the `role` of a node that is no switch

_DEGREES = {"\u00b0": "1", "deg": "1", "degrees": "1"}
_POSITION = Quantity("a coordinate", "one such as 12.5", least=-math.inf)

ENDS = (
    Field(
        "src",
        as_name,
        "source from start origin a u node1 nodea switch1 aend endpoint1",
        "node nodename nodeid nodeobjectname switch router device local left srcdpid dpid1 ingress "
        "endpointa",
    ),
    Field(
        "dst",
        as_name,
        "target to end dest destination b v z node2 nodeb switch2 zend endpoint2",
        "peer neighbor neighbour remote remoteobject right dstdpid dpid2 egress sink tgt endpointb",
    ),
)
END_FILLER = "node id name switch router site city"

LINK = Vocabulary(
    *ENDS,
    Field(
        "delay",
        DELAY,
        "latency lat propagationdelay propdelay onewaydelay onewaylatency owd",
        "propagation propagationtime baselatency basedelay",
    ),
    Field(
        "cost",
        NUMBER,
        "weight metric igpmetric igpweight igpcost ospfcost basecost price",
        "ospf igp isis ospfweight ospfmetric isismetric temetric routingcost",
    ),
    Field(
        "capacity",
        BANDWIDTH,
        "bandwidth bw speed rate cap bitrate datarate",
        "availablebandwidth availablebw maxbandwidth maxbw totalbandwidth maxcapacity",
    ),
    Field("jitter", DELAY, "delayvariation pdv"),
    Field(
        "loss",
        LOSS,
        "packetloss lossrate packetlossrate lossratio plr",
        "errorrate pktloss lossprobability lossprob",
        unit_varies=True,
    ),
    Field("distance", DISTANCE, "dist length"),
    Field(
        "src_port",
        as_port,
        "sourceport fromport port1 porta",
        "sport aport localport srcportno portid1",
    ),
    Field(
        "dst_port",
        as_port,
        "targetport toport destport destinationport port2 portb",
        "dport bport remoteport peerport dstportno portid2",
    ),
    Field("srlgs", as_names, "srlg sharedriskgroup sharedriskgroups"),
    Field("directed", as_truth, "oneway"),
    Field("bidirectional", as_truth, "twoway"),
    filler=f"{END_FILLER} link edge avg average mean",
    assignable=True,
)

NODE = Vocabulary(
    Field("id", as_name, guesses="hostname node nodeid nodename index", may_be_nested=False),
    Field("label", as_name, "name", may_be_nested=False),
    Field("lat", Quantity("a latitude", "degrees, as in 48.85", _DEGREES, -90, 90), "latitude"),
    Field(
        "lon",
        Quantity("a longitude", "degrees, as in 2.35", _DEGREES, -180, 360),
        "longitude long lng",
    ),
    Field("x", _POSITION),
    Field("y", _POSITION),
    Field("dpid", as_dpid, "datapathid", may_be_nested=False),
    *(Field(name, lambda value: value) for name in ("role", "ip", "mac", "default_route")),
)

REQUEST = Vocabulary(
    *ENDS,
    Field("name", as_name, "id request flow label"),
    Field("max_delay", DELAY, "delay latency maxlatency delaybound"),
    Field("max_jitter", DELAY, "jitter"),
    Field("max_loss", LOSS, "loss packetloss maxpacketloss"),
    Field("max_hops", NUMBER, "hops"),
    Field("max_cost", NUMBER, "cost budget"),
    Field(
        "bandwidth",
        BANDWIDTH,
        "bw rate capacity demand minbandwidth",
        "traffic volume demandvalue load",
    ),
    Field("minimize", as_name, "minimise objective"),
    Field("algorithm", lambda name: as_name(name).lower()),
    filler=END_FILLER,
)
