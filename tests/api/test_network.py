import pytest

from qos_app.api.client import ApiError
from tests.api.scene import CHEAP, FAST, S1, S2, S4, cut, problem, request
from tests.model.spec import Type
from tests.support import wait_for


@pytest.fixture
def link(rig):
    return f"/v1/links/{rig.network.link('s1', 's2').id}"


def test_switches_and_hosts_are_listed_with_their_places(rig):
    switches = rig.api.items("/v1/switches?limit=3")
    assert [switch["name"] for switch in switches] == ["s1", "s2", "s3", "s4"]
    assert [port["role"] for port in switches[0]["ports"]] == ["edge", "trunk", "trunk"]
    host = rig.api.items("/v1/hosts?limit=1")[-1]
    assert (host["dpid"], host["port"]) == (S4, 1)
    assert {"10.0.0.4", "fd00::4"} <= set(host["addresses"])


def test_a_link_shows_what_is_measured_configured_and_reserved(rig, link):
    rig.api.post("/v1/flows", request(bandwidth_mbps=5))
    shown = rig.api.get(link)
    assert (shown["src"], shown["dst"]) == ({"dpid": S1, "port": 2}, {"dpid": S2, "port": 2})
    assert 50 < shown["delay_ms"] < 200
    assert (shown["base_cost"], shown["capacity_mbps"], shown["reserved_mbps"]) == (1, 20, 5)


def test_a_patch_changes_one_value_of_one_direction(rig, link):
    changed = rig.api.patch(link, {"base_cost": 7})
    assert (changed["base_cost"], changed["capacity_mbps"], changed["drained"]) == (7, 20, False)
    assert rig.api.get(f"/v1/links/{rig.network.link('s2', 's1').id}")["base_cost"] == 1


def test_a_hosts_port_takes_a_capacity_and_a_refusal_names_the_port(rig):
    port = f"/v1/switches/{S4}/ports/1"
    shown = rig.api.patch(port, {"capacity_mbps": 3})
    assert (shown["capacity_mbps"], shown["capacity_assumed"]) == (3, False)
    with pytest.raises(ApiError) as refused:
        rig.api.post("/v1/flows", request(bandwidth_mbps=5))
    assert refused.value.problem["port"] == f"{S4}:1"
    assert rig.api.patch(port, {"capacity_mbps": None})["capacity_mbps"] == 10_000
    for number, reason in ((2, "not_a_host_port"), (99, "unknown_port")):
        with pytest.raises(ApiError) as refused:
            rig.api.patch(f"/v1/switches/{S4}/ports/{number}", {"capacity_mbps": 3})
        assert refused.value.problem["reason"] == reason


def test_queues_can_be_declared_and_returned_to_what_the_switch_lists(rig, link):
    shown = rig.api.patch(link, {"queues": [0]})
    assert (shown["queues"], shown["has_priority"]) == ([0], False)
    assert not shown["capacity_assumed"]
    rig.api.patch(link, {"queues": None})
    wait_for(lambda: rig.api.get(link)["queues"] == [0, 1], "a probe to pass through queue 1")


def test_a_switch_shows_the_errors_that_it_has_sent(rig):
    [connection] = rig.network.switches["s1"].connections
    rig.call(connection.send, Type.ERROR, bytes([0, 5, 0, 1, 4, Type.FLOW_MOD]))
    [error] = wait_for(lambda: rig.api.items("/v1/switches")[0]["errors"], "the error")
    assert (error["detail"], error["count"]) == ("refused a rule: its flow table is full", 1)


@pytest.mark.parametrize(
    "change", [{"base_cost": -1}, {"drained": None}, {"delay_ms": 1}, {"queues": [5]}]
)
def test_a_bad_patch_names_its_field(http, link, change):
    field = problem(http.patch(link, json=change), 422, "invalid_request")["field"]
    assert field.partition(".")[0] in change


def test_a_drained_link_is_left_by_the_flows_that_can_leave(rig, link):
    rig.api.put("/v1/flows/free", request(1))
    rig.api.put("/v1/flows/tied", request(2, avoid_switches=[FAST[1]]))
    drained = rig.api.patch(link, {"drained": True})
    (stuck,) = rig.api.items(f"/v1/flows?link={drained['id']}")
    assert (stuck["id"], stuck["forward"]["switches"]) == ("tied", CHEAP)
    assert rig.api.get("/v1/flows/free")["forward"]["switches"] == FAST


def test_a_cable_can_be_undrained_while_it_is_unplugged(rig, http, link):
    rig.api.patch(link, {"drained": True})
    cut(rig, ("s1", "s2"))
    assert http.patch(link, json={"drained": False}).status_code == 204
    rig.call(rig.network.link("s1", "s2").restore)
    rig.wait_ready()
    assert not any(each["drained"] for each in rig.api.items("/v1/links"))


def test_only_a_known_switch_is_drained_and_only_when_that_is_asked(rig, http):
    problem(http.patch(f"/v1/switches/{'f' * 16}", json={"drained": True}), 404, "unknown_switch")
    for body in ({}, {"drained": "yes"}, {"drained": True, "base_cost": 1}):
        assert http.patch(f"/v1/switches/{S1}", json=body).status_code == 422
    assert not any(each["drained"] for each in rig.api.items("/v1/switches"))


def test_only_live_links_are_known(rig, http, link):
    cut(rig, ("s1", "s2"))
    assert len(rig.api.items("/v1/links")) == 6
    problem(http.get(link), 404, "unknown_link")
    for path in (f"/v1/links/{S1}:9-{S2}:9", "/v1/links/nonsense"):
        problem(http.get(path), 404, "unknown_link")
        problem(http.patch(path, json={"base_cost": 1}), 404, "unknown_link")
