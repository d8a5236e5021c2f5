"""A host with one IPv4 and one IPv6 address. It can be given more, a VLAN and groups."""

import ipaddress
from collections import deque
from struct import pack

from tests.model import frames
from tests.model.match import show

_REQUEST, _REPLY = 1, 2


class Host:
    def __init__(self, number):
        self.ip = str(ipaddress.ip_address("10.0.0.0") + number)
        self.ip6 = str(ipaddress.ip_address("fd00::") + number)
        self.mac = show("eth_src", 0x02 << 40 | number)
        self.port = None
        self.vlan = None  # it tags what it sends, and hears only this VLAN
        self.aliases, self.groups = set(), set()
        self.answers = True
        self.received = deque(maxlen=1000)
        self.neighbours = {}  # address -> MAC, from the answers it has had
        self.listeners = {}  # a sender's mark -> what takes its frames, in place of `received`
        self.last_lldp = None  # probes are kept out of `received`, which they would fill

    def __repr__(self):
        return f"<host {self.ip} at {self.port}>"

    def plug(self, switch):
        self.port = switch.add_port()
        self.port.host = self

    def unplug(self, port_down=True):
        """Leave. Behind another device, as a virtual machine is, its port would stay up."""
        self.port.host = None
        self.port.set_up(not port_down)
        self.port = None

    def move(self, switch, port_down=True):
        """Go to a new port of `switch`, and say nothing."""
        self.unplug(port_down)
        self.plug(switch)

    def send(self, frame):
        return self.port.receive(frames.tagged(frame, self.vlan)) if self.port else None

    def announce(self, *addresses):
        for address in addresses or (self.ip, self.ip6):
            if ":" in address:
                self.send(frames.advertisement(self.mac, address))
            else:
                self.send(frames.arp(_REQUEST, self.mac, address, frames.BROADCAST, address))

    def join(self, group, member=True):
        (self.groups.add if member else self.groups.discard)(group)
        self.send(frames.report(self.mac, self.ip6 if ":" in group else self.ip, group, member))

    def resolve(self, address):
        """Ask who has `address`. The answer turns up in `neighbours`."""
        if ":" in address:
            self.send(frames.solicitation(self.mac, self.ip6, address))
        else:
            self.send(frames.arp(_REQUEST, self.mac, self.ip, frames.BROADCAST, address))

    def packet(self, to, protocol="udp", ports=(40000, 5004), *, dscp=0, vlan=None, ipv6=False):
        """A frame for the host `to`. `ports` is (source, destination)."""
        if protocol == "icmp":
            protocol, payload = ("icmpv6", b"\x80") if ipv6 else ("icmp", b"\x08")
        else:
            payload = pack("!HH", *ports)
        src, dst = (self.ip6, to.ip6) if ipv6 else (self.ip, to.ip)
        number = frames.PROTOCOLS[protocol]
        return frames.ip(self.mac, src, to.mac, dst, number, payload.ljust(32, b"\0"), dscp, vlan)

    def accepts(self, frame):
        """Whether its network stack would see the frame: in its VLAN, and not for another MAC."""
        vlan = int.from_bytes(frame[14:16], "big") & 0xFFF if frame[12:14] == b"\x81\x00" else 0
        return vlan == (self.vlan or 0) and (frame[0] & 1 or frame[:6].hex(":") == self.mac)

    def receive(self, frame):
        if (listener := self.listeners.get(frame[-8:-4])) and self.accepts(frame):
            listener(frame)
            return
        if frame[12:14] == pack("!H", frames.LLDP):
            self.last_lldp = frame
            return
        if frames.is_query(frame):  # kept out of `received` too
            for group in list(self.groups) if self.accepts(frame) else ():
                self.join(group)
            return
        self.received.append(frame)
        if not self.accepts(frame):
            return
        frame = frames.pop_vlan(frame)
        fields = frames.fields_of(frame)
        if "arp_op" in fields:
            self._hear_arp(fields, sender_mac=frame[22:28].hex(":"))
        elif "ipv6_nd_target" in fields and frames.is_valid_discovery(frame):
            self._hear_discovery(fields, option_mac=frame[80:86].hex(":"))

    def _hear_arp(self, fields, sender_mac):
        sender, target = show("arp_spa", fields["arp_spa"]), show("arp_tpa", fields["arp_tpa"])
        if fields["arp_op"] == _REPLY:
            self.neighbours[sender] = sender_mac
        elif target in (self.ip, *self.aliases) and target != sender and self.answers:
            self.send(frames.arp(_REPLY, self.mac, target, sender_mac, sender))

    def _hear_discovery(self, fields, option_mac):
        sender, target = (show(name, fields[name]) for name in ("ipv6_src", "ipv6_nd_target"))
        if fields["icmpv6_type"] == frames.ADVERTISEMENT:
            self.neighbours[target] = option_mac
        elif target in (self.ip6, *self.aliases) and self.answers:
            to = () if sender == "::" else (show("eth_src", fields["eth_src"]), sender)
            self.send(frames.advertisement(self.mac, target, *to))
