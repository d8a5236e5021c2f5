"""This version takes over the store and the switches that a release left, while they forward."""

import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from qos_app.lab import Lab
from tests.e2e.scene import flow_rules, path_of
from tests.released import record
from tests.support import wait_for

RELEASES = sorted(Path(record.__file__).parent.glob("format-*"))
PATHS = {
    "plain": ["s1", "s2", "s4"],
    "metered": ["s1", "s3", "s4"],
    "protected": ["s1", "s2", "s4"],
    "one-way-v6": ["s2", "s1", "s3"],
}
STREAMS = {
    "plain": ("h1", "h4", {"port": 4000}),
    "plain, reverse": ("h4", "h1", {"port": 4000}),
    "metered": ("h1", "h4", {"port": 5004}),
    "protected": ("h1", "h4", {"port": 5006}),
    "one-way-v6": ("h2", "h3", {"ipv6": True}),
    "ordinary": ("h3", "h2", {}),
}


def restore(lab, release):
    """Put the recorded tables into the switches. Returns the path of the recorded store."""
    for switch in lab.switches:
        rules = []
        for line in (release / f"{switch.name}.txt").read_text().splitlines():
            command, entry = line.split(" ", 1)
            if command == "add-flow":
                rules.append(entry)
            else:
                switch.ofctl(command, entry)
        (lab.folder / "rules").write_text("\n".join(rules))
        switch.ofctl("add-flows", lab.folder / "rules")
    with closing(sqlite3.connect(lab.folder / "released.sqlite")) as db:
        db.executescript((release / "store.sql").read_text())
    # Address resolution can need a controller, and on a busy machine that may be long in coming.
    for host in lab.hosts:
        entries = (
            f"neighbour add {address} lladdr {peer.mac} dev {host.interface} nud permanent\n"
            for peer in lab.hosts
            for address in (peer.ip, peer.ip6)
            if peer is not host
        )
        host.run("ip -batch -", input="".join(entries))
    return lab.folder / "released.sqlite"


def ingress_packets(lab):
    return {name: lab.api.get(f"/v1/flows/{name}")["forward"]["packets"] for name in PATHS}


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_an_upgrade_under_traffic_loses_no_packet_flow_or_host(release):
    with Lab("diamond", controller=False) as lab, ExitStack() as running:
        store = restore(lab, release)
        streams = {
            name: running.enter_context(lab.host(a).stream(lab.host(b), interval_ms=5, **options))
            for name, (a, b, options) in STREAMS.items()
        }
        controller = lab.start_controller(env={"QOS_STATE": str(store)})
        running.callback(lambda: print(controller.log[-4000:]))
        lab.wait_ready()
        wait_for(lambda: {name: path_of(lab, {"id": name}) for name in PATHS} == PATHS, "the paths")
        lab.settle()
        before = ingress_packets(lab)
        wait_for(
            lambda: all(now > before[name] + 100 for name, now in ingress_packets(lab).items()),
            "each flow to carry its stream",
        )
        results = {name: stream.stop() for name, stream in streams.items()}
        assert {name: (got.lost, got.duplicates) for name, got in results.items()} == dict.fromkeys(
            STREAMS, (0, 0)
        )

        flows = {flow["id"]: flow for flow in lab.api.items("/v1/flows")}
        for name, request in record.FLOWS.items():
            assert lab.api.put(f"/v1/flows/{name}", request)["request"] == flows[name]["request"]
        assert [name for name, flow in flows.items() if flow["protected"]] == ["protected"]
        assert lab.switch("s1").ofctl("dump-meters").count("meter=") == 2
        known = {host["mac"]: set(host["addresses"]) for host in lab.api.items("/v1/hosts")}
        assert all(known[host.mac] >= {host.ip, host.ip6} for host in lab.hosts)
        assert "Traceback" not in controller.log

        wait_for(
            lambda: not any("vlan" in rule.actions for s in lab.switches for rule in flow_rules(s)),
            "the VLAN labels to go",
        )
        wait_for(
            lambda: not any("/0x0fff" in switch.ofctl("dump-flows") for switch in lab.switches),
            "the masked matches on the VLAN to go",
        )
        assert "switch.repaired" not in controller.log

        for name in flows:
            lab.api.delete(f"/v1/flows/{name}")
        for switch in lab.switches:
            wait_for(lambda: not flow_rules(switch), "the release's rules to go")  # noqa: B023
            assert "group_id" not in switch.ofctl("dump-groups")
            assert "meter=" not in switch.ofctl("dump-meters")
