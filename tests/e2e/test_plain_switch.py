"""What Open vSwitch's own learning switch delivers, the controller's network delivers too.

Each scenario runs on both at once, with the same hosts, and returns how much arrived of how much
was sent. The controller's network is two leaves and four spines. Hosts with odd numbers are on one
leaf, and h1 has a second card on the other.
"""

import itertools
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import networkx as nx
import pytest

from qos_app.lab import Lab
from tests.e2e.tap import EXPERIMENTAL, Tap
from tests.model import frames
from tests.support import wait_for

SPINES = [f"spine{number}" for number in range(4)]
SECOND_CARD, SECOND_MAC = "second", "02:77:00:00:00:01"
VIRTUAL_MAC = "00:00:5e:00:01:07"
_marks = (b"mark %d." % number for number in itertools.count())


@pytest.fixture(scope="module")
def labs():
    fabric = nx.Graph()
    fabric.add_edges_from(itertools.product(["odd", "even"], SPINES), delay=1, capacity=100)
    alone = nx.MultiDiGraph(nx.empty_graph(["even"]))
    with (
        Lab(fabric, hosts=["odd", "even"] * 4) as ours,
        Lab(alone, hosts=["even"] * 8, controller=False) as plain,
    ):
        name = plain.switches[0].name
        plain.vsctl("del-controller", name, "--", "set-fail-mode", name, "standalone")
        for lab in (ours, plain):
            h1 = lab.hosts[0]
            lab.run(f"ip link add extra up type veth peer name {SECOND_CARD} netns {h1.pid}")
            h1.run(f"ip link set {SECOND_CARD} address {SECOND_MAC} up")
            lab.vsctl("add-port", lab.switch("even").name, "extra")
        ours.wait_ready()
        wait_for(lambda: is_settled(ours), "the second card's port")
        yield ours, plain
        assert "Traceback" not in ours.controller.log


def is_settled(lab):
    ports = (port for switch in lab.api.items("/v1/switches") for port in switch["ports"])
    return not any(port["up"] and port["role"] == "probation" for port in ports)


class Stage(ExitStack):
    """One scenario's use of one network. What it changes is undone at its end."""

    def __init__(self, lab):
        super().__init__()
        self.lab, self.hosts, self.has_controller = lab, lab.hosts, bool(lab.controllers)

    def tap(self, host, interface=None):
        return Tap(lambda place, *how: self.enter_context(place.socket(*how)), host, interface)

    def give(self, host, *addresses, card=None):
        for verb, run in (("add", host.run), ("del", lambda x: self.callback(host.run, x))):
            card = card or host.interface
            run(" && ".join(f"ip address {verb} {x}/8 dev {card}" for x in addresses))

    def flow(self, src, dst):
        """Where there is a controller. Returns a function that tells whether the flow is active."""
        if not self.has_controller:
            return lambda: True
        path = f"/v1/flows/{self.lab.api.post('/v1/flows', {'src': src, 'dst': dst})['id']}"
        self.callback(self.lab.api.delete, path)
        return lambda: self.lab.api.get(path)["state"] == "active"

    def set_cable(self, host, state):
        self.lab.run(f"ip link set {host.switch.interface(host.port)} {state}")


def answers(host, address):
    return host.ping(address, 1, timeout=3).received


def udp(src, dst, mark, size=60):
    payload = struct.pack("!HHHH", 9, 9, 8 + size, 0) + mark.ljust(size)
    return frames.ip(src.mac, src.ip, dst.mac, dst.ip, 17, payload)


@contextmanager
def sending(tap, each_frame, per_s):
    """Sends in the background until the block or the frames end. Gives the list of those sent."""
    done, sent = threading.Event(), []

    def send():
        for frame in each_frame:
            tap.send(frame)
            sent.append(frame)
            if len(sent) % 10 == 0 and done.wait(10 / per_s):
                return

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield sent
    finally:
        done.set()
        thread.join()


def arrived(tap, mark, count):
    deadline = time.monotonic() + 3
    wait_for(lambda: len(tap.heard(mark)) >= count or time.monotonic() > deadline, "the frames")
    return len(tap.heard(mark)), count


def carried(sender, frame, receiver, mark, count, per_s=250):
    with sending(sender, [frame] * count, per_s) as sent:
        wait_for(lambda: len(sent) == count, "all to be sent")
    return arrived(receiver, mark, count)


def switches_lose_the_controller(stage):
    (src, dst, *_), mark = stage.hosts, next(_marks)
    assert answers(src, dst.ip)
    sender, receiver = stage.tap(src), stage.tap(dst)
    broadcast = frames.ethernet(src.mac, frames.BROADCAST, EXPERIMENTAL, mark.ljust(46))
    with sending(sender, itertools.cycle([udp(src, dst, mark), broadcast]), 200) as sent:
        # First those in the middle, and then all.
        for names in (SPINES, ["odd", "even"]):
            for name in names if stage.has_controller else ():
                stage.lab.switch(name).disconnect()
            enough = len(sent) + 200
            wait_for(lambda enough=enough: len(sent) > enough, "a second's traffic")
        if stage.has_controller:
            for switch in stage.lab.switches:
                switch.reconnect()
            stage.lab.wait_ready()
    return arrived(receiver, mark, len(sent))


def new_clients_of_a_server_whose_viewer_is_unplugged(stage):
    server, clients, viewer = stage.hosts[2], stage.tap(stage.hosts[3]), stage.hosts[7]
    assert answers(server, viewer.ip)
    stream, mark = itertools.repeat(udp(server, viewer, b"video", 1400)), next(_marks)
    with sending(stage.tap(server), stream, 2000) as sent:
        stage.set_cable(viewer, "down")
        stage.callback(stage.set_cable, viewer, "up")
        enough = len(sent) + 2500
        wait_for(lambda: len(sent) > enough, "the stream to have run for a while")
        for number in range(8):
            mac, address = f"02:88:00:00:00:0{number}", f"10.8.0.{number + 1}"
            clients.send(frames.arp(1, mac, address, frames.BROADCAST, server.ip))
            echo = b"\x08\0" + frames.checksum(b"\x08" + bytes(7) + mark) + bytes(4) + mark
            clients.send(frames.ip(mac, address, server.mac, server.ip, 1, echo))
        return arrived(clients, mark, 8)


def a_host_has_two_cards_in_one_subnet(stage):
    server, second = stage.hosts[0], "10.0.1.1"
    stage.give(server, second, card=SECOND_CARD)
    pings = list(itertools.product(stage.hosts[1:5], (second, server.ip)))
    delivered = 0
    for client, address in pings:
        server.run("ip neighbour flush all")  # so that it has to ask, from whichever card it likes
        delivered += answers(client, address)
    return delivered, len(pings)


def a_bond_sends_on_its_second_cable(stage):
    bond, peer, mark = stage.hosts[0], stage.hosts[4], next(_marks)
    assert answers(bond, peer.ip)
    return carried(stage.tap(bond, SECOND_CARD), udp(bond, peer, mark), stage.tap(peer), mark, 500)


def a_host_has_twenty_addresses_with_flows(stage):
    client, server = stage.hosts[2:4]
    stage.give(server, *(addresses := [f"10.0.2.{number + 1}" for number in range(20)]))
    flows = {address: stage.flow(client.ip, address) for address in addresses}
    return sum(answers(client, address) and flows[address]() for address in addresses), 20


def a_router_asks_for_absent_addresses(stage):
    router, others = stage.hosts[4:6]
    stage.give(others, *(addresses := [f"10.0.3.{number + 1}" for number in range(20)]))
    tap, absent = stage.tap(router), (f"10.9.{n >> 8}.{n & 255}" for n in itertools.count())

    def ask(address):
        return frames.arp(1, router.mac, router.ip, frames.BROADCAST, address)

    with sending(tap, map(ask, absent), 700) as sent:
        for number, address in enumerate(addresses):  # once each, spread over two seconds
            wait_for(lambda n=number: len(sent) > 400 + 50 * n, "its turn", interval=0.01)
            tap.send(ask(address))
        return arrived(tap, b"\0\2" + bytes.fromhex(others.mac.replace(":", "")), 20)


def a_host_with_a_flow_restarts_and_checks_its_address(stage):
    """It gives its address up on hearing a probe for it (RFC 5227, 2.1.1)."""
    peer, host, address = stage.hosts[4], stage.hosts[5], "10.0.0.106"
    host.run(f"ip address add {address}/8 dev {host.interface}")
    is_active = stage.flow(peer.ip, address)
    host.run(f"ip address del {address}/8 dev {host.interface}")
    for state in ("down", "up"):
        stage.set_cable(host, state)
    tap, probe = stage.tap(host), frames.arp(1, host.mac, "0.0.0.0", frames.BROADCAST, address)
    for _ in range(3):
        time.sleep(1)  # the standard's pace
        tap.send(probe)
    conflicts = tap.heard(probe[-14:])
    stage.give(host, address)
    wait_for(is_active, "the flow to find its host")
    return int(not conflicts and answers(peer, address)), 1


def a_virtual_router_answers_from_its_physical_address(stage):
    client, router = stage.hosts[2:4]
    tap, delivered = stage.tap(router), 0
    for address, answer in (
        ("10.0.0.254", frames.arp(2, VIRTUAL_MAC, "10.0.0.254", client.mac, client.ip)),
        ("fd00::254", frames.advertisement(VIRTUAL_MAC, "fd00::254", client.mac, client.ip6)),
    ):
        mark = next(_marks)
        sender = stage.enter_context(client.socket(10 if ":" in address else 2, 2))
        for _ in range(30):  # the kernel keeps them until it has its answer
            sender.sendto(mark, (address, 9))
        tap.send(answer[:6] + bytes.fromhex(router.mac.replace(":", "")) + answer[12:])
        delivered += arrived(tap, mark, 30)[0]
    return delivered, 60


def a_host_that_only_listens_gets_a_stream(stage):
    """Its sender has a static ARP entry, so no switch has heard from it."""
    src, sink, mark = stage.hosts[0], stage.hosts[6], next(_marks)
    return carried(stage.tap(src), udp(src, sink, mark), stage.tap(sink), mark, 40, per_s=40)


def unusual_frames_are_flooded(stage):
    (src, dst, *_), mark = stage.hosts, next(_marks).ljust(46)
    sender, receiver = stage.tap(src), stage.tap(dst)
    dhcp = struct.pack("!HHHH", 68, 67, 54, 0) + mark
    unusual = [
        frames.multicast(src.mac, src.ip, "239.1.2.3", 2, b"\x42" + bytes(7) + mark),  # IGMP
        frames.ip("02:88:00:00:01:01", "0.0.0.0", frames.BROADCAST, "255.255.255.255", 17, dhcp),
        frames.ethernet(src.mac, "02:88:00:00:01:02", 0x0842, mark),  # Wake-on-LAN, to a sleeper
        frames.ethernet(src.mac, frames.BROADCAST, 0x8035, mark),  # RARP, from a migrated machine
        frames.ethernet(src.mac, "03:00:00:00:00:01", 46, mark),  # 802.3, with a length
        frames.ethernet(src.mac, frames.BROADCAST, EXPERIMENTAL, mark, vlan=77),
    ]
    for frame in unusual:
        sender.send(frame)
    return arrived(receiver, mark, len(unusual))


@pytest.mark.parametrize(
    "scenario",
    [
        a_host_that_only_listens_gets_a_stream,
        unusual_frames_are_flooded,
        switches_lose_the_controller,
        new_clients_of_a_server_whose_viewer_is_unplugged,
        a_host_has_two_cards_in_one_subnet,
        a_bond_sends_on_its_second_cable,
        a_host_has_twenty_addresses_with_flows,
        a_router_asks_for_absent_addresses,
        a_host_with_a_flow_restarts_and_checks_its_address,
        a_virtual_router_answers_from_its_physical_address,
    ],
    ids=lambda scenario: scenario.__name__,
)
def test_the_controller_delivers_what_a_plain_switch_does(labs, scenario):
    def play(lab):
        with Stage(lab) as stage:
            return scenario(stage)

    with ThreadPoolExecutor() as pool:
        (ours, sent_on_ours), (plain, sent_on_plain) = pool.map(play, labs)
    assert plain == sent_on_plain > 0
    assert ours == sent_on_ours


def test_four_connections_spread_over_the_spines(labs):
    lab = labs[0]
    with Stage(lab) as stage:
        spines = [lab.switch(name) for name in SPINES]
        watchers = [stage.tap(lab, x.interface(lab.link(x, "odd").src_port)) for x in spines]
        mark, sender, receiver = next(_marks), stage.tap(lab.hosts[0]), stage.tap(lab.hosts[1])
        macs = [f"02:66:00:00:00:0{number}" for number in range(4)]
        for mac in macs:
            receiver.send(frames.ethernet(mac, frames.BROADCAST, EXPERIMENTAL, b"here".ljust(46)))
        arrived(sender, b"here", 4)
        for mac in macs * 10:
            sender.send(frames.ethernet(lab.hosts[0].mac, mac, EXPERIMENTAL, mark.ljust(46)))
        assert arrived(receiver, mark, 40) == (40, 40)
        assert max(len(watcher.heard(mark)) for watcher in watchers) <= 20
        assert sum(len(watcher.heard(mark)) for watcher in watchers) == 40
