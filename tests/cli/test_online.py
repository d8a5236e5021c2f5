import json
import re
import shlex
import subprocess
import sys
import time

import pytest
from typer.testing import CliRunner

from qos_app.api.client import Client
from qos_app.cli import build_app
from qos_app.topology import load_topology
from tests.api.scene import BOUND_MS, CHEAP, FAST, PAIR, S1, diamond_graph, left_clean, request
from tests.model.process import is_listening
from tests.model.rig import Rig
from tests.support import free_port, wait_for

QOS = [sys.executable, "-m", "qos_app.cli"]


@pytest.fixture(scope="module")
def diamond(tmp_path_factory):
    # So small that an import has to split its batches.
    with Rig(
        diamond_graph(),
        tmp_path_factory.mktemp("rig"),
        env={"QOS_MAX_BODY_BYTES": 1024},
        prepare=lambda net: net.set_queues(0, 1, 2, 3, 4),
    ) as rig:
        yield rig


@pytest.fixture
def api(diamond):
    with left_clean(diamond):
        yield diamond.api


@pytest.fixture
def qos(api):
    def run(line, code=0, **options):
        env = {"QOS_API_URL": api.url}
        result = CliRunner().invoke(build_app(), shlex.split(line), env=env, **options)
        assert result.exit_code == code, (result.output, result.exception)
        return result

    return run


def requests(api):
    return {flow["id"]: flow["request"] for flow in api.items("/v1/flows")}


def test_add_sends_every_option_in_the_apis_units(qos, api):
    bounds = (
        "--max-delay 0.5s --max-jitter 500000us --max-loss 20% --max-hops 4 --bandwidth 500kbps"
    )
    packets = "--protocol udp --src-port 1 --dst-port 2-9 --dscp 26 --vlan 0 --burst 3000 --one-way"
    link = api.items("/v1/links")[0]["id"]
    path = f"--via s3 --avoid 2 --avoid-link {link} --minimize delay"
    output = qos(f"flow add 10.0.0.1 s4 {bounds} {packets} {path} --id v --name Voice").stdout
    assert "s1 > s3 > s4" in output
    assert requests(api)["v"] == PAIR | {
        "name": "Voice",
        "match": {"protocol": "udp", "src_port": 1, "dst_port": "2-9", "dscp": 26, "vlan": 0},
        "src_gateway": None,
        "dst_gateway": None,
        "burst_bytes": 3000,
        "max_delay_ms": 500,
        "max_jitter_ms": 500,
        "max_loss": 0.2,
        "max_hops": 4,
        "bandwidth_mbps": 0.5,
        "minimize": "delay",
        "algorithm": "auto",
        "bidirectional": False,
        "protect": False,
        "via": [FAST[1]],
        "avoid_switches": [CHEAP[1]],
        "avoid_links": [link],
        "guarantee": False,
        "diversity": "link",
        "priority": 0,
        "starts_at": None,
        "ends_at": None,
    }


def test_a_dry_run_names_the_flow_that_a_priority_then_displaces(qos, api):
    qos("flow add s1 s4 --bandwidth 15 --via s3 --id bulk")
    urgent = "flow add s1 s4 --bandwidth 15 --via s3 --protocol udp --priority 3 --id urgent"
    assert "Displaces bulk" in qos(f"{urgent} --dry-run").stdout
    assert "--priority 3" in qos(urgent).stdout
    assert "down: displaced by flow urgent" in qos("flow show bulk").stdout
    assert api.get("/v1/flows/bulk")["displaced_by"] == "urgent"
    assert "no path to trace" in qos("flow trace bulk", 1).stderr


def test_show_puts_the_measured_delay_the_worst_case_and_the_bound_on_one_line(qos, api):
    qos("flow add s1 s4 --protocol udp --bandwidth 1 --max-delay 900 --guarantee --id v")
    output = qos("flow show v").stdout
    line = r"median ([\d.]+) ms, 95% [\d.]+ ms, worst case ([\d.]+) ms, bound 900.00 ms"
    assert [float(usual) < float(worst) <= 900 for usual, worst in re.findall(line, output)] == [
        True
    ] * 2
    assert "--guarantee" in output
    assert "worst case none, bound none" in qos("flow add s1 s4").stdout


@pytest.mark.parametrize(
    "flags",
    [
        "--max-delay 0.5s --max-loss 20% --bandwidth 1 --burst 3000 --protect --priority 2",
        "--diversity node --minimize delay --algorithm least-delay",
        "--via s3 --avoid s2 --avoid-link {link} --one-way",
    ],
)
def test_the_request_line_of_show_makes_the_same_request_again(qos, api, flags):
    qos(f"flow add s1 s4 --id v {flags}".format(link=api.items("/v1/links")[0]["id"]))
    asked = requests(api)
    [shown] = re.findall(r"^Request +(.*)", qos("flow show v").stdout, re.M)
    qos(f"flow add s1 s4 --id v {shown}")
    assert requests(api) == asked


def test_times_are_taken_as_people_write_them(qos, api):
    before = time.time()
    qos("flow add s1 s4 --starts-at +1h --ends-at 2100-01-01T01:00+01:00 --id later")
    asked = requests(api)["later"]
    assert before + 3600 <= asked["starts_at"] <= time.time() + 3600
    assert asked["ends_at"] == 4102444800
    assert "later" in qos("flow list --state scheduled").stdout
    assert "not a time" in qos("flow add s1 s4 --ends-at tomorrow", 2).stderr
    assert "has passed" in qos("flow add s1 s3 --ends-at 1000", 2).stderr


def test_risk_groups_are_set_on_a_cable_and_kept_apart(qos, api):
    for far in ("s2", "s3"):
        qos(f"links set s1 {far} --srlg duct")
    try:
        assert qos("links").stdout.count("srlgs=duct") == 4
        refusal = qos("flow add s1 s4 --diversity srlg", 1).stderr
        assert "admitted with --diversity link" in refusal
    finally:
        for far in ("s2", "s3"):
            qos(f"links set s1 {far} --reset")
    assert "backup" in qos("flow add s1 s4 --diversity srlg").stdout


def test_a_trace_shows_where_another_application_drops_the_packets(qos, diamond):
    qos("flow add s1 s4 --id v")
    assert qos("flow trace v").stdout.count("delivered, as intended") == 2
    switch = diamond.network.switches["s2"]
    diamond.call(switch.add_rule, {"eth_type": 0x0800}, priority=9000, cookie=7)
    try:
        output = qos("flow trace v", 1).stdout
    finally:
        diamond.call(switch.remove_rule, *diamond.call(switch.rules, 0, 7, 2**64 - 1))
    rows = [line.split() for line in output.splitlines()]
    assert rows[3][:3] == ["1", "s2", "s2"] and rows[3][-1] == "0x7"
    assert rows[4][:3] == ["2", "-", "s4"]
    assert "Switch s2 drops it." in output


def test_add_takes_prefixes_behind_gateways(qos):
    output = qos("flow add 10.1.0.0/16 192.0.2.7 --src-gateway s1 --dst-gateway 10.0.0.4").stdout
    assert "10.1.0.0/16 (behind 10.0.0.1) <-> 192.0.2.7 (behind 10.0.0.4)" in output
    assert "src is a prefix" in qos("flow add 10.1.0.0/16 s4", 2).stderr


def test_a_dry_run_installs_nothing(qos, api):
    assert "backup  s1 > s3 > s4" in qos("flow add s1 s4 --protect --dry-run --id v").stdout
    assert requests(api) == {}


def test_a_refusal_exits_with_1_and_gives_flags_that_work(qos):
    message = qos("flow add s1 s4 --max-hops 1 --bandwidth 1Gbps", 1).stderr
    assert "[bandwidth_unavailable]" in message
    qos("flow add s1 s4 " + message.partition("It would be admitted with ")[2])


def test_a_refusal_is_json_when_json_is_asked_for(qos):
    problem = json.loads(qos("flow add s1 s4 --max-hops 1 --json", 1).stdout)
    assert problem["best"] == {"hops": 2}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("flow add 10.0.0 s4", '"10.0.0" is not an IP address'),
        ("flow add s1 s4 --via s33", "did you mean s3?"),
        ("flow add s1 s4 --dst-port 80", "needs protocol"),
        ("flow add s1 s4 --id ''", "not a flow's id"),
        ("flow show a/b", "not a flow's id"),
        ("flow show nope", "no flow nope"),
        ("flow list --state up", "'active', 'degraded' or 'down'"),
        ("flow import missing.json", "No such file"),
        ("links set s1 s4 --cost 1", "no link from s1 to s4"),
        ("links set s1 --cost 1", "name two switches"),
        ("links set s1 s2", "--capacity or --reset"),
        ("links --url 127.0.0.1:1 drain s1 s2", "after `drain`"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(qos, line, words):
    assert words in qos(line, 2).stderr


def test_a_bad_flag_of_the_controller_exits_with_2_and_names_its_setting():
    command = [*QOS, "controller", "--api-port", "70000"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "QOS_API_PORT" in done.stderr


def test_an_absent_controller_exits_with_4(qos):
    assert "Connection refused" in qos(f"hosts --url 127.0.0.1:{free_port()}", 4).stderr


def test_list_and_show_print_names_as_plain_text(qos, api):
    api.put("/v1/flows/v", request(name="a\x1b]0;title\x07\nb", max_delay_ms=BOUND_MS))
    listed, shown = qos("flow list").stdout, qos("flow show v").stdout
    assert listed.splitlines()[1].split()[:4] == ["v", "active", "10.0.0.1", "10.0.0.4"]
    assert all(r"a\x1b]0;title\x07\nb" in text for text in (listed, shown))
    assert "margin" in shown
    assert "admitted: s1 > s3 > s4" in shown


def test_rm_removes_all_or_none(qos, api):
    api.put("/v1/flows/a", request(1))
    api.put("/v1/flows/b", request(2))
    qos("flow rm a typo", 2)
    assert len(requests(api)) == 2
    qos("flow rm a b a")
    assert requests(api) == {}


def test_the_network_is_listed_by_name(qos):
    assert qos("switches").stdout.splitlines()[1].split()[:3] == [S1, "s1", "3"]
    assert qos("hosts").stdout.splitlines()[4].split()[1:4] == ["s4", "1", "10.0.0.4"]
    assert qos("links").stdout.splitlines()[1].split()[:2] == ["s1", "s2"]
    assert len(json.loads(qos("links --json").stdout)["items"]) == 8


def test_a_more_expensive_link_is_left_on_reoptimize(qos, api):
    qos("flow add s1 s4 --id v")
    assert "base cost 99, capacity 1000" in qos("links set s1 s2 --cost 99 --capacity 1G").stdout
    assert qos("flow reoptimize").stdout == "Moved v.\n"
    assert api.get("/v1/flows/v")["forward"]["switches"] == FAST
    assert "base cost 1, capacity 20 Mbps" in qos("links set s1 s2 --reset").stdout


def test_drain_names_the_flows_that_cannot_leave(qos):
    qos("flow add s1 s4 --id tied --avoid s2")
    assert "no flow uses it" in qos("links drain s1 s2").stdout
    qos("links undrain s2 s1")
    assert "drained" not in qos("links").stdout
    assert "no other path: tied" in qos("links drain s1 s3", 1).stderr


def test_a_switch_is_drained_as_a_whole(qos):
    qos("flow add s1 s4 --id free")
    assert "no flow uses its links" in qos("switches drain s2").stdout
    assert (qos("switches").stdout.count("drained"), qos("links").stdout.count("drained")) == (1, 4)
    assert "while its switch is" in qos("links undrain s1 s2", 1).stderr
    assert "no other path: free" in qos("switches drain s3", 1).stderr
    for switch in ("s2", "s3"):
        qos(f"switches undrain {switch}")
    assert "drained" not in qos("switches").stdout + qos("links").stdout


def test_export_and_import_restore_every_flow_and_can_be_repeated(qos, api, tmp_path):
    for port in range(1, 13):
        api.put(f"/v1/flows/f{port}", request(port, name="Zürich", max_loss=1, bandwidth_mbps=0))
    before, file = requests(api), tmp_path / "flows.json"
    qos(f"flow export {file}")
    assert [item["id"] for item in json.loads(file.read_bytes())["items"]][:3] == ["f1", "f2", "f3"]
    qos("flow rm " + " ".join(before))
    assert qos(f"flow import {file}").stdout == "12 created, 0 updated, 0 refused.\n"
    listed = qos("flow list --json").stdout
    assert qos("flow import -", input=listed).stdout == "0 created, 12 updated, 0 refused.\n"
    assert requests(api) == before


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_import_reads_what_windows_writes(qos, api, encoding):
    text = json.dumps([request(id="v", name="Zürich")], ensure_ascii=False)
    qos("flow import -", input=text.encode(encoding))
    assert requests(api)["v"]["name"] == "Zürich"


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (b'{"src": "10.0.0.1"}', "item 2: dst: field required"),
        (json.dumps(request(2, id="a")).encode(), "item 2 (a): id: an earlier item has this id"),
        (b'{"src": "1", "src": "2"}', '"src" stands twice'),
        (b'{"name": "Z\xfcrich"}', "line 2: not UTF-8"),
        (b"{'src'}", "line 2 column 2: not JSON"),
        (b"[" * 100_000, "nested too deeply"),
    ],
    ids=range(6),
)
def test_a_faulty_file_imports_nothing(qos, api, second, words):
    data = b"[%b,\n%b]" % (json.dumps(request(1, id="a")).encode(), second)
    assert words in qos("flow import -", 2, input=data).stderr
    assert requests(api) == {}


def test_import_admits_what_it_can_and_names_the_rest(qos, api):
    items = [request(1, id="a", max_delay_ms=0), request(2, id="b")]
    result = qos("flow import -", 1, input=json.dumps(items))
    assert "item 1 (a): The fastest path" in result.stderr
    assert list(requests(api)) == ["b"]


def test_the_controller_runs_by_its_flags_and_its_config_file(tmp_path):
    port, config = free_port(), tmp_path / "qos.yaml"
    config.write_text(f"api_port: {free_port()}\nstate: {tmp_path / 'state.sqlite'}")
    flags = f"--config {config} --api-port {port} --openflow-port {free_port()}"
    with subprocess.Popen([*QOS, "controller", *flags.split()]) as controller:
        try:
            wait_for(lambda: is_listening(port), "the API", timeout=120)
            assert Client(f"127.0.0.1:{port}").get("/healthz")["framework"] == "os-ken"
        finally:
            controller.terminate()
    assert controller.returncode == 0
    assert (tmp_path / "state.sqlite").exists()


def test_events_are_printed_as_they_happen(api, tmp_path):
    def printed():
        api.put("/v1/flows/v", request())
        api.delete("/v1/flows/v")
        return output.read_text()

    output = tmp_path / "events"
    command = [*QOS, "events", "--kind", "flow.removed", "--url", api.url]
    with output.open("w") as file, subprocess.Popen(command, stdout=file) as events:
        try:
            assert " flow.removed v: " in wait_for(printed, "an event", interval=0.2)
        finally:
            events.kill()
    assert "admitted" not in output.read_text()


@pytest.mark.parametrize("suffix", ["yaml", "graphml", "csv"])
def test_the_exported_network_has_the_measured_values(qos, api, tmp_path, suffix):
    qos(f"topology export {tmp_path}/live.{suffix}")
    copy, real = load_topology(tmp_path / f"live.{suffix}"), diamond_graph()
    assert not copy.graph["assumed"]
    assert set(copy.edges()) == set(real.to_directed().edges())
    names = {switch["dpid"]: switch["name"] for switch in api.items("/v1/switches")}
    for link in api.items("/v1/links"):
        values = copy.edges[names[link["src"]["dpid"]], names[link["dst"]["dpid"]], 0]
        assert values["delay"] == pytest.approx(link["delay_ms"], rel=0.2, abs=5)
        stated = link["src"]["port"], link["base_cost"], link["capacity_mbps"]
        assert (values["src_port"], values["cost"], values["capacity"]) == stated
