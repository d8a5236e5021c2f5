"""This machine's bridges, interfaces and qdiscs."""

import json
import re
from typing import Any

from qos_app.ovs import qdiscs
from qos_app.ovs.database import Database, Row, note_of
from qos_app.ovs.tc_settings import TcSettings
from qos_app.ovs.tools import ToolError, run

OUR_RULES = "cookie=0x5153000000000000/0xffff000000000000"


class Machine:
    """As it was when this was made."""

    def __init__(self) -> None:
        self.database = Database()
        self.qdiscs = qdiscs.read_all()
        self.devices = {each["ifname"]: each for each in json.loads(run("ip", "-json", "link"))}
        self.our_qos = next((row for row in self.database.qos.values() if note_of(row)), None)

    def bridges(self) -> list[Row]:
        return sorted(self.database.bridges.values(), key=_by_name)

    def ports(self, bridge: Row) -> list[tuple[Row, list[Row]]]:
        """Each port with its interfaces, of which a bond has several."""
        ports = sorted((self.database.ports[id_] for id_ in bridge["ports"]), key=_by_name)
        return [(p, [self.database.interfaces[id_] for id_ in p["interfaces"]]) for p in ports]

    def has_our_queues(self, port: Row) -> bool:
        return self.our_qos is not None and port["qos"] == self.our_qos["_uuid"]

    def tc_settings(self, port: Row) -> TcSettings:
        """Raises ForeignQdisc if the port's queueing is not ours to change."""
        interface, *others = (self.database.interfaces[id_] for id_ in port["interfaces"])
        name = interface["name"]
        if others:
            raise qdiscs.ForeignQdisc("it is a bond")
        if interface["type"] not in ("", "system") or name not in self.devices:
            kind = interface["type"] or "unknown"
            raise qdiscs.ForeignQdisc(f"a port of type {kind} has no queues")
        if port["qos"] and not self.has_our_queues(port):
            raise qdiscs.ForeignQdisc("it has a QoS record of its own")
        mtu = (note_of(port) or self.devices[name])["mtu"]
        return qdiscs.read_settings(name, self.qdiscs[name], TcSettings.noted(port), mtu)

    def has_queues_in_place(self, port: Row, settings: TcSettings) -> bool:
        name = port["name"]
        mtu = self.devices[name]["mtu"]
        return (
            self.has_our_queues(port)
            and self.database.qos[port["qos"]]["type"] == "linux-htb"
            and note_of(port) == settings.note(mtu)
            and qdiscs.is_ours(self.qdiscs[name], settings, mtu)
        )

    def is_served(self, bridge: Row, dpids: set[str]) -> bool:
        """Whether it is the controller's. Its rules tell it from another with the same dpid."""
        if not bridge["controller"] or bridge["datapath_id"] not in dpids:
            return False
        try:
            count = run(
                "ovs-ofctl", "-O", "OpenFlow13", "dump-aggregate", bridge["name"], OUR_RULES
            )
        except ToolError:  # it does not speak OpenFlow 1.3
            return False
        return "flow_count=0" not in count

    def is_looking_for_a_controller(self, bridge: Row) -> bool:
        controllers = [self.database.controllers[id_] for id_ in bridge["controller"]]
        return bool(controllers) and not any(each["is_connected"] for each in controllers)

    def reaches_controller_in_band(self, bridge: Row) -> bool:
        own = {interface["name"] for _, members in self.ports(bridge) for interface in members}
        for id_ in bridge["controller"]:
            target = self.database.controllers[id_]["target"]
            if address := re.match(r"(?:tcp|ssl):(?:\[(.+)\]|([\d.]+))", target):
                try:
                    [route] = json.loads(
                        run("ip", "-json", "route", "get", address[1] or address[2])
                    )
                except ToolError:  # no route to a standby
                    continue
                if route["dev"] in own:
                    return True
        return False


def _by_name(row: Row) -> list[Any]:
    """s2 comes before s10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", row["name"])]
