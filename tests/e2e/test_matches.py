"""Which real packets a flow takes on Open vSwitch: ranges of ports, and fragments."""

import asyncio
import sys
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from qos_app.cli import build_app
from qos_app.clock import Clock
from qos_app.lab import Lab
from qos_app.openflow import features, replies, wire
from qos_app.openflow.canonical import canonical
from qos_app.openflow.piecewise import read_in_pieces
from qos_app.openflow.rules import CLASSIFY, FORWARD
from qos_app.openflow.session import Session
from tests.support import wait_for

SEND = """import socket, sys
address, size, *ports = sys.argv[1:]
sender = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
for port in ports:
    sender.sendto(bytes(int(size)), (address, int(port)))
"""


@pytest.fixture(scope="module")
def lab():
    with Lab("diamond") as lab:
        lab.wait_ready()
        assert lab.pingall() == lab.pingall(ipv6=True) == []
        yield lab


def send(lab, address, size, *ports):
    lab.host("h1").run(" ".join(map(str, [sys.executable, "-", address, size, *ports])), input=SEND)


def flow_to(lab, name, host, ipv6=False, port=None):
    """Returns the destination's address, and a function that reads the forward direction."""
    src, dst = (getattr(lab.host(end), "ip6" if ipv6 else "ip") for end in ("h1", host))
    match = {"protocol": "udp", "dst_port": port}
    lab.api.put(f"/v1/flows/{name}", {"src": src, "dst": dst, "match": match})
    return dst, lambda: lab.api.get(f"/v1/flows/{name}")["forward"]


def test_open_vswitch_passes_the_check_with_packets(lab):
    switches = lab.api.items("/v1/switches")
    assert [(x["make"], x["checked"], x["lacks"]) for x in switches] == [
        ("Open vSwitch", True, [])
    ] * 4


def test_a_range_takes_its_ports_and_no_others(lab):
    address, forward = flow_to(lab, "rtp", "h2", port="16385-32767")
    send(lab, address, 100, 16384, 32768, 16385, 16386, 20000, 32767)
    wait_for(lambda: forward()["packets"] == forward()["delivered_packets"] == 4, "four packets")
    assert "switch.repaired" not in lab.controller.log


@pytest.mark.parametrize("ipv6", [False, True], ids=["IPv4", "IPv6"])
def test_every_fragment_stays_in_a_flow_without_ports(lab, ipv6):
    address, forward = flow_to(lab, f"whole-{ipv6}", "h3", ipv6)
    send(lab, address, 4000, 5004, 5004)
    wait_for(lambda: forward()["packets"] == forward()["delivered_packets"] == 6, "six fragments")


@pytest.mark.parametrize("ipv6", [False, True], ids=["IPv4", "IPv6"])
def test_a_flow_with_a_port_says_that_fragments_miss_it(lab, ipv6):
    address, forward = flow_to(lab, f"port-{ipv6}", "h4", ipv6, 5004)
    send(lab, address, 100, 5004, 5005)
    wait_for(lambda: forward()["packets"] == 1, "the small packet")
    assert forward()["missed_fragments"] == 0
    send(lab, address, 4000, 5004)
    wait_for(lambda: forward()["missed_fragments"], "the fragments to be noticed")
    assert forward()["packets"] == 1
    told = CliRunner().invoke(build_app(), ["doctor", "--url", lab.api.url]).stdout
    assert f"port-{ipv6}" in told.partition("Fragments pass")[2]


def test_open_vswitchs_table_features_and_its_rules_in_pieces_are_read_rightly(lab):
    """The controller asks only other makes in these ways, and no other make is at hand."""
    switch = lab.switch("s1")
    for port in range(1, 201):
        match = {"protocol": "tcp", "dst_port": port}
        lab.api.put(f"/v1/flows/{port}", {"src": "10.0.0.1", "dst": "10.0.0.4", "match": match})

    async def read():
        reader, writer = await asyncio.open_unix_connection(next(lab.folder.rglob("s1.mgmt")))
        writer.write(wire.pack([(0, b"")], [0]))  # hello
        line = SimpleNamespace(send=lambda data, _: writer.write(data), close=writer.close)
        session = Session(1, line, Clock())

        async def receive():
            while header := await reader.readexactly(8):
                session.receive(
                    header + await reader.readexactly(wire.HEADER.unpack(header)[2] - 8), 0
                )

        receiving = asyncio.create_task(receive())
        claimed = features.tables((await session.ask(wire.read(wire.Part.TABLE_FEATURES))).parts)
        whole = keys((await session.ask(wire.read_rules(CLASSIFY))).parts)
        pieces = await read_in_pieces(session, CLASSIFY, whole)
        receiving.cancel()
        writer.close()
        return claimed[CLASSIFY], whole, pieces

    def keys(parts):
        return {canonical(key) for part in parts for key, *_ in replies.rules(part)}

    table, whole, pieces = asyncio.run(read())
    assert table.applies_actions
    assert FORWARD in table.next_tables
    assert table.matches >= {number for number, _ in wire.FIELDS.values()}
    assert table.sets >= {wire.FIELDS[name][0] for name in ("eth_dst", "ip_dscp")}
    assert len(whole) == switch.ofctl("dump-flows", "table=1").count("cookie=") > 400
    assert (keys(pieces.parts) | pieces.unread, pieces.missed) == (whole, 0)
    assert len(pieces.unread) < 3
