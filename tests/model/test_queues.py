import pytest

from tests.model import frames


@pytest.fixture
def network(network):
    """From a to b over 8 Mbit/s, where 1,000 bytes take 1 ms. UDP port 1 is served first."""
    a, b = network.switches["a"], network.switches["b"]
    first = {"eth_type": frames.IPV4, "ip_proto": 17, "udp_dst": 1}
    a.add_rule(first, [("set_queue", 1), ("output", 2)], priority=2)
    a.add_rule({}, [("output", 2)])
    b.add_rule({}, [("output", 1)])
    network.link("a", "b").src.shape(8, buffer_s=0.05)
    return network


def delays(sender):
    return [packet.delay_ms for packet in sender.packets]


def test_a_higher_queue_waits_only_for_the_frame_that_is_being_sent(network):
    low, high = network.sender("a", "b"), network.sender("a", "b", ports=(1, 1))
    low.burst(3000)
    high.burst(2000)
    network.clock.advance(1)
    assert delays(high) == pytest.approx([7, 8])
    assert delays(low) == pytest.approx([6, 9, 10])


def test_a_full_queue_drops_and_spares_the_queue_above(network):
    low, high = network.sender("a", "b", 8), network.sender("a", "b", 4, ports=(1, 1))
    network.clock.advance(2)
    assert low.report(0.5, 1.5).lost == pytest.approx(500, abs=2)
    assert high.report(0.5, 1.5).lost == 0
    assert high.report().slowest_ms < 7.001


def test_a_meter_passes_its_burst_and_then_its_rate(network):
    network.switches["a"].set_meter(1, kbps=800)  # with a second's worth of burst
    network.switches["a"].add_rule({}, [("output", 2)], meter=1)
    sender = network.sender("a", "b", 4)
    network.clock.advance(2)
    sender.stop()
    network.clock.advance(1)
    report = sender.report()
    assert report.delivered == pytest.approx(100 + 200, abs=1)
    assert (report.policed, report.lost) == (report.sent - report.delivered, 0)


def test_the_port_to_a_host_has_queues_too(network):
    network.hosts["b"].port.shape(4)
    sender = network.sender("a", "b")
    sender.burst(2000)
    network.clock.advance(1)
    assert delays(sender) == pytest.approx([8, 10])


def test_a_saturated_port_holds_a_frame_up_by_at_most_one_ordinary_frame(network):
    network.link("a", "b").src.egress.saturated = True
    sender = network.sender("a", "b", 0.73, ports=(1, 1))
    network.clock.advance(2)
    assert 6 + 1 < sender.report().slowest_ms <= 6 + 1.518
