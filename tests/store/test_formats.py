"""Stores that earlier releases wrote must go on working. Each format has a dump in this folder."""

import asyncio
import itertools
import json
import random
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from qos_app.flows.provision.persistence import flow_record
from qos_app.network.links import LinkSettings
from qos_app.store import FORMAT_VERSION, open_store
from tests.flows import worst_cases
from tests.flows.test_guarantee import late_packets
from tests.store.helpers import in_loop, leading


async def read(path):
    store = open_store(str(path), url="")
    try:
        return await store.load()
    finally:
        await store.close()


@pytest.fixture
def path(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as db:
        db.executescript(Path(__file__).with_name("format-1.sql").read_text())
    return tmp_path / "state.sqlite"


@in_loop
async def test_a_file_of_format_1_is_marked_as_the_present_one_by_the_first_write(path):
    def version():
        with closing(sqlite3.connect(path)) as db:
            return db.execute("SELECT format_version FROM qos_app").fetchall()

    store = await leading(path)
    records = await store.load()
    assert version() == [(1,)]
    await store.write("switch/0000000000000005", "{}")
    assert version() == [(FORMAT_VERSION,)]
    assert await store.load() == records | {"switch/0000000000000005": "{}"}


@in_loop
async def test_an_etcd_of_format_1_is_marked_as_the_present_one_by_its_next_leader(etcd, prefix):
    for key, value in {"meta/format": "1", "meta/commit": "7.3", "records/switch/1": "{}"}.items():
        etcd.etcdctl("put", f"/{prefix}/{key}", value)
    store = await leading(etcd.location(prefix))
    assert await store.load() == {"switch/1": "{}"}
    assert etcd.etcdctl("get", f"/{prefix}/meta/format").split()[-1] == str(FORMAT_VERSION)


def test_the_controller_opens_a_store_of_format_1_whole(path, simulate):
    records = asyncio.run(read(path))
    sim = simulate("diamond")
    sim.kill()
    sim.run(0.5)
    sim.records = dict(records)
    sim.start()
    sim.run(5)

    flows = sim.flows.flows
    assert {name: flow.request for name, flow in flows.items()} == {
        "plain": sim.request("s1", "s4"),
        "voice": sim.request(
            "s1",
            "s4",
            name="téléphone",
            match={"protocol": "udp", "dst_port": 5004},
            max_delay_ms=500,
            bandwidth_mbps=2,
            via=["0000000000000003"],
        ),
        "protected": sim.request(
            "s1", "s4", match={"protocol": "udp", "dst_port": 5006}, bandwidth_mbps=1, protect=True
        ),
        "one-way-v6": sim.request(
            "s2",
            "s3",
            ipv6=True,
            match={"protocol": "tcp", "dst_port": 443},
            max_hops=2,
            minimize="hops",
            bidirectional=False,
            avoid_switches=["0000000000000001"],
        ),
    }
    assert {flow.state for flow in flows.values()} == {"active"}
    assert [name for name, flow in flows.items() if flow.protected] == ["protected"]
    traces = {name: sim.traces(flow) for name, flow in flows.items()}
    assert all(trace.delivered and 46 in trace.dscps for both in traces.values() for trace in both)
    assert {name: [s.name for s in both[0].switches] for name, both in traces.items()} == {
        "plain": ["s1", "s2", "s4"],
        "voice": ["s1", "s3", "s4"],
        "protected": ["s1", "s2", "s4"],
        "one-way-v6": ["s2", "s4", "s3"],
    }
    assert sim.network.link_settings == {sim.link_id("s1", "s3"): LinkSettings(7, 15)}
    assert sim.records == records

    # Rewritten in the present format, a flow still stands for the same rules.
    tables = sim.net.contents()
    for name, flow in flows.items():
        sim.call(sim.flows.put(name, flow.request.model_copy(update={"name": "renamed"})))
    assert not any('"lanes"' in text for text in sim.records.values())
    sim.restart()
    sim.run(5)
    assert sim.net.contents() == tables


def test_the_guarantees_in_a_store_of_format_2_are_kept(simulate):
    """format-2.json has the records of that release, and the worst cases that it stated."""
    released = json.loads(Path(__file__).with_name("format-2.json").read_text())
    graph = worst_cases.ladder(random.Random(0))
    sim = simulate(graph, prepare=worst_cases.all_queues)
    sim.kill()
    sim.run(0.5)
    records = {key: json.dumps(value) for key, value in released["records"].items()}
    sim.records = dict(records)
    sim.start()
    sim.run(5)
    assert sim.records == records

    def check():
        stated = worst_cases.stated(sim)
        assert {flow.state for flow in sim.flows.flows.values()} == {"active"}
        for name, directions in released["worst_cases_ms"].items():
            for direction, told_ms in directions.items():
                route = stated[name, int(direction == "reverse")]
                now_ms = [x["worst_case_delay_ms"] for x in (route, route["backup"]) if x]
                assert now_ms == pytest.approx(told_ms, abs=0.01)

    check()
    for flow in sim.flows.flows.values():
        key, sim.records[key] = flow_record(flow, flow.request, flow.lsps)
    assert not any('"budgets"' in text for text in sim.records.values())
    sim.restart()
    sim.run(2)
    check()
    assert worst_cases.fill(sim, graph, itertools.repeat((4, 7)), 1) > len(
        released["worst_cases_ms"]
    )
    assert late_packets(sim, graph, cuts=1) == []
