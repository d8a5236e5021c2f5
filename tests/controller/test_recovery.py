import pytest

from qos_app.flows.provision.persistence import Stored
from qos_app.store.base import StoreError
from tests.controller.test_other_makes import writes


def talk(sim, src, dst):
    sim.net.hosts[src].resolve(sim.net.hosts[dst].ip)
    sim.run(0.1)


def test_a_restart_changes_no_rule(simulate):
    sim = simulate("trap")
    sim.put("a", "s1", "s6", protect=True, bandwidth_mbps=3, match={"protocol": "tcp"})
    sim.put("b", "s2", "s4", ipv6=True, max_hops=2)
    sim.call(sim.flows.configure_link(sim.link_id("s1", "s2"), base_cost=1.5))
    talk(sim, "s5", "s4")
    reserved, written = dict(sim.flows.reservations.reserved_bps), writes(sim)
    sim.restart()
    sim.run(10)
    assert writes(sim) == written
    assert [flow.state for flow in sim.flows.flows.values()] == ["active"] * 2
    assert (sim.flows.reservations.reserved_bps, sim.link("s1", "s2").base_cost) == (reserved, 1.5)


def test_no_flow_is_moved_while_a_slow_switch_is_still_reconnecting(simulate):
    sim = simulate()
    sim.admit("s1", "s4")
    sim.away.add("s2")
    sim.loop.call_later(7, sim.away.clear)
    sim.restart()
    sim.run(2)
    assert (sim.path("s1", "s4"), sim.kinds()["flow.moved"]) == (["s1", "s2", "s4"], 0)


@pytest.mark.parametrize("damage", ["cut", "silence", "switch"])
def test_what_broke_while_the_controller_was_dead_is_routed_round(simulate, damage):
    sim = simulate()
    flow_id = sim.admit("s1", "s4").id
    sim.kill()
    if damage == "switch":
        sim.away.add("s2")
    else:
        getattr(sim.net.link("s2", "s4"), damage)()
    sim.restart()
    sim.until(lambda: sim.flows.get(flow_id).state == "active", 1)
    assert sim.path("s1", "s4") == ["s1", "s3", "s4"]


@pytest.mark.parametrize("change", ["admit", "put", "move", "remove"])
def test_a_kill_at_any_point_loses_no_flow_and_leaves_none_half_installed(simulate, change):
    """The controller dies before its first write or rule, then before its second, and so on."""
    kills = 0
    while killed_during(simulate(seed=kills), change, kills):
        kills += 1
    assert kills >= 8


def killed_during(sim, change, point):
    """Returns False if the change was complete before this point."""
    wish = {"bandwidth_mbps": 2, "protect": change in ("admit", "remove")}
    running = [sim.put("steady", "s2", "s3", **wish)]
    if change != "admit":
        victim = sim.put("victim", "s1", "s4", max_delay_ms=40, **wish)
        running += [victim] * (change != "remove")

    def no_packet_is_lost():
        assert all(trace.delivered for flow in running for trace in sim.traces(flow))

    for switch in sim.net.switches.values():
        switch.on_change = no_packet_is_lost
    sim.changes_to_live = point
    request = sim.request("s1", "s4", max_delay_ms=10 if change == "put" else 40, **wish)
    if change == "move":
        sim.shape("s2", "s4", delay_ms=50)
        call = None
    else:
        work = (
            sim.flows.remove("victim") if change == "remove" else sim.flows.put("victim", request)
        )
        call = sim.loop.create_task(work)
    deadline = sim.loop.time() + 3
    sim.until(lambda: not sim.alive or sim.loop.time() > deadline)
    killed = not sim.alive
    acknowledged = call and call.done() and not call.cancelled() and call.exception() is None
    assert killed or (acknowledged if call else sim.kinds("victim")["flow.moved"])
    sim.restart()
    sim.run(2.5)

    flows = sim.flows.flows
    assert {flow.id for flow in running} <= flows.keys()
    if acknowledged:
        assert "victim" not in flows if change == "remove" else flows["victim"].request == request
    for flow in flows.values():
        assert flow.state == "active"
        for lsp, trace in zip(flow.lsps, sim.traces(flow), strict=True):
            assert trace.delivered
            assert trace.link_ids == [str(link) for link in lsp.primary.links]
    for flow_id in list(flows):
        running.clear()
        sim.call(sim.flows.remove(flow_id))
    assert (sim.flow_entries(), sim.flows.reservations.reserved_bps) == ({}, {})
    return killed


def vandalise(switch, how):
    ours = [rule for rule in switch.rules() if rule.cookie >> 32 & 1]
    if how == "reboot":
        switch.reboot()
    elif how == "delete":
        switch.remove_rule(ours[0])
    elif how == "edit":
        switch.edit_rule(ours[0], actions=[("output", 1)])
    elif how == "orphan":
        switch.add_rule({"in_port": 9}, [("output", 1)], cookie=0x5153 << 48)
    elif how == "meter":
        switch.set_meter(next(iter(switch.meters)), 1)
    else:
        switch.remove_group(next(iter(switch.groups)))


@pytest.mark.parametrize("how", ["reboot", "delete", "edit", "orphan", "meter", "group"])
def test_drift_is_repaired(simulate, how):
    sim = simulate()
    flow = sim.admit("s1", "s4", protect=True, bandwidth_mbps=2)
    before = sim.net.contents()
    vandalise(sim.net.switches["s1"], how)
    assert sim.net.contents() != before
    sim.until(lambda: sim.net.contents() == before and flow.state == "active", 10)


def test_other_applications_entries_are_untouched(simulate):
    def add_foreign_entries(net):
        switch = net.switches["s1"]
        switch.add_rule({}, [], priority=0, cookie=7)
        switch.add_rule({"eth_type": 0x0800, "ipv4_dst": "10.9.9.9"}, [], priority=40000)
        switch.set_meter(5, 100)

    sim = simulate(discover=False, prepare=add_foreign_entries).discover()
    sim.call(sim.flows.remove(sim.admit("s1", "s4", bandwidth_mbps=1).id))
    sim.restart()
    sim.run(10)
    switch = sim.net.switches["s1"]
    assert sorted(rule.cookie for rule in switch.rules() if rule.cookie >> 48 != 0x5153) == [0, 7]
    assert list(switch.meters) == [5]


def test_a_switch_that_comes_back_too_small_loses_its_flows_to_other_paths(simulate):
    sim = simulate()
    flow, switch = sim.admit("s1", "s4"), sim.net.switches["s2"]
    switch.remove_rule(next(rule for rule in switch.rules() if rule.cookie >> 32 & 1))
    switch.tables.max_rules = switch.tables.rule_count
    sim.until(lambda: all(trace.delivered for trace in sim.traces(flow)), 10)


@pytest.mark.parametrize("text", ["", "[]", '{"request": {"src": 1}}', '{"request": null}'])
def test_a_damaged_record_is_named(text):
    with pytest.raises(StoreError, match="flow/voice is damaged"):
        Stored.parse({"flow/voice": text})
