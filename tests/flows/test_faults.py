"""No wait is without end, and no fault leaves a flow in the wrong state."""

import pytest

from qos_app.controller.driver import Driver
from qos_app.network.links import LinkSettings
from qos_app.routing import RoutingError

SLOW, FAST = ["s1", "s2", "s4"], ["s1", "s3", "s4"]


def drop_packet_ins(sim, monkeypatch, name):
    """The switch goes on answering requests."""
    dpid, packet_in = sim.net.switches[name].dpid, Driver.packet_in
    monkeypatch.setattr(
        Driver, "packet_in", lambda self, *args: self._dpid == dpid or packet_in(self, *args)
    )


def test_a_restart_does_not_wait_for_ever_for_a_switch_that_sends_no_packet_ins(
    simulate, monkeypatch
):
    sim = simulate()
    flow_id = sim.admit("s1", "s4").id
    drop_packet_ins(sim, monkeypatch, "s2")
    sim.restart()
    sim.until(lambda: sim.flows.get(flow_id).state == "active", 5)
    assert sim.path("s1", "s4") == FAST


def test_a_flow_does_not_wait_for_ever_for_its_links_to_be_measured(simulate, monkeypatch):
    sim = simulate()
    flow = sim.admit("s1", "s4")
    sim.disconnect("s4")
    sim.run(1)
    drop_packet_ins(sim, monkeypatch, "s4")
    sim.away.clear()
    sim.run(10)
    assert (flow.state, "disconnected" in flow.reason) == ("down", False)
    monkeypatch.undo()
    sim.until(lambda: flow.state == "active", 10)


def shrink(sim, how, ends, capacity_mbps):
    """Lower a link's capacity in a way that no API call can refuse."""
    link = sim.link_id(*ends)
    if how == "running":
        sim.network.configure({link: LinkSettings(capacity_mbps=capacity_mbps)})
    else:
        sim.kill()
        sim.records[f"link/{link}"] = f'{{"capacity_mbps": {capacity_mbps}}}'
        sim.restart()


@pytest.mark.parametrize("how", ["running", "restart"])
def test_a_flow_leaves_a_link_that_has_become_too_small(simulate, how):
    sim = simulate()
    sim.put("f", "s1", "s4", bandwidth_mbps=15)
    shrink(sim, how, ("s1", "s2"), 10)
    sim.until(lambda: sim.path("s1", "s4") == FAST and sim.flows.get("f").state == "active", 1)
    assert sim.path("s4", "s1") == SLOW[::-1]


@pytest.mark.parametrize("how", ["running", "restart"])
def test_flows_that_cannot_leave_an_overbooked_link_say_so(simulate, how):
    sim = simulate()
    for port in (1, 2):
        match = {"protocol": "udp", "dst_port": port}
        sim.put(f"f{port}", "s1", "s2", bandwidth_mbps=8, max_hops=1, match=match)
    shrink(sim, how, ("s1", "s2"), 10)
    sim.run(3)
    reason = "link s1 to s2 has 10 Mbit/s, and flows have reserved 16"
    assert {(f.state, f.reason) for f in sim.flows.flows.values()} == {("degraded", reason)}
    sim.call(sim.flows.remove("f1"))
    sim.until(lambda: sim.flows.get("f2").state == "active", 2)


def test_a_backup_that_has_become_too_small_is_no_protection(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s4", bandwidth_mbps=15, protect=True)
    shrink(sim, "running", ("s1", "s3"), 10)
    sim.until(lambda: not flow.protected, 2)
    assert (flow.state, sim.path("s1", "s4")) == ("active", SLOW)


def test_a_flow_is_repaired_when_dp_refuses_the_query(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s4", algorithm="dp", max_loss=0.5)
    sim.shape("s1", "s3", loss=0.1)
    sim.until(lambda: sim.link("s1", "s3").loss > 0, 60)
    sim.net.link("s2", "s4").cut()
    sim.until(lambda: (sim.path("s1", "s4"), flow.state) == (FAST, "active"), 1)


@pytest.mark.parametrize("error", [RoutingError("unsuitable"), MemoryError()])
@pytest.mark.parametrize("protect", [False, True])
def test_a_flow_is_repaired_however_its_algorithm_fails(simulate, monkeypatch, error, protect):
    sim = simulate()
    flow = sim.admit("s1", "s4", algorithm="larac", max_delay_ms=50, protect=protect)
    pool = type(sim.node._solver)

    async def find(self, graph, query, reverse, find=pool.find):
        if query.algorithm != "auto":
            raise error
        return await find(self, graph, query, reverse)

    monkeypatch.setattr(pool, "find", find)
    sim.net.link("s2", "s4").cut()
    sim.until(lambda: sim.kinds(flow.id)["flow.moved"], 1)
    assert (sim.path("s1", "s4"), flow.state) == (FAST, "active")


@pytest.mark.parametrize("is_new", [False, True])
def test_a_link_that_fails_during_a_change_is_left_without_waiting_for_a_sweep(
    simulate, monkeypatch, is_new
):
    sim = simulate()
    if not is_new:
        sim.put("f", "s1", "s4")
    sim.slow_control(5)
    sim.run(0.1)
    monkeypatch.setattr(type(sim.flows.rerouter), "tick", lambda _: None)
    sim.loop.call_later(0.003, sim.net.link("s2", "s4").cut)
    flow = sim.put("f", "s1", "s4", max_hops=2, bandwidth_mbps=1)
    assert flow.state != "active" or sim.path("s1", "s4")
    sim.until(lambda: (sim.path("s1", "s4"), flow.state) == (FAST, "active"), 0.15)
