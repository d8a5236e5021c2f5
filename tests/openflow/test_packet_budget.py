from types import SimpleNamespace

from qos_app.openflow.packet_budget import NO_PATH_COOKIE, PACKETS_PER_S, PacketBudget, kind_of
from tests.model import frames
from tests.model.host import Host

SENDER = Host(1)


def count(budget, frame, cookie=NO_PATH_COOKIE):
    packet = SimpleNamespace(in_port=1, cookie=cookie, frame=frame)
    return budget.count(1, packet, kind_of(frame))


def test_a_stream_to_one_destination_leaves_the_port_its_budget():
    budget, stream = PacketBudget(), SENDER.packet(Host(2))
    for _ in range(10_000):
        count(budget, stream)
    assert count(budget, SENDER.packet(Host(3))) < PACKETS_PER_S


def test_a_flood_of_one_kind_is_counted_in_full_and_crowds_out_no_other():
    budget = PacketBudget()
    assert [count(budget, SENDER.packet(Host(2)), cookie=0) for _ in range(2000)][-1] == 2000
    question = frames.tagged(frames.solicitation(SENDER.mac, SENDER.ip6, "fd00::9"), 7)
    answer = frames.arp(2, SENDER.mac, SENDER.ip, Host(2).mac, "10.0.0.2")
    assert (count(budget, question), count(budget, answer)) == (1, 1)
