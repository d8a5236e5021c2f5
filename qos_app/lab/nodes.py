"""Mininet's hosts and switches, living in the sandbox and set up for the userspace datapath."""

import ipaddress
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from subprocess import Popen
from typing import Any

import mininet.link
import mininet.node

from qos_app.lab import traffic
from qos_app.lab.links import EmulatorProcess, Link
from qos_app.lab.ovs import OpenVSwitch, Rule
from qos_app.lab.plan import UNSHAPED_MBPS, HostSpec
from qos_app.lab.sandbox import Place, Sandbox

# Open vSwitch wipes a switch's rules when its list of controllers becomes empty or stops being so.
# A switch without a controller is therefore pointed at this port of the lab, where nothing listens.
NO_CONTROLLER = "tcp:127.0.0.1:9"

# A host that comes up reports its multicast groups. These settings have it done in some 40 ms,
# and the lab lets that pass before the switch starts to listen.
QUIET_AFTER_SECONDS = 0.1
QUIET_IPV6 = {
    "accept_dad": 0,
    "router_solicitations": 0,
    "mldv2_unsolicited_report_interval": 1,
}


class Sandboxed(mininet.node.Node):
    """A Mininet node whose shell, and all that it starts, is inside the sandbox."""

    isSetup = True  # Mininet's own checks would ask the machine's Open vSwitch, not the lab's

    def __init__(self, name: str, sandbox: Sandbox, **params: Any) -> None:
        self._sandbox = sandbox
        super().__init__(name, **params)

    def _popen(self, cmd: list[str], **params: Any) -> Popen:
        return self._sandbox.popen(cmd, **params | {"close_fds": True})

    def startShell(self, mnopts: str | None = None) -> None:
        super().startShell("-d")  # Mininet's -c closes every possible descriptor, one at a time
        self.pid = int(self.cmd("echo $$"))  # as its neighbours in the sandbox know it


class Cable(mininet.link.Link):
    """Tells Mininet of two interfaces that the lab makes, so that `net` and `links` show them."""

    def __init__(self, one: Sandboxed, port: int, other: Sandboxed, other_port: int) -> None:
        super().__init__(one, other, port, other_port, up=None)

    @classmethod
    def makeIntfPair(cls, *args: Any, **kwargs: Any) -> None:
        pass


class Switch(Sandboxed, mininet.node.Switch):
    """An OpenFlow 1.3 bridge. `node` is its name in the topology, `name` is Mininet's (s1)."""

    def __init__(
        self, name: str, sandbox: Sandbox, ovs: OpenVSwitch, node: object, dpid: str
    ) -> None:
        super().__init__(name, sandbox, dpid=dpid, inNamespace=False)
        self._ovs = ovs
        self.node = node
        self.links: list[Link] = []
        self.controllers: Sequence[str] = ()
        self.running = self.online = True

    def interface(self, port: int) -> str:
        return f"{self.name}-eth{port}"

    def free_port(self) -> int:
        return next(port for port in itertools.count(1) if port not in self.intfs)

    def ofctl(self, command: str, *arguments: object) -> str:
        """Run ovs-ofctl on this switch: `ofctl("add-flow", "in_port=1,actions=2")`."""
        argv = ["ovs-ofctl", "-O", "OpenFlow13", "--no-names", command, self.name, *arguments]
        return self._sandbox.run(argv).stdout

    def dpctl(self, *args: str) -> str:
        return self.cmd("ovs-ofctl -O OpenFlow13", args[0], self, *args[1:])

    def rules(self, *, settle: bool = True) -> list[Rule]:
        """The flow entries. Without `settle` this is quicker, but counters may be 0.1 s old."""
        if settle:
            self._ovs.settle()
        lines = self.ofctl("dump-flows").splitlines()
        return [Rule.parse(line) for line in lines if " actions=" in line]

    def stop(self, deleteIntfs: bool = False) -> None:
        """Power off: the rules are gone, and the neighbours see their ports fail."""
        if self.running:
            self._power(False)
            self._ovs.vsctl("del-br", self.name)

    def start(self, controllers: object = None) -> None:
        """Power on, with empty tables. Mininet passes `controllers`; the lab's are used."""
        if not self.running:
            self._ovs.transact(self.creation())
            self._power(True)

    def reboot(self) -> None:
        self.stop()
        self.start()

    def disconnect(self) -> None:
        """Lose the controllers, but keep the rules and go on forwarding."""
        self.online = False
        self._ovs.transact(self.connection())

    def reconnect(self) -> None:
        self.online = True
        self._ovs.transact(self.connection())

    def _power(self, on: bool) -> None:
        self.running = on
        for link in self.links:
            link.refresh()

    def creation(self) -> Iterator[list[object]]:
        """The ovs-vsctl commands that make this bridge."""
        yield ["add-br", self.name]
        yield [
            *("set", "Bridge", self.name, "datapath_type=netdev", "fail_mode=secure"),
            *("protocols=OpenFlow13", "other_config:disable-in-band=true"),
            f"other_config:datapath-id={self.dpid}",
        ]
        for port in filter(None, self.intfs):
            yield from self.attachment(port)
        yield from self._controller_rows()

    def attachment(self, port: int) -> Iterator[list[object]]:
        yield ["add-port", self.name, self.interface(port)]
        yield ["set", "Interface", self.interface(port), f"ofport_request={port}"]

    def connection(self) -> Iterator[list[object]]:
        """The commands that point this bridge, if it runs, at its controllers."""
        return self._controller_rows() if self.running else iter(())

    def _controller_rows(self) -> Iterator[list[object]]:
        targets = self.controllers if self.online and self.controllers else [NO_CONTROLLER]
        rows = [f"@{self.name}c{index}" for index in range(len(targets))]
        for row, target in zip(rows, targets, strict=True):
            yield [f"--id={row}", "create", "Controller", f'target="{target}"', "max_backoff=1000"]
        yield ["set", "Bridge", self.name, f"controller=[{','.join(rows)}]"]


def usual_address(number: int) -> ipaddress.IPv4Interface:
    return ipaddress.IPv4Interface((ipaddress.IPv4Address("10.0.0.0") + number, 8))


class Host(Sandboxed, mininet.node.Host, Place):
    """A host with one interface. It sends nothing until it is told to."""

    switch: Switch
    port: int

    def __init__(
        self, name: str, sandbox: Sandbox, number: int, spec: HostSpec, carrier: EmulatorProcess
    ) -> None:
        super().__init__(name, sandbox)
        Place.__init__(self, sandbox, self.shell.pid, enter=["mnexec", "-a", str(self.pid)])
        self.number, self.node = number, spec.node
        self._spec, self._carrier = spec, carrier
        self.interface = f"{name}-eth0"
        self._address = spec.address or usual_address(number)
        self.ip = str(self._address.ip)
        self.ip6 = str(ipaddress.ip_address("fd00::") + number)
        self.mac = spec.mac or (0x02 << 40 | number).to_bytes(6, "big").hex(":")
        self._iperf_ports = itertools.count(5201)

    def plug(self, switch: Switch, port: int) -> Cable:
        """Create the cable to a switch. Until the switch adds the port, nothing is heard."""
        self.switch, self.port = switch, port
        near, far = self.interface, switch.interface(port)
        if shapes := self._spec.shapes:
            self._carrier.call("add", near, far)
            self._carrier.call("set", True, {near: asdict(shapes[0]), far: asdict(shapes[1])})
            # Before Linux 6.2 a TAP reports 10 Mbit/s, and flows could reserve no more than that.
            self._sandbox.run(f"ethtool -s {far} speed {UNSHAPED_MBPS} duplex full")
            self._sandbox.run(f"ip link set {near} down address {self.mac} mtu 1500")
            self._sandbox.run(f"ip link set {near} netns {self.pid}")
        else:
            # If both ends had one index, the kernel would take a second to notice the carrier.
            self._sandbox.run(
                f"ip link add {far} index {(1 << 20) + self.number} up type veth"
                f" peer name {near} index {1 << 20} address {self.mac} netns {self.pid}"
            )
        ipv6 = f"/proc/sys/net/ipv6/conf/{near}"
        quieten = "; ".join(f"echo {value} > {ipv6}/{key}" for key, value in QUIET_IPV6.items())
        # The userspace datapath does not finish checksums that a host leaves to its card.
        self.run(f"""
            set -e
            ethtool -K {near} tx off
            if [ -d {ipv6} ]; then {quieten}; ip address add {self.ip6}/64 dev {near} nodad; fi
            ip -batch - <<< 'address add {self._address} dev {near}
                link set lo up
                link set {near} up'
        """)
        if route := str(self._spec.default_route or "").split():
            way = route if len(route) > 1 else ["dev", near]
            self.run(["ip", "route", "add", "default", *way], check=False)  # as Mininet does
        cable = Cable(self, 0, switch, port)
        cable.intf1.ip, cable.intf1.mac = self.ip, self.mac
        cable.intf1.prefixLen = self._address.network.prefixlen
        return cable

    def unplug(self) -> Cable:
        cable = self.intf().link
        self._sandbox.run(["ip", "link", "delete", cable.intf2.name])
        if self._spec.shapes:  # two devices, where a veth is one
            self.run(["ip", "link", "delete", self.interface])
        self.delIntf(cable.intf1)
        self.switch.delIntf(cable.intf2)
        return cable

    def address(self, ipv6: bool = False) -> str:
        return self.ip6 if ipv6 else self.ip

    def ping(
        self, target: "Host | str", count: int = 3, *, ipv6: bool = False, **options: Any
    ) -> traffic.PingResult:
        """Ping a host or an address. Options: `interval_ms`, `size`, `tos`, `timeout`."""
        address = target if isinstance(target, str) else target.address(ipv6)
        return traffic.ping(self, address, count, **options)

    def iperf(self, target: "Host", seconds: int = 1, **options: Any) -> traffic.IperfResult:
        """Run iperf3 to a host. Options: `udp`, `rate_mbps`, `port`, `size`, `tos`, `ipv6`."""
        return self.start_iperf(target, seconds, **options).result()

    def start_iperf(
        self, target: "Host", seconds: int = 60, *, ipv6: bool = False, **options: Any
    ) -> traffic.Iperf:
        """Like `iperf`, in the background."""
        options.setdefault("port", next(target._iperf_ports))
        return traffic.Iperf(self, target, target.address(ipv6), seconds, **options)

    def stream(self, target: "Host", *, ipv6: bool = False, **options: Any) -> traffic.Stream:
        """Send numbered UDP until stopped. Options: `interval_ms`, `port`, `size`, `tos`."""
        return traffic.Stream(self, target, target.address(ipv6), **options)
