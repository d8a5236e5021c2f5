import pytest
from prometheus_client.parser import text_string_to_metric_families

from qos_app.api.metrics import Metrics
from qos_app.api.views import flow_view


def scrape(sim, each_flow):
    text = sim.call(Metrics(sim.node, "0").render(each_flow)).decode()
    samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
    return {(s.name, *s.labels.values()): s.value for s in samples}


def test_delay_worst_case_and_bound_stand_together(simulate):
    sim = simulate(prepare=lambda net: net.set_queues(0, 1, 2, 3, 4))
    sim.put("loose", "s1", "s4", max_delay_ms=500)
    udp = {"protocol": "udp"}
    flow = sim.put(
        "voice", "s1", "s4", match=udp, max_delay_ms=60, bandwidth_mbps=1, guarantee=True
    )
    flow.traffic[0].dropped_packets = 7
    worst_case_s = flow_view(sim.network, flow)["forward"]["worst_case_delay_ms"] / 1000
    expected = {
        "delay": 0.03,
        "delay_p95": 0.03,
        "worst_case_delay": worst_case_s,
        "delay_bound": 0.06,
    }

    usual, detailed = scrape(sim, False), scrape(sim, True)
    for name, seconds in expected.items():
        assert usual[f"qos_tightest_flow_{name}_seconds",] == pytest.approx(seconds, abs=1e-4)
        key = f"qos_flow_{name}_seconds", "forward", "voice"
        assert detailed[key] == pytest.approx(seconds, abs=1e-4)
    assert 0.03 < worst_case_s <= 0.06
    assert ("qos_flow_worst_case_delay_seconds", "forward", "loose") not in detailed
    assert detailed["qos_flow_dropped_packets_total", "forward", "voice"] == 7
    assert (usual["qos_flows_dropped_packets",], usual["qos_flows_without_priority",]) == (7, 0)
    assert not any("voice" in key for key in usual)


def test_links_and_flows_without_priority_are_counted(simulate):
    sim = simulate(prepare=lambda net: net.set_queues(0))
    sim.put("v", "s1", "s4")
    values = scrape(sim, True)
    assert values["qos_link_has_priority", str(sim.link_id("s1", "s2"))] == 0
    assert values["qos_flow_has_priority", "reverse", "v"] == 0
    assert values["qos_flows_without_priority",] == 1


def test_delivery_is_shown_once_it_is_known(simulate):
    sim = simulate()
    sim.put("v", "s1", "s4")
    assert ("qos_flow_delivered_packets_total", "forward", "v") not in scrape(sim, True)
    sender = sim.net.sender("s1", "s4", 0.1)
    sim.run(5)
    sender.stop()
    sim.run(1.5)
    values = scrape(sim, True)
    assert values["qos_flow_delivered_packets_total", "forward", "v"] == len(sender.packets)
    assert values["qos_flow_measured_loss_ratio", "forward", "v"] == 0
    assert values["qos_flows_worst_measured_loss_ratio",] == 0
