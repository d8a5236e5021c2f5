"""The set-up costs a link nothing, and follows the user who changes the link afterwards."""

import re
from statistics import median

import pytest
from typer.testing import CliRunner

from qos_app.cli import build_app
from tests.stock.machine import qos, sh
from tests.stock.network import QUEUES
from tests.stock.traffic import FRAME_BYTES, flood, root_qdisc, tcp, timed_ping, wait_backlog
from tests.support import wait_for


def shaping(port):
    shown = sh(f"tc qdisc show dev {port}; tc class show dev {port}")
    return re.sub(r" (refcnt|direct_packets_stat|seed) \d+", "", shown)


def test_tcp_keeps_its_rate_where_the_delayed_frames_outnumber_the_limit(network):
    s1, s2 = network.switches(2)
    h1, h2 = network.hosts(s1, s2)
    # 165 frames are on their way at any time. A faster link would keep the guest busy for minutes.
    network.join(s1, s2, bw=20, delay="100ms", max_queue_size=100)
    network.start()
    qos("switches", "setup")
    network.meet(h1, h2)
    # Paced, and with no early end to its slow start, TCP slows down only if the link drops frames.
    steady = "--congestion", "reno", "--fq-rate", "19M"
    with tcp(h1, h2, 2, "--omit", "2", *steady) as received_mbps:
        rate_mbps = received_mbps()
    print(f"{rate_mbps} Mbit/s")
    assert rate_mbps > 17


def test_changes_after_the_setup_are_followed_and_kept(network):
    s1, s2, s3, s4, s5 = network.switches(5)
    h1, h2, noisy, sink = network.hosts(s1, s2, s1, s2)
    delayed = network.join(s1, s2, bw=5, delay="5ms")
    slowed, replaced, with_red = (network.join(s1, s, bw=5).intf1 for s in (s3, s4, s5))
    network.start()
    qos("switches", "setup")

    network.admit(h1, h2)
    network.meet(noisy, sink)
    qos("switches", "shape", delayed.intf1.name, delayed.intf2.name, "--delay", "30ms")
    with flood(noisy, sink, 10):
        wait_backlog(delayed.intf1, 200)
        assert median(timed_ping(h1, h2, 5)) == pytest.approx(60, abs=5)

    unchanged = shaping(delayed.intf1)
    for wrong in ("s0-eth0", h1.intf().link.intf2.name):
        words = ["switches", "shape", delayed.intf1.name, wrong, "--delay", "1ms"]
        refusal = CliRunner().invoke(build_app(), words, catch_exceptions=False)
        assert (refusal.exit_code, wrong in refusal.stderr) == (2, True)
    assert shaping(delayed.intf1) == unchanged

    sh(f"tc qdisc change dev {slowed} root tbf rate 2mbit burst 15000 limit 15000")
    changed = {line["subject"] for line in qos("switches", "setup") if line["outcome"] == "changed"}
    assert changed == {slowed.name}
    assert root_qdisc(slowed)["options"]["rate"] * 8 == 2e6
    assert network.link_from(slowed)["capacity_mbps"] == 2

    replaced.config(bw=2, delay="50ms")
    with_red.config(bw=3, enable_red=True)
    theirs = shaping(replaced), shaping(with_red)
    qos("switches", "setup", "--undo")
    assert (shaping(replaced), shaping(with_red)) == theirs
    assert "rate 2Mbit" in shaping(slowed)
    assert re.findall(r"netem .* delay (\w+)", shaping(delayed.intf1)) == ["30ms"]


def test_a_shaped_host_port_gets_queues_of_its_length_and_its_capacity(network):
    [switch] = network.switches(1)
    [sender] = network.hosts(switch)
    receiver = network.net.addHost("far", ip="10.0.9.1/8")
    port = network.net.addLink(switch, receiver, bw=6, use_tbf=True, latency_ms=10).intf1
    network.start()
    network.meet(sender, receiver)

    def shown():
        [known] = (x for x in network.api.items("/v1/switches") if x["dpid"] == switch.dpid)
        return next(each for each in known["ports"] if each["name"] == port.name)

    before_mbps = shown()["capacity_mbps"]
    qos("switches", "setup")
    assert (shown()["capacity_mbps"], shown()["queues"]) == (6, QUEUES)
    with flood(sender, receiver, 12):
        wait_for(lambda: root_qdisc(port)["drops"] > 50, "the queue to overflow", interval=0.2)
        # TCLink's queue holds 10 ms at 6 Mbit/s, and 15,000 bytes more.
        assert 0 < root_qdisc(port)["qlen"] <= (7_500 + 15_000) / FRAME_BYTES + 1
    qos("switches", "setup", "--undo")
    assert shown()["capacity_mbps"] == before_mbps
    assert re.search(r"tbf 5: root rate 6Mbit .* lat 10ms", shaping(port))
