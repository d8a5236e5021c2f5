"""The layout of the tables, which `lan_rules` and `flow_rules` fill by pure functions.

table 0, ADMIT      who may send what on which port; label switching for LSPs
table 1, CLASSIFY   the ingress rules of flows; everything else loses a priority mark
table 2, FORWARD    ordinary traffic, by destination MAC address
"""

import ipaddress
from enum import IntEnum
from functools import lru_cache

from qos_app.flows.provision.reservations import GROUPS
from qos_app.openflow import wire

ADMIT, CLASSIFY, FORWARD = 0, 1, 2
GROUP, METER = 256, 257  # past the last real table, so that one kind of key serves for all

# Plain tuples and bytes, because a large network has half a million of them.
Key = tuple[int, int, bytes]  # (table, priority, match), or (GROUP or METER, id, b"")
Entry = tuple[int, Key, bytes]  # dpid, key, content

LABEL_PREFIX, LABEL_MASK = 0x065153 << 24, 0xFFFFFF << 24  # the MAC addresses that are labels
GROUP_IDS = range(0x5153_0000, 0x5153_0000 + len(GROUPS))
FLOW_COOKIE = wire.COOKIE_PREFIX | 1 << 32  # plus a hash of the flow's id
TOP_PRIORITY = 0xFFFF  # of the rules that catch the controller's own test packets
UNTAGGED = wire.field("vlan_vid", 0)  # `dialect` adds the frames that carry only a priority tag


class Priority(IntEnum):
    """Odd numbers, unlikely to be another application's. A mute sits one above what it mutes."""

    FLOW = 1001  # plus the selector's precedence; alone in table 1 up there
    LABEL = 951
    STRAY_LABEL = 941
    PROBE = 751
    LINK_LOCAL = 701
    ON_TREE = 671
    OFF_TREE = 661
    TRUNK = 651
    OWN_ADDRESS = 551
    RESOLUTION = 451
    HOST = 351
    DESTINATION = 151
    SNOOP = 141
    LOOPED = 131
    GROUP = 121
    FLOOD = 111
    FRAGMENTS = 91
    BYPASS = 61  # plus the selector's detail
    REMARK = 51
    COPY = 41
    ABSENT = 31
    MISS = 3


@lru_cache(1 << 12)
def in_vlan(vlan: int | None) -> bytes:
    return wire.field("vlan_vid", wire.VLAN_PRESENT | vlan) if vlan else UNTAGGED


def is_for_flow(content: bytes) -> bool:
    return int.from_bytes(content[:4], "big") == FLOW_COOKIE >> 32


def packed_mac(text: str) -> bytes:
    return bytes.fromhex(text.replace(":", ""))


@lru_cache(1 << 12)
def packed_ip(address: str) -> bytes:
    return ipaddress.ip_address(address).packed
