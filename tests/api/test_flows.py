import json
import socket

import pytest

from qos_app.api.client import ApiError
from tests.api.scene import BOUND_MS, CHEAP, FAST, PAIR, cut, problem, request
from tests.support import wait_for


def test_an_admitted_flow_reads_back_and_is_on_the_switches(rig, http):
    answer = http.post(
        "/v1/flows", json=request(5004, name="voice", max_delay_ms=BOUND_MS, max_hops=3)
    )
    assert answer.status_code == 201
    flow = http.get(answer.headers["location"]).json()
    assert (flow["id"], flow["state"]) == (answer.json()["id"], "active")
    assert flow["request"]["name"] == "voice"
    forward, reverse = flow["forward"], flow["reverse"]
    assert forward["switches"] == FAST == reverse["switches"][::-1]
    assert forward["links"] == rig.trace("s1", "s4").link_ids
    assert (forward["cost"], forward["status"]) == (20, "optimal")
    worst = max(forward["delay_ms"], reverse["delay_ms"])
    assert flow["margin"] == {"delay_ms": BOUND_MS - worst, "hops": 1}
    assert [event["kind"] for event in flow["history"]] == ["flow.admitted"]


def test_put_creates_then_repeats_then_changes(http):
    assert http.put("/v1/flows/voice", json=request()).status_code == 201
    again = http.put("/v1/flows/voice", json=request())
    assert (again.status_code, again.json()["forward"]["switches"]) == (200, CHEAP)
    changed = http.put("/v1/flows/voice", json=request(max_delay_ms=BOUND_MS))
    assert (changed.status_code, changed.json()["forward"]["switches"]) == (200, FAST)


def test_a_removed_flow_is_gone(http):
    http.put("/v1/flows/voice", json=request())
    assert http.delete("/v1/flows/voice").status_code == 204
    problem(http.get("/v1/flows/voice"), 404, "unknown_flow")
    problem(http.delete("/v1/flows/voice"), 404, "unknown_flow")


def test_a_refusal_has_the_best_value_and_a_suggestion_and_changes_nothing(http):
    refusal = problem(
        http.post("/v1/flows", json=request(max_delay_ms=1)), 409, "delay_unreachable"
    )
    assert 1 < refusal["best"]["delay_ms"] < refusal["suggestion"]["max_delay_ms"] < BOUND_MS
    assert http.get("/v1/flows").json() == {"items": [], "next": None}


def test_a_preview_shows_path_and_backup_and_installs_nothing(rig):
    preview = rig.api.post("/v1/paths", request(protect=True, bidirectional=False))
    assert preview["forward"]["switches"] == CHEAP
    assert preview["forward"]["backup"]["switches"] == FAST
    assert preview["reverse"] is None
    assert rig.api.items("/v1/flows") == []


def test_with_an_id_a_preview_is_a_dry_run_of_that_put(http):
    http.put("/v1/flows/voice", json=request())
    assert http.post("/v1/paths", json=request()).status_code == 200
    problem(http.post("/v1/paths?id=other", json=request()), 409, "duplicate_flow")
    change = http.post("/v1/paths?id=voice", json=request(max_delay_ms=BOUND_MS))
    assert change.json()["forward"]["switches"] == FAST
    later = http.post("/v1/paths?id=voice", json=request(max_hops=0, starts_at=4e9))
    assert (later.status_code, later.json()["forward"]) == (200, None)
    assert http.get("/v1/flows/voice").json()["forward"]["switches"] == CHEAP


def test_in_a_batch_the_higher_priority_gets_the_bandwidth(rig):
    items = [request(n + 1, bandwidth_mbps=15, max_delay_ms=BOUND_MS, priority=n) for n in (0, 7)]
    results = rig.api.post("/v1/flows/batch", {"items": items})["items"]
    assert [result["status"] for result in results] == [409, 201]


def test_the_frontier_is_fastest_first(rig):
    def whole():
        paths = rig.api.post("/v1/frontier", request())["items"]
        return paths[0]["status"] == "optimal" and paths  # a first call may go on compiling

    paths = wait_for(whole, "the whole frontier", timeout=120)
    assert [(path["switches"], path["cost"]) for path in paths] == [(FAST, 20), (CHEAP, 2)]


def test_a_flow_with_no_path_has_no_delay_and_no_margin(rig):
    rig.api.put("/v1/flows/voice", request(max_delay_ms=999))
    cut(rig, ("s1", "s2"), ("s1", "s3"))
    (flow,) = wait_for(lambda: rig.api.items("/v1/flows?state=down"), "the flow to be down")
    assert flow["reason"]
    assert flow["margin"] == {"delay_ms": None}
    counts = {"active": 0, "degraded": 0, "down": 1, "scheduled": 0}
    assert rig.api.get("/v1/summary")["flows"] == counts


@pytest.mark.parametrize(
    ("body", "field", "words"),
    [
        ({"src": "10.0.0.1"}, "dst", "required"),
        (request(max_delay=5), "max_delay", "did you mean max_delay_ms?"),
        (request(dst_port=5), "dst_port", "does not belong here"),
        (request(max_delay_ms="5"), "max_delay_ms", "number"),
        (request(max_delay_ms=True), "max_delay_ms", "number"),
        (request(max_loss=5), "max_loss", "less than or equal to 1"),
        (request(src="10.0.0.256"), "src", "not an IPv4 or IPv6 address"),
        (request(match={"dst_port": 80}), "match.dst_port", "needs protocol"),
        (request(via=["s2"]), "via.0", "pattern"),
        ([PAIR], "body", "JSON object"),
    ],
)
def test_a_malformed_request_names_its_field(http, body, field, words):
    fault = problem(http.post("/v1/flows", json=body), 422, "invalid_request")
    assert fault["field"] == field
    assert words in fault["detail"]


def test_an_id_that_could_not_be_read_back_is_refused(http):
    assert problem(http.put("/v1/flows/a b", json=PAIR), 422, "invalid_request")["field"] == "id"


def test_each_item_of_a_batch_has_its_own_result(rig):
    rig.api.put("/v1/flows/old", request(1))
    items = [
        request(1, id="old", name="renamed"),
        request(2, id="new"),
        request(3),
        request(4, max_delay_ms=0),
        request(5, max_loss=2),
        request(6, id="new"),
        "nonsense",
    ]
    results = rig.api.post("/v1/flows/batch", {"items": items})["items"]
    assert [result["status"] for result in results] == [200, 201, 201, 409, 422, 422, 422]
    assert [result["problem"]["field"] for result in results[4:]] == ["max_loss", "id", "body"]
    assert "id" not in results[1]["flow"]["request"]
    ids = {flow["id"] for flow in rig.api.items("/v1/flows")}
    assert ids == {"old", "new", results[2]["flow"]["id"]}


def test_a_repeated_batch_changes_nothing(rig):
    batch = {"items": [request(1, id="voice")]}
    rig.api.post("/v1/flows/batch", batch)
    assert rig.api.post("/v1/flows/batch", batch)["items"][0]["status"] == 200
    assert len(rig.api.get("/v1/flows/voice")["history"]) == 1


def test_a_batch_holds_a_thousand_items_and_no_more(http):
    assert len(http.post("/v1/flows/batch", json={"items": [{}] * 1000}).json()["items"]) == 1000
    problem(http.post("/v1/flows/batch", json={"items": [{}] * 1001}), 422, "too_many_items")


def test_pages_skip_nothing_when_flows_go_in_between(rig):
    ids = [f"f{n}" for n in range(1, 8)]
    items = [request(port, id=id_, name="Voice") for port, id_ in enumerate(ids, 1)]
    rig.api.post("/v1/flows/batch", {"items": [*items, request(99, id="other")]})
    first = rig.api.get("/v1/flows?limit=3&q=voice")
    rig.api.delete("/v1/flows/f1")
    rig.api.delete("/v1/flows/f3")
    assert [flow["id"] for flow in first["items"] + rig.api.items(first["next"])] == ids


def test_reoptimizing_moves_only_the_flows_named(rig, http):
    for port, id_ in enumerate("ab", 1):
        link = rig.api.put(f"/v1/flows/{id_}", request(port))["forward"]["links"][0]
    rig.api.patch(f"/v1/links/{link}", {"base_cost": 500})
    assert rig.api.post("/v1/flows/reoptimize", {"ids": ["a"]}) == {"moved": ["a"]}
    assert rig.api.get("/v1/flows/a")["forward"]["switches"] == FAST
    assert http.post("/v1/flows/reoptimize").json() == {"moved": ["b"]}
    with pytest.raises(ApiError, match="no flow c"):
        rig.api.post("/v1/flows/reoptimize", {"ids": ["c"]})


def test_an_admission_is_finished_though_its_caller_hangs_up(rig):
    far, near = (rig.network.switches[name] for name in ("s4", "s2"))
    rules = rig.call(lambda: len(near.rules()))
    body = json.dumps(request())
    head = "PUT /v1/flows/left HTTP/1.1\r\nContent-Type: application/json\r\nContent-Length:"
    rig.call(far.freeze)
    with socket.create_connection(("127.0.0.1", rig.controller.api_port)) as caller:
        caller.sendall(f"{head} {len(body)}\r\n\r\n{body}".encode())
        wait_for(lambda: rig.call(lambda: len(near.rules())) > rules, "the install to begin")
    assert rig.api.items("/v1/flows") == []
    rig.call(far.thaw)
    (flow,) = wait_for(lambda: rig.api.items("/v1/flows"), "the flow")
    assert flow["state"] == "active"
