"""The lab: a topology made into a running network, with a controller."""

import itertools
import logging
import re
import socket
import time
from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from subprocess import CompletedProcess
from typing import Any

from mininet.net import Mininet

from qos_app import topology as topologies
from qos_app.api.client import ApiError, Client, Unreachable
from qos_app.lab.controller import Controller, launcher
from qos_app.lab.emulator import Shape
from qos_app.lab.errors import LabError, wait_until
from qos_app.lab.links import EmulatorProcess, Link
from qos_app.lab.nodes import QUIET_AFTER_SECONDS, Cable, Host, Switch, usual_address
from qos_app.lab.ovs import OpenVSwitch, SwitchTls
from qos_app.lab.plan import CableEnd, HostSpec, Topology, find_node, make_plan, switch_names
from qos_app.lab.sandbox import Command, Process, Sandbox

log = logging.getLogger(__name__)

OPENFLOW_PORT = 6653
# All namespaces of a machine share one neighbour table, which holds 1024 entries by default.
PAIRS_PER_FLUSH = 250


class Lab:
    """An emulated network in private namespaces. It runs inside a `with` block.

        with Lab("topozoo/Abilene") as lab:
            lab.wait_ready()
            print(lab.host("Seattle").ping(lab.host("New York")).median_ms)

    `topology` is a networkx graph or anything that `load_topology` takes. `hosts` names the switch
    of each host, h1 first; the default is the topology's own, or else one on every switch.
    `env` and `args` go to every
    controller. With `tls`, the switches connect by TLS.
    """

    def __init__(
        self,
        topology: Topology,
        *,
        framework: str = "os-ken",
        controller: bool = True,
        hosts: Iterable[Hashable] | None = None,
        env: Mapping[str, str] | None = None,
        args: Sequence[object] = (),
        api_port: int = 0,
        tls: SwitchTls | None = None,
    ) -> None:
        if controller:
            launcher(framework, OPENFLOW_PORT)  # refuses a wrong framework before anything starts
        self._plan = make_plan(topology, hosts)
        self._wants_controller, self._api_port = controller, api_port
        self._env, self._args, self._tls = dict(env or {}), args, tls
        self._exit = ExitStack()
        self._switches: dict[Hashable, Switch] = {}
        self.framework = framework
        self.network = self._plan.network
        self.hosts: list[Host] = []
        self.links: list[Link] = []
        self.controllers: list[Controller] = []

    def __enter__(self) -> "Lab":
        if self._switches:
            raise LabError("A lab runs once. Make a new one.")
        try:
            self._build()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End every process of the lab, and remove its namespaces and its folder."""
        self._exit.close()

    def _build(self) -> None:
        self._exit.callback(self._release_nodes)
        self._sandbox = Sandbox()
        self._exit.callback(self._sandbox.close)
        if self._wants_controller:  # first, so that it loads while the rest is built
            self._launch_controller(self.framework, {}, (), self._api_port)
        self._emulator = EmulatorProcess(self._sandbox)
        self._ovs = OpenVSwitch(self._sandbox)
        if self._tls:
            self._ovs.use_tls(self._tls)

        Mininet.inited = True  # its set-up would change the whole machine's sysctls, for good
        self.net = Mininet(controller=None, build=False)
        for node, name in switch_names(self.network).items():
            dpid = f"{self.network.nodes[node]['dpid']:016x}"
            switch = Switch(name, self._sandbox, self._ovs, node, dpid)
            self._switches[node] = self.net.nameToNode[switch.name] = switch
            self.net.switches.append(switch)
        for node, port in self._plan.hosts:
            host = self._new_host(self._plan.own_hosts.get((node, port)))
            self.net.links.append(host.plug(self._switches[node], port))
        for one, other in self._plan.cables:
            self._lay(one, other)
        time.sleep(QUIET_AFTER_SECONDS)
        self._ovs.transact(command for switch in self.switches for command in switch.creation())
        self._ovs.hurry()
        if self.controllers:
            self.controller.wait_started()
            self._connect_switches()

    def _release_nodes(self) -> None:
        for node in [*self.hosts, *self.switches]:
            node.cleanup()

    # What it is made of

    @property
    def switches(self) -> list[Switch]:
        return list(self._switches.values())

    @property
    def folder(self) -> Path:
        """A scratch folder with the logs and the controller's state. It goes with the lab."""
        return self._sandbox.folder

    @property
    def controller(self) -> Controller:
        if not self.controllers:
            raise LabError("This lab has no controller.")
        return self.controllers[0]

    @property
    def api(self) -> Client:
        return self.controller.api

    def switch(self, name: Hashable) -> Switch:
        """A switch by its name in the topology, its name in Mininet (s1), or its dpid as text."""
        for switch in self.switches:
            if name is switch or name == switch.dpid:
                return switch
        return self._switches[find_node(self.network, name)]

    def host(self, name: Hashable) -> Host:
        """A host by its name (h1), or the first host on the switch of that name."""
        hosts = [host for host in self.hosts if name in (host, host.name, host.node)]
        hosts = hosts or [host for host in self.hosts if host.switch is self.switch(name)]
        if not hosts:
            raise ValueError(f"switch {name} has no host")
        return hosts[0]

    def link(self, src: Hashable, dst: Hashable, index: int = 0) -> Link:
        """The link from one switch to another. `index` picks among parallel ones."""
        found = [link for link in self.switch(src).links if link.dst is self.switch(dst)]
        if not 0 <= index < len(found):
            raise ValueError(f"there is no link{f' {index}' * bool(index)} from {src} to {dst}")
        return found[index]

    def link_by_id(self, link_id: str) -> Link:
        """The link that the controller's API calls `link_id`."""
        for link in self.links:
            if link.id == link_id:
                return link
        raise ValueError(f"the lab has no link {link_id}")

    # Changing it

    def add_link(self, src: Hashable, dst: Hashable, **shape: Any) -> Link:
        """Lay a new link. `shape` is `delay_ms`, `jitter_ms`, `loss` and `rate_mbps`."""
        switches = self.switch(src), self.switch(dst)
        if switches[0] is switches[1]:
            raise ValueError(f"a link needs two switches, not {src} twice")
        link = self._lay(*(CableEnd(end.node, end.free_port(), Shape(**shape)) for end in switches))
        self._attach((switches[0], link.src_port), (switches[1], link.dst_port))
        return link

    def add_host(self, switch: Hashable) -> Host:
        home = self.switch(switch)
        return self._plug(self._new_host(), home)

    def move_host(self, host: Host | str, switch: Hashable) -> Host:
        """Unplug a host and plug it in elsewhere. It keeps its addresses, and says nothing."""
        moved, home = self.host(host), self.switch(switch)
        self._ovs.vsctl("--if-exists", "del-port", moved.switch.interface(moved.port))
        self.net.links.remove(moved.unplug())
        return self._plug(moved, home)

    def _new_host(self, spec: HostSpec | None = None) -> Host:
        """The Nth host is hN at 10.0.0.N, unless the topology says otherwise or has taken those."""
        spec, number = spec or HostSpec(), len(self.hosts) + 1
        own = self._plan.own_hosts.values()
        if not spec.address:
            taken = {str(each.address.ip) for each in own if each.address}
            taken |= {host.ip for host in self.hosts}
            usual = map(usual_address, itertools.count(number))
            spec = spec._replace(address=next(a for a in usual if str(a.ip) not in taken))
        name = spec.node if isinstance(spec.node, str) else ""
        if name in self.net or not re.fullmatch(r"[A-Za-z][\w-]{0,9}", name, re.ASCII):
            names = {*self.net, *(each.node for each in own)}
            name = next(f"h{n}" for n in itertools.count(number) if f"h{n}" not in names)
            if spec.node is not None:
                log.warning(
                    'host "%s" is called %s in the lab: a name there must be free, start with a '
                    "letter, and have at most 10 letters, digits, _ or -, to fit an interface's",
                    spec.node,
                    name,
                )
        host = self.net.nameToNode[name] = Host(name, self._sandbox, number, spec, self._emulator)
        self.hosts.append(host)
        self.net.hosts.append(host)
        return host

    def _plug(self, host: Host, switch: Switch) -> Host:
        self.net.links.append(host.plug(switch, switch.free_port()))
        time.sleep(QUIET_AFTER_SECONDS)
        self._attach((switch, host.port))
        return host

    def _lay(self, *ends: CableEnd) -> Link:
        src, dst = (self._switches[end.node] for end in ends)
        out, back = (Link(self._emulator, self._switches[e.node], e.port, e.shape) for e in ends)
        Link.join(out, back)
        for link in (out, back):
            link.src.links.append(link)
            self.links.append(link)
        self.net.links.append(Cable(src, out.src_port, dst, out.dst_port))
        return out

    def _attach(self, *ports: tuple[Switch, int]) -> None:
        self._ovs.transact(
            command
            for switch, port in ports
            if switch.running
            for command in switch.attachment(port)
        )

    # Controllers

    def start_controller(
        self,
        *,
        framework: str | None = None,
        env: Mapping[str, str] | None = None,
        args: Sequence[object] = (),
        api_port: int = 0,
        wait: bool = True,
    ) -> Controller:
        """Start one more controller, on the next OpenFlow port, and connect the switches to it."""
        started = self._launch_controller(framework or self.framework, env or {}, args, api_port)
        if wait:
            started.wait_started()
        self._connect_switches()
        return started

    def _launch_controller(
        self, framework: str, env: Mapping[str, str], args: Sequence[object], api_port: int
    ) -> Controller:
        network = self.folder / "network.yaml"
        if not network.exists():
            topologies.save_topology(self._plan.for_controller(), network)
        env = {"QOS_TOPOLOGY": str(network), "QOS_LINK_QUEUES": "0,1,2,3,4", **self._env, **env}
        port = OPENFLOW_PORT + len(self.controllers)
        started = Controller(self._sandbox, framework, port, api_port, env, [*self._args, *args])
        self._exit.callback(started.close)
        self.controllers.append(started)
        return started

    def _connect_switches(self) -> None:
        scheme = "ssl" if self._tls else "tcp"
        targets = [f"{scheme}:127.0.0.1:{each.openflow_port}" for each in self.controllers]
        for switch in self.switches:
            switch.controllers = targets
        self._ovs.transact(command for switch in self.switches for command in switch.connection())

    def wait_ready(self, timeout: float = 60, controller: Controller | None = None) -> None:
        """Wait until the controller knows every port, and has measured every live link."""
        asked = controller or self.controller
        online = {switch.dpid for switch in self.switches if switch.running and switch.online}
        live = {
            link.id
            for link in self.links
            if link.carries and {link.src.dpid, link.dst.dpid} <= online
        }
        missing: list[object] = []

        def ready() -> bool:
            asked.check()
            try:
                seen = {
                    switch["dpid"]
                    for switch in asked.api.items("/v1/switches")
                    if not any(p["up"] and p["role"] == "probation" for p in switch["ports"])
                }
                links = asked.api.items("/v1/links")
                measured = {link["id"] for link in links if link["delay_ms"] is not None}
            except (ApiError, Unreachable) as error:
                missing[:] = [error]
            else:
                missing[:] = map(self.switch, sorted(online - seen))
                missing.extend(map(self.link_by_id, sorted(live - measured)))
            return not missing

        try:
            wait_until(ready, "the controller to measure the network", timeout, interval=0.1)
        except LabError as error:
            lacks = f"; it lacks {', '.join(map(str, missing[:6]))}" if asked.running else ""
            raise LabError(f"{error}{lacks}") from None
        self._ovs.reconfigure()

    # Beside the switches

    def run(self, command: Command, **options: Any) -> CompletedProcess[str]:
        """Run a command beside the switches. Options: `check`, `input`, `timeout`, `env`."""
        return self._sandbox.run(command, **options)

    def spawn(self, command: Command, **options: Any) -> Process:
        """Start a command beside the switches. Options: `name`, `env`, and Popen's."""
        return self._sandbox.spawn(command, **options)

    def socket(self, *arguments: int) -> socket.socket:
        """A socket beside the switches: its 127.0.0.1 is theirs."""
        return self._sandbox.socket(*arguments)

    def vsctl(self, *arguments: object) -> str:
        return self._ovs.vsctl(*arguments)

    def settle(self) -> None:
        """Wait until packets follow the latest rules. A barrier does not wait for OVS's cache."""
        self._ovs.settle()

    def processor_seconds(self) -> dict[str, float]:
        """The processor time so far of the two processes that carry every packet."""
        return {
            "the link emulator": self._emulator.process.processor_seconds,
            "Open vSwitch": self._ovs.process.processor_seconds,
        }

    def pingall(self, *, ipv6: bool = False, timeout: float = 5) -> list[tuple[str, str]]:
        """Ping once from every host to every other. Return the pairs that got no answer."""

        def answered(pair: tuple[Host, ...]) -> bool:
            return pair[0].ping(pair[1], 1, ipv6=ipv6, timeout=timeout).received == 1

        pairs = list(itertools.permutations(self.hosts, 2))
        failed = []
        with ThreadPoolExecutor(8) as pool:
            for start in range(0, len(pairs), PAIRS_PER_FLUSH):
                batch = pairs[start : start + PAIRS_PER_FLUSH]
                outcomes = zip(batch, pool.map(answered, batch), strict=True)
                failed += [(src.name, dst.name) for (src, dst), ok in outcomes if not ok]
                for host in self.hosts if len(pairs) > PAIRS_PER_FLUSH else ():
                    host.run(["ip", "neighbour", "flush", "all"])
        return failed
