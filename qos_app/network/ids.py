"""How switches, ports and links are named, in the program and in the API."""

import re
from functools import lru_cache
from typing import NamedTuple

DPID_PATTERN = "[0-9a-fA-F]{16}"
LINK_PATTERN = f"({DPID_PATTERN}):([0-9]{{1,10}})-({DPID_PATTERN}):([0-9]{{1,10}})"


@lru_cache(1 << 12)
def dpid_text(dpid: int) -> str:
    return f"{dpid:016x}"


class Port(NamedTuple):
    dpid: int
    number: int

    def __str__(self) -> str:
        return f"{self.dpid:016x}:{self.number}"


HOSTS = Port(0, 0)  # stands for the far end of a host's cable; OpenFlow has no port 0
ANY_PORT = 0xFFFF_FFFF


class LinkId(NamedTuple):
    """One direction of a cable. Ports tell parallel links apart."""

    src: Port
    dst: Port

    @classmethod
    def parse(cls, text: str) -> "LinkId":
        found = re.fullmatch(LINK_PATTERN, text)
        if not found:
            raise ValueError(f"{text!r} is not a link id; write DPID:PORT-DPID:PORT")
        return cls(Port(int(found[1], 16), int(found[2])), Port(int(found[3], 16), int(found[4])))

    @classmethod
    def all_of(cls, dpid: int) -> "LinkId":
        """Stands for every link of a switch, present or future. A switch is drained by this id."""
        return cls(Port(dpid, ANY_PORT), Port(dpid, ANY_PORT))

    @property
    def is_whole_switch(self) -> bool:
        return self == self.all_of(self.src.dpid)

    @property
    def host_port(self) -> Port | None:
        """The switch's port, if this is a host's link."""
        return self.src if self.dst == HOSTS else self.dst if self.src == HOSTS else None

    def reverse(self) -> "LinkId":
        return LinkId(self.dst, self.src)

    def __str__(self) -> str:
        return link_text(self)


@lru_cache(1 << 14)
def link_text(link: LinkId) -> str:
    return f"{link.src}-{link.dst}"
