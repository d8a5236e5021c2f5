"""A switch is judged by packets when it connects, and used for what it can do."""

from functools import partial

import pytest

from qos_app.flows.errors import Refusal
from tests.controller.lan import resolves, send
from tests.model import multipart, spec
from tests.model.bofuss import answers, never_matches, refuses
from tests.model.match import FIELDS
from tests.model.spec import Error, Type


def with_s2(simulate, *changes):
    return simulate(prepare=lambda net: [change(net.switches["s2"]) for change in changes])


def lacks(sim, dpid=2):
    return {ability.value: why for ability, why in sim.network.switches[dpid].profile.lacks.items()}


def dead(name):
    return partial(never_matches, is_dead=lambda match: name in match)


def masked(name):
    return lambda match: isinstance(match.get(name), tuple)


def ignores_packets_for_its_tables(switch):
    def forget(switch, kind, body):
        switch.sends_packet_ins = (
            kind != Type.PACKET_OUT or spec.TABLE.to_bytes(4, "big") not in body
        )

    switch.on_message = forget


@pytest.mark.parametrize("priority", [0, 0xFFFE, 0xFFFF])
def test_the_check_reaches_no_port_and_leaves_nothing_whatever_else_is_in_the_tables(
    simulate, priority
):
    sent = []

    def floods(switch):
        switch.add_rule({"eth_type": 0x0800}, [("output", spec.FLOOD)], priority=priority)
        for port in switch.ports.values():
            transmit = port.transmit
            port.transmit = lambda frame, queue, on=transmit: (sent.append(frame), on(frame, queue))

    sim = with_s2(simulate, floods)
    assert sent
    assert not [frame for frame in sent if frame[6:9].hex() == "025154"]
    assert (lacks(sim), sim.network.switches[2].profile.checked) == ({}, priority == 0)
    switch = sim.net.switches["s2"]
    assert [rule.cookie for rule in switch.rules() if rule.priority >= 0xFFFE] in ([], [0])
    assert not switch.groups


@pytest.mark.parametrize(
    ("is_lacking", "ability"),
    [
        (lambda match: match.get("vlan_vid", 0) > 0x1000, "vlans"),
        (lambda match: match.get("vlan_vid") == 0x1000, "priority_tags"),
        (lambda match: "ipv6_dst" in match, "ipv6"),
        (lambda match: "sctp_dst" in match, "sctp"),
        (lambda match: "arp_spa" in match, "arp_sender"),
        (lambda match: "ip_dscp" in match, "flows"),
        (masked("ipv4_dst"), "prefixes"),
    ],
)
@pytest.mark.parametrize("how", ["refuses", "never matches"])
def test_what_a_switch_lacks_is_named_and_its_ordinary_traffic_passes(
    simulate, is_lacking, ability, how
):
    refusing = partial(refuses, is_refused=is_lacking, error=Error.BAD_FIELD)
    sim = with_s2(
        simulate, refusing if how == "refuses" else partial(never_matches, is_dead=is_lacking)
    )
    assert list(lacks(sim)) == [ability]
    assert ("refuses" if how == "refuses" else "a test packet") in lacks(sim)[ability]
    src, dst = sim.net.hosts["s2"], sim.net.hosts["s3"]
    assert resolves(sim, src, dst.ip) == resolves(sim, src, dst.ip6) == dst.mac
    assert send(sim, src, dst)
    assert send(sim, dst, src, ipv6=True)
    assert not sim.kinds().keys() & {"switch.error", "switch.fault", "switch.repaired"}


def test_a_flow_that_a_switch_cannot_match_is_refused_and_others_are_not(simulate):
    sim = with_s2(simulate, dead("sctp_dst"))
    sctp = {"protocol": "sctp", "dst_port": 3868}
    with pytest.raises(Refusal, match="Switch s2 cannot match SCTP ports"):
        sim.admit("s2", "s3", match=sctp)
    for flow in sim.admit("s2", "s3"), sim.admit("s1", "s4", match=sctp):
        assert [trace.delivered for trace in sim.traces(flow)] == [True, True]


def test_flows_go_round_a_switch_that_cannot_relabel(simulate):
    sim = with_s2(simulate, dead("ip_dscp"))
    assert [s.name for s in sim.traces(sim.admit("s1", "s4"))[0].switches] == ["s1", "s3", "s4"]
    with pytest.raises(Refusal, match="only ordinary traffic"):
        sim.admit("s1", "s2", bidirectional=False)


def test_a_switch_that_cannot_forward_is_listed_and_left_out(simulate):
    sim = simulate()
    broken = sim.net.add_switch("s5", 5)
    never_matches(broken, lambda match: match.get("vlan_vid") == 0)
    sim.net.add_link("s1", "s5")
    sim.until(lambda: sim.network.is_connected(5))
    sim.run(5)
    assert (list(lacks(sim, 5)), broken.rules(), len(sim.network.links)) == (["forwarding"], [], 8)
    assert not sim.kinds()["switch.disconnected"]


def test_groups_that_are_claimed_and_do_not_work_are_not_used(simulate):
    def drops_in_groups(switch):
        group_mod = switch.tables.group_mod
        switch.tables.group_mod = lambda body: group_mod(body[:8])  # without its buckets

    sim = with_s2(simulate, drops_in_groups)
    assert (list(lacks(sim)), sim.network.switches[2].has_groups) == (["fast_failover"], False)


def test_table_features_decide_only_where_packets_cannot(simulate):
    def claims_no_sctp(switch):
        listed = [name for name in FIELDS if not name.startswith("sctp")]
        features = partial(multipart.table_features, switch, matches=listed)
        answers(switch, multipart.TABLE_FEATURES, lambda _, request: features(request))

    assert lacks(with_s2(simulate, claims_no_sctp)) == {}
    sim = with_s2(simulate, claims_no_sctp, ignores_packets_for_its_tables)
    assert lacks(sim) == {"sctp": "the features of table 1 do not list it"}
    assert not sim.network.switches[2].profile.checked
