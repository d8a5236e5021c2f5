"""What the controller promises, on the kernel's own meters, tunnels and queues."""

import itertools
import socket
from statistics import median

import pytest

from tests.bursts import Bursts, fill_row, slowest_over_promised
from tests.stock.machine import namespace, never_idle, qos, sh
from tests.stock.traffic import flood, ping, tcp, timed_ping, wait_backlog
from tests.support import wait_for


def moves(flow):
    return [event["detail"] for event in flow["history"] if event["kind"] == "flow.moved"]


def two_ways(network, fast, slow):
    """Two pairs of hosts, and two links between them whose 5 Mbit/s pass for 10 Gbit/s."""
    s1, s2 = network.switches(2)
    hosts = network.hosts(s1, s2, s1, s2)
    ports = [network.join(s1, s2, bw=5, delay=delay).intf1 for delay in (fast, slow)]
    network.start()
    return hosts, ports


def test_a_flow_that_fills_its_own_path_does_not_flap(network):
    (h1, h2, *_), _ = two_ways(network, "20ms", "25ms")
    flow = network.admit(h1, h2, max_delay_ms=40)
    with tcp(h1, h2, 20) as received_mbps:
        assert received_mbps() > 3
    print(network.flow(flow)["reason"], *moves(network.flow(flow)), sep="\n")
    assert len(moves(network.flow(flow))) <= 2


def test_a_flow_with_no_path_in_its_bound_leaves_a_full_link_for_an_idle_one(network):
    (h1, h2, noisy, sink), (fast, slow) = two_ways(network, "20ms", "80ms")
    for end in (slow, slow.link.intf2):  # ordinary traffic is to take the fast link
        network.api.patch(f"/v1/links/{network.link_from(end)['id']}", {"base_cost": 1000})
    flow = network.admit(h1, h2, max_delay_ms=40)
    network.meet(noisy, sink)
    idle = [network.link_from(slow)["id"]]

    def is_on_the_idle_link():
        return (network.flow(flow)["forward"] or {}).get("links") == idle

    with flood(noisy, sink, 10):
        wait_backlog(fast, 900)
        wait_for(is_on_the_idle_link, "the flow to take the idle link", 30, 0.3)
        trips_ms = ping(h1, h2, 40, interval_ms=100)
        assert is_on_the_idle_link()
        assert network.flow(flow)["state"] == "degraded"
    assert len(trips_ms) == 40
    assert median(trips_ms) < 200


@pytest.mark.parametrize(("tunnel", "mtu"), [("vxlan", 1450), ("gre", 1462)])
def test_full_size_packets_still_pass_a_tunnel_in_a_flow(network, tunnel, mtu):
    s1, s2 = network.switches(2)
    h1, h2 = network.hosts(s1, s2)
    network.start()
    network.callback(sh, "ip link set lo mtu 65536; ip address flush dev lo to 192.0.2.0/24")
    sh("ip link set lo mtu 1500")  # the underlay
    for switch, host, near, far in ((s1, h1, 1, 2), (s2, h2, 2, 1)):
        host.cmd(f"ip link set {host.intf()} mtu {mtu}")
        ends = f"options:local_ip=192.0.2.{near} options:remote_ip=192.0.2.{far}"
        sh(f"ip address add 192.0.2.{near}/32 dev lo")
        sh(f"ovs-vsctl add-port {switch} t{near} -- set Interface t{near} type={tunnel} {ends}")
    network.wait_measured(2)
    network.meet(h1, h2)
    assert len(ping(h1, h2, 3, size=mtu - 28)) == 3

    flow = network.admit(h1, h2)
    assert len(ping(h1, h2, 3, size=mtu - 28)) == 3
    with tcp(h1, h2, 2, "--bitrate", "5M") as received_mbps:
        assert received_mbps() > 4
    wait_for(lambda: network.flow(flow)["forward"]["bytes"] > 1e6, "the flow's count", interval=0.3)


@pytest.mark.parametrize(("round_trip_ms", "seconds"), [(0, 4), (200, 10)])
def test_tcp_gets_nine_tenths_of_its_reservation(network, round_trip_ms, seconds):
    s1, s2 = network.switches(2)
    h1, h2 = network.hosts(s1, s2)
    network.join(s1, s2, **({"delay": f"{round_trip_ms / 2}ms"} if round_trip_ms else {}))
    network.start()
    flow = network.admit(h1, h2, bandwidth_mbps=5)
    with tcp(h1, h2, seconds, "--omit", "2") as received_mbps:
        rate_mbps = received_mbps()
    print(f"{rate_mbps} Mbit/s")
    assert 4.5 <= rate_mbps < 5.5
    assert network.flow(flow)["forward"]["dropped_packets"] > 0


def test_a_slow_flows_meter_passes_jumbo_frames(network):
    s1, s2 = network.switches(2)
    h1, h2 = network.hosts(s1, s2)
    network.join(s1, s2)
    for link in network.net.links:
        for end in (link.intf1, link.intf2):
            end.cmd(f"ip link set {end} mtu 9000")
    network.start()
    network.admit(h1, h2, bandwidth_mbps=0.5)
    assert len(ping(h1, h2, 3, interval_ms=200, size=8972)) == 3


def test_guaranteed_voice_is_on_time_beside_bursts_and_beside_tcp(network):
    s1, s2 = network.switches(2)
    h1, h2, noisy, sink = network.hosts(s1, s2, s1, s2)
    port = network.join(s1, s2, bw=20, delay="3ms").intf1
    network.start()
    qos("switches", "setup")
    voice = network.admit(h1, h2, bandwidth_mbps=1, max_delay_ms=10, guarantee=True)
    assert network.flow(voice)["forward"]["worst_case_delay_ms"] <= 10

    def share_late_or_lost():
        # The way back takes at least 3 ms, and all the rest is laid to the way there.
        one_way_ms = [ms - 3 for ms in timed_ping(h1, h2, 400, interval_ms=5, size=172)]
        print(f"{len(one_way_ms)} of 400 arrived, the slowest in {max(one_way_ms):.2f} ms")
        return (400 - sum(ms <= 10 for ms in one_way_ms)) / 400

    bursty = network.admit(noisy, sink, bandwidth_mbps=12)
    with flood(noisy, sink, 4, burst=90):
        assert share_late_or_lost() <= 0.005
    assert network.flow(bursty)["forward"]["bytes"] > 1e6
    network.api.delete(f"/v1/flows/{bursty}")

    network.admit(noisy, sink)
    with tcp(noisy, sink, 60):
        wait_backlog(port, 25)
        assert share_late_or_lost() <= 0.005
    assert network.flow(voice)["state"] == "active"


def test_three_links_that_are_full_of_guaranteed_flows_make_no_packet_late(network):
    row = network.switches(4)
    h1, h2, noisy, sink = network.hosts(row[0], row[-1], row[0], row[-1])
    for ends in itertools.pairwise(row):
        network.join(*ends, bw=2, delay="3ms")
    network.start()
    qos("switches", "setup")
    network.meet(h1, h2)
    network.meet(noisy, sink)
    flows = fill_row(network.api, h1.IP(), h2.IP())

    def open_at(host):
        with namespace(host.pid):
            return socket.socket(type=socket.SOCK_DGRAM)

    with Bursts(open_at, h1, h2, h2.IP(), flows) as bursts, flood(noisy, sink, 1), never_idle():
        assert 0.5 < slowest_over_promised(network.api, flows, bursts) <= 1
