"""`qos doctor`, before a real controller and model switches that have each fault."""

import json
import re
from contextlib import suppress

import pytest
from typer.testing import CliRunner

from qos_app.api.client import ApiError
from qos_app.cli import build_app
from tests.api.scene import BOUND_MS, cut, diamond_graph, request
from tests.model import bofuss
from tests.model.process import ControllerProcess
from tests.model.rig import Rig
from tests.support import wait_for


def doctor(url, *options):
    return CliRunner().invoke(build_app(), ["doctor", "--url", url, *options])


def findings(url):
    result = doctor(url, "--json")
    items = json.loads(result.stdout)["items"]
    assert result.exit_code == (1 if items else 0)
    assert all(item["remedy"] for item in items)
    return {item["check"]: " | ".join(item["subjects"]) for item in items}


def finding(url, check):
    return wait_for(lambda: findings(url).get(check), f"the finding {check}", 60, 0.2)


def all_queues(network):
    network.set_queues(0, 1, 2, 3, 4)


def link(network, src, dst):
    ends = [network.switches[src], network.switches[dst]]
    return next(each for each in network.links if [each.src.switch, each.dst.switch] == ends)


def test_a_sound_network_has_nothing_wrong_until_probes_go_missing(tmp_path):
    with Rig(diamond_graph(), tmp_path, prepare=all_queues) as rig:
        rig.api.put("/v1/flows/voice", request(max_delay_ms=BOUND_MS))
        wait_for(lambda: not findings(rig.url), "the queues to be found", 60, 0.2)
        assert doctor(rig.url).stdout == "Nothing is wrong (switches: 4, links: 8, flows: 1).\n"

        rig.call(link(rig.network, "s1", "s3").silence)
        wait_for(lambda: finding(rig.url, "silent_port") == "s1:3 | s3:2", "both ends", 30, 0.2)
        assert finding(rig.url, "flow_not_active").startswith("voice (")

        rig.network.switches["s2"].sends_packet_ins = False
        assert finding(rig.url, "probes_lost") == "s2"


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    def spoil(network):
        network.add_link("s2", "s3")  # the topology file does not have it
        all_queues(network)
        network.switches["s2"].lack("meters")
        network.switches["s3"].lack("groups")
        for quirk in bofuss.QUIRKS:
            quirk(network.switches["s4"])
        for name in ("s1", "s4"):
            bofuss.never_matches(network.switches[name], lambda match: "sctp_dst" in match)
        link(network, "s1", "s2").src.queues = {0}
        link(network, "s1", "s3").src.queues = {0, 1}
        link(network, "s2", "s4").waits_ms = {4: float("inf")}
        link(network, "s3", "s4").mtu = 1450

    with Rig(diamond_graph(), tmp_path_factory.mktemp("rig"), prepare=spoil) as rig:
        yield rig


@pytest.mark.parametrize(
    ("check", "subjects"),
    [
        ("no_meters", r"s2"),
        ("no_groups", r"s3"),
        ("no_queues", r"s1:\d > s2:\d"),
        ("no_budgeted_queues", r"s1:\d > s3:\d"),
        ("failed_queues", r"s2:\d > s4:\d \(queue 4\)"),
        ("small_mtu", r"s3:\d > s4:\d \(MTU 14\d\d\)"),
        ("capacity_assumed", r"s2:\d > s3:\d \(10000 Mbps\) \| s3:\d > s2:\d \(10000 Mbps\)"),
    ],
)
def test_each_fault_is_laid_to_those_that_have_it(faulty, check, subjects):
    wait_for(lambda: re.fullmatch(subjects, finding(faulty.url, check)), subjects, 30, 0.2)


@pytest.mark.parametrize(
    ("release", "has_datapath", "is_warned"),
    [("5.4.0-216-generic", True, True), ("5.4.0", False, False), ("5.13.0", True, False)],
)
def test_a_kernel_with_loose_meters_is_named(
    faulty, monkeypatch, tmp_path, release, has_datapath, is_warned
):
    monkeypatch.setattr("platform.release", lambda: release)
    module = tmp_path if has_datapath else tmp_path / "absent"
    monkeypatch.setattr("qos_app.cli.online.doctor.KERNEL_DATAPATH", module)
    assert findings(faulty.url).get("loose_meters") == (f"Linux {release}" if is_warned else None)


def test_each_make_gets_its_own_remedy_and_what_is_worked_round_is_only_noted(faulty):
    def report():
        told = json.loads(doctor(faulty.url, "--json").stdout)
        remedies = {x["subjects"][0]: x["remedy"] for x in told["items"] if x["check"] == "no_sctp"}
        return len(remedies) == 2 and (remedies, told["notes"])

    remedies, notes = wait_for(report, "both switches to be checked", 60, 0.2)
    assert "vendor's guide" in remedies["s1"]
    assert "BOFUSS" in remedies["s4"]
    assert {note["check"]: note["subjects"] for note in notes} == {
        f"no_{name}": ["s4"] for name in ("port_masks", "nd_target", "long_replies", "in_port")
    }


def test_a_switchs_error_is_shown_with_a_remedy(faulty):
    faulty.call(faulty.network.switches["s4"].fail_next_flow_mod)
    with suppress(ApiError):
        faulty.api.put("/v1/flows/refused", request())
    assert "s4 (refused a rule" in finding(faulty.url, "switch_errors")
    assert re.search(r"errors\.\n(    .*\n)+  Remedy: ", doctor(faulty.url).stdout)


def test_a_controller_without_switches(tmp_path):
    with ControllerProcess(tmp_path) as controller:
        controller.start()
        wait_for(lambda: controller.api.get("/healthz")["ready"], "the controller", 60)
        assert findings(controller.url) == {"no_switches": ""}


def test_defences_and_held_links_are_shown_and_a_link_can_be_released(tmp_path):
    with Rig(diamond_graph(), tmp_path, env={"QOS_MAX_ADDRESSES_PER_PORT": "2"}) as rig:
        one, other, gone = (rig.network.hosts[name] for name in ("s1", "s2", "s3"))
        rig.call(one.announce, other.ip, "10.9.9.9")
        rig.call(gone.unplug)
        for _ in range(4):
            cut(rig, ("s2", "s4"))
            rig.call(rig.network.link("s2", "s4").restore)
            wait_for(lambda: len(rig.measured_links()) == 8, "the link to return")
        rig.call(lambda: [other.send(other.packet(gone)) for _ in range(3000)])
        assert finding(rig.url, "held_down").count("s more") == 2
        assert finding(rig.url, "host_limit").startswith("s1:1 (a new address")
        assert finding(rig.url, "claim_refused").startswith("s1:1 (")
        assert finding(rig.url, "absent_host").startswith(f"s2:1 (it streams to {gone.mac}")
        CliRunner().invoke(build_app(), ["links", "release", "s4", "s2", "--url", rig.url])
        assert not findings(rig.url).keys() & {"held_down", "muted_port"}
