"""Ordinary networks on Open vSwitch, with the hosts' own ARP, IGMP and MLD."""

import socket
import struct
import sys
import time
from contextlib import ExitStack
from subprocess import PIPE

import networkx as nx
import pytest

from qos_app.api.client import ApiError
from qos_app.lab import Lab
from qos_app.openflow import igmp
from qos_app.openflow.frames import parse
from tests.e2e.tap import EXPERIMENTAL, Tap
from tests.model import frames
from tests.support import wait_for

ALARMS = ("Traceback", "host.claim_refused", "host.muted", "link.refused", "switch.repaired")


def triangle():
    network = nx.Graph()
    network.add_edges_from([("s1", "s2"), ("s2", "s3"), ("s1", "s3")], delay=1, capacity=100)
    return network


@pytest.fixture(scope="module")
def running():
    with Lab(triangle()) as lab:
        lab.wait_ready()
        assert lab.pingall() == []
        yield lab


@pytest.fixture
def lab(running):
    start = len(running.controller.log)
    yield running
    assert [alarm for alarm in ALARMS if alarm in running.controller.log[start:]] == []


@pytest.fixture
def sockets():
    with ExitStack() as stack:
        yield lambda place, *arguments: stack.enter_context(place.socket(*arguments))


def host_of(lab, address, vlan=None):
    hosts = lab.api.items("/v1/hosts")
    return next((h for h in hosts if address in h["addresses"] and h["vlan"] == vlan), {})


def interface_index(host):
    return struct.pack("I", int(host.run(f"ip -o link show {host.interface}").stdout.split(":")[0]))


def answers(host, address):
    return host.ping(address, 1, timeout=0.3).received


@pytest.mark.parametrize("address", ["10.0.0.100", "fd00::100"])
def test_an_address_fails_over_with_its_flow(lab, sockets, address):
    h1, h2, h3 = lab.hosts
    ipv6 = ":" in address
    prefix = f"{address}/64 nodad" if ipv6 else f"{address}/8"
    h2.run(f"ip address add {prefix} dev {h2.interface}")
    wait_for(lambda: answers(h1, address), "the first holder")
    flow = lab.api.post("/v1/flows", {"src": h1.address(ipv6), "dst": address})
    h1.run(f"ip neighbour replace {address} lladdr {h2.mac} dev {h1.interface} nud reachable")
    h1.run(f"ip ntable change name arp_cache dev {h1.interface} locktime 0")

    h2.run(f"ip address del {prefix.split()[0]} dev {h2.interface}")
    h3.run(f"ip address add {prefix} dev {h3.interface}")
    gratuitous = frames.arp(1, h3.mac, "10.0.0.100", frames.BROADCAST, "10.0.0.100")
    Tap(sockets, h3).send(frames.advertisement(h3.mac, address) if ipv6 else gratuitous)

    # It announced itself once, and h1 has no reason to ask again.
    wait_for(lambda: h3.mac in h1.run(f"ip neighbour show {address}").stdout, "h1 to hear", 10)
    path = f"/v1/flows/{flow['id']}"

    def has_followed():
        now = lab.api.get(path)
        return now["state"] == "active" and now["forward"]["switches"][-1] == h3.switch.dpid

    wait_for(has_followed, "the flow to follow")
    wait_for(lambda: answers(h1, address), "the second holder")
    lab.api.delete(path)


def sent_up(lab):
    """Frames other than probes that the switches have sent to the controller."""
    lab.settle()
    lines = "".join(switch.ofctl("dump-flows") for switch in lab.switches).splitlines()
    ours = [line for line in lines if "CONTROLLER" in line and "0x88cc" not in line]
    return sum(int(line.split("n_packets=")[1].split(",")[0]) for line in ours)


@pytest.mark.parametrize(
    ("group", "version"),
    [("239.1.2.3", 3), ("239.1.2.4", 2), ("ff15::3", 2), ("ff15::4", 1), ("10.255.255.255", None)],
)
def test_a_stream_reaches_its_members_whole_without_the_controller(lab, sockets, group, version):
    h1, h2, h3 = lab.hosts
    ipv6 = ":" in group
    family = socket.AF_INET6 if ipv6 else socket.AF_INET
    sender, member = (sockets(host, family, socket.SOCK_DGRAM) for host in (h1, h3))
    bystander, receiver = Tap(sockets, h2), Tap(sockets, h3)
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, h1.interface.encode())
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    marks = (b"stream %04d." % number for number in range(10_000))

    def reaches(*expected):
        mark = next(marks)
        sender.sendto(mark, (group, 5004))
        time.sleep(0.1)
        return (len(bystander.heard(mark)), len(receiver.heard(mark))) == expected

    if version:
        setting = "ipv6/conf/{}/force_mld_version" if ipv6 else "ipv4/conf/{}/force_igmp_version"
        h3.run(f"echo {version} > /proc/sys/net/{setting.format(h3.interface)}")
        packed = socket.inet_pton(family, group)
        if ipv6:
            request = packed + interface_index(h3)
            member.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
        else:
            request = packed + socket.inet_aton(h3.ip)
            member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
    wait_for(lambda: reaches(not version, 1), "the members to be known")

    before, count, mark = sent_up(lab), 1200, next(marks)
    for start in range(0, count, 20):  # 12 Mbit/s, or less on a machine that cannot keep up
        for _ in range(20):
            sender.sendto(mark.ljust(1250), (group, 5004))
        due = time.monotonic() + 20 / 1200
        wait_for(lambda n=start: len(receiver.heard(mark)) >= n - 40, "the stream", interval=0.001)
        time.sleep(max(0, due - time.monotonic()))
    wait_for(lambda: len(receiver.heard(mark)) == count, "the whole stream")
    assert len(bystander.heard(mark)) == (0 if version else count)
    assert sent_up(lab) - before < 20  # the hosts' own reports

    if version == 3:
        for link in (lab.link("s1", "s3"), lab.link("s1", "s2")):
            link.cut()
            wait_for(lambda: reaches(0, 1), "the tree to be repaired")
            link.restore()
            lab.wait_ready()
    if version:
        member.close()
        wait_for(lambda: reaches(0, 0), "the stream to stop")


def test_hosts_answer_the_controllers_queries(lab, sockets):
    h1 = lab.hosts[0]
    h1.run(f"ip address add 239.9.9.9/32 dev {h1.interface} autojoin")
    member = sockets(h1, socket.AF_INET6, socket.SOCK_DGRAM)
    request = socket.inet_pton(socket.AF_INET6, "ff15::9") + interface_index(h1)
    member.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
    wire = Tap(sockets, lab, "s1-eth1")
    for query in igmp.queries(None, 0.1):
        wire.send(query)

    def answered():
        # An answer states what is (record type 2); a report of a join states a change (4).
        heard = wire.heard(b"\2\0\0\0" + request[:16]) + wire.heard(b"\2\0\0\0\xef\t\t\t")
        return {group for frame in heard for group in igmp.parse(parse(frame)).joins}

    wait_for(lambda: answered() >= {"239.9.9.9", "ff15::9"}, "both answers")
    h1.run(f"ip address del 239.9.9.9/32 dev {h1.interface}")


@pytest.mark.parametrize("tag", [0, 5 << 13, 10, 3 << 13 | 4094])
def test_tags_arrive_unchanged_and_priority_marks_do_not(lab, sockets, tag):
    h1, h2, h3 = lab.hosts
    sender, bystander, receiver = (Tap(sockets, host) for host in lab.hosts)
    vlan = tag & 0xFFF or None
    if vlan:  # in its VLAN, h3 has the address that h2 has outside
        announcement = frames.arp(1, h3.mac, h2.ip, frames.BROADCAST, h2.ip)
        receiver.send(frames.tagged(announcement, tag))
        wait_for(lambda: host_of(lab, h2.ip, vlan).get("mac") == h3.mac, "the tagged host")
        assert host_of(lab, h2.ip)["mac"] == h2.mac

    def packet(number, dscp):
        payload = struct.pack("!HHHH", 9, 9, 40, 0) + (b"tagged %d." % number).ljust(32)
        return frames.ip(h1.mac, h1.ip, h3.mac, "10.9.9.9", 17, payload, dscp, tag)

    for number, dscp in enumerate([46, 10, 39, 43, 46, 47]):
        sender.send(packet(number, dscp))
        heard = wait_for(lambda n=number: receiver.heard(b"tagged %d." % n), "the frame")
        assert heard == [packet(number, 10 if dscp == 10 else 0)]
    before = sent_up(lab)
    for _ in range(50):
        sender.send(packet(9, 0))
    wait_for(lambda: len(receiver.heard(b"tagged 9.")) == 50, "the switches to carry them")
    assert sent_up(lab) - before < 20
    assert not bystander.heard(b"tagged ")


def test_link_local_control_frames_go_no_further(lab, sockets):
    h1 = lab.hosts[0]
    sender, *others = (Tap(sockets, host) for host in lab.hosts)
    for last, kind in ((0x02, 0x8809), (0x03, 0x888E), (0x0E, 0x88F7)):  # LACP, EAPOL, PTP
        for vlan in (None, 0):
            dst = f"01:80:c2:00:00:{last:02x}"
            sender.send(frames.ethernet(h1.mac, dst, kind, b"control".ljust(46), vlan))
    hidden = frames.arp(2, h1.mac, "10.0.0.3", frames.BROADCAST, "10.0.0.3") + b"control"
    sender.send(frames.tagged(frames.tagged(hidden, 0), 0))
    sender.send(frames.ethernet(h1.mac, "01:80:c2:00:00:10", EXPERIMENTAL, b"last".ljust(46)))
    for other in others:
        wait_for(lambda other=other: other.heard(b"last"), "the frame that may pass")
        assert not other.heard(b"control")


def test_an_address_on_a_switchs_own_port_is_a_host(lab):
    h1 = lab.hosts[0]
    lab.run("ip address add 10.0.0.200/8 dev s3 && ip link set s3 up")
    wait_for(lambda: answers(h1, "10.0.0.200"), "the switch's own interface to answer")
    assert host_of(lab, "10.0.0.200")["port"] == 0xFFFFFFFE
    flow = lab.api.post("/v1/flows", {"src": h1.ip, "dst": "10.0.0.200"})
    lab.settle()
    assert (flow["state"], h1.ping("10.0.0.200").lost) == ("active", 0)
    lab.api.delete(f"/v1/flows/{flow['id']}")
    lab.run("ip link set s3 down")
    wait_for(lambda: not host_of(lab, "10.0.0.200"), "the host to go with its port")


def measured(lab):
    try:
        links = lab.api.items("/v1/links")
    except ApiError:  # it is still starting
        return set()
    return {link["id"] for link in links if link["delay_ms"] is not None}


def test_a_link_through_a_linux_bridge_is_measured_and_used(lab, sockets):
    h1, _, h3 = lab.hosts
    lab.run("ip link add plain up type bridge")
    for name in ("s1", "s3"):
        lab.run(f"ip link add {name}-br up type veth peer name br-{name}")
        lab.run(f"ip link set br-{name} master plain up")
        lab.vsctl(
            "add-port",
            name,
            f"{name}-br",
            "--",
            "set",
            "Interface",
            f"{name}-br",
            "ofport_request=9",
        )
    ends = f"{h1.switch.dpid}:9", f"{h3.switch.dpid}:9"
    bridged = {"-".join(ends), "-".join(ends[::-1])}
    wait_for(lambda: bridged <= measured(lab), "the link to be measured")
    sender, receiver = Tap(sockets, h1), Tap(sockets, h3)
    marks = (b"flooded %d." % number for number in range(10_000))

    def arrives_once():
        mark = next(marks)
        sender.send(frames.ethernet(h1.mac, frames.BROADCAST, EXPERIMENTAL, mark.ljust(46)))
        return answers(h1, h3.ip) and len(receiver.heard(mark)) == 1

    others = [lab.link("s1", "s3"), lab.link("s2", "s3")]
    for link in others:
        wait_for(arrives_once, "a ping and one copy of a broadcast")
        link.cut()
    wait_for(arrives_once, "both to cross the bridge")
    assert len(receiver.heard(b"flooded ")) == len(set(receiver.heard(b"flooded ")))
    for name in ("s1", "s3"):
        lab.vsctl("del-port", f"{name}-br")
    for link in others:
        link.restore()
    lab.wait_ready()


def test_a_silent_host_is_found_after_its_switch_changes_dpid(lab):
    h1, _, h3 = lab.hosts
    for dpid in (f"{0x99:016x}", h3.switch.dpid):
        lab.vsctl("set", "Bridge", "s3", f"other_config:datapath-id={dpid}")
        wait_for(lambda d=dpid: sum(d in link for link in measured(lab)) == 4, "its links")
        for host in lab.hosts:
            host.run("ip neighbour flush all")
        wait_for(lambda: answers(h1, h3.ip), "the host to be found")
        assert host_of(lab, h3.ip)["dpid"] == dpid


MININET = """
import sys
from functools import partial
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController
from mininet.topo import LinearTopo
from mininet.topolib import TreeTopo

Mininet.inited = True  # its set-up would change the whole machine's sysctls
switch = partial(OVSSwitch, datapath="user", protocols="OpenFlow13")
net = Mininet(eval(sys.argv[1]), switch, controller=partial(RemoteController, port=6653))
net.start()
print("started", flush=True)
for _ in sys.stdin:
    print(net.pingAll(timeout=10), flush=True)
net.stop()
"""


def test_one_mininet_after_another_works_on_a_running_controller_and_on_a_kept_store():
    with Lab(nx.MultiDiGraph(nx.path_graph(1)), hosts=[]) as lab:
        lab.switches[0].stop()
        tree, line = ("TreeTopo(2, 2)", 4), ("LinearTopo(4)", 6)
        for (topo, links), is_restart in ((tree, False), (line, False), (tree, True)):
            if is_restart:
                lab.controller.restart()
            pipes = {"stdin": PIPE, "stdout": PIPE, "text": True}
            mininet = lab.spawn([sys.executable, "-c", MININET, topo], **pipes).popen
            assert mininet.stdout.readline() == "started\n"
            # Well inside the minute for which a port remembers its hosts.
            wait_for(lambda n=links: len(measured(lab)) == n and is_settled(lab), "the links", 30)
            print(file=mininet.stdin, flush=True)
            assert float(mininet.stdout.readline()) == 0
            if (topo, links) == line:
                lab.controller.kill()
            mininet.communicate()
        assert [alarm for alarm in ALARMS[:-1] if alarm in lab.controller.log] == []


def is_settled(lab):
    ports = (port for switch in lab.api.items("/v1/switches") for port in switch["ports"])
    return not any(port["up"] and port["role"] == "probation" for port in ports)
