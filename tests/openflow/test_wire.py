"""Our bytes against os-ken's, which were written independently from the same standard."""

import os_ken.base.app_manager  # noqa: F401 (os-ken's imports only work in this order)
import pytest
from os_ken.lib.packet import arp, icmpv6, lldp, packet
from os_ken.ofproto import ofproto_protocol
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as theirs

from qos_app.network.ids import Port
from qos_app.network.links import Probe
from qos_app.openflow import frames, wire
from qos_app.openflow.probes import Probes

SWITCH = ofproto_protocol.ProtocolDesc(of.OFP_VERSION)
COOKIE = wire.COOKIE_PREFIX | 9
ANYWHERE = {"out_port": of.OFPP_ANY, "out_group": of.OFPG_ANY}


def out(port, max_len=0):
    return theirs.OFPActionOutput(port, max_len)


PAIRS = {
    "add a rule": (
        wire.add_rule(
            1,
            251,
            wire.match(udp_dst=5, ip_proto=17, eth_type=0x800, ipv4_src=bytes([10, 0, 0, 1])),
            COOKIE.to_bytes(8, "big")
            + wire.use_meter(7)
            + wire.apply(wire.set_field("ip_dscp", 46) + wire.set_queue(1) + wire.to_group(3))
            + wire.goto(2),
        ),
        theirs.OFPFlowMod(
            SWITCH,
            cookie=COOKIE,
            table_id=1,
            priority=251,
            match=theirs.OFPMatch(eth_type=0x800, ip_proto=17, ipv4_src="10.0.0.1", udp_dst=5),
            instructions=[
                theirs.OFPInstructionMeter(7),
                theirs.OFPInstructionActions(
                    of.OFPIT_APPLY_ACTIONS,
                    [
                        theirs.OFPActionSetField(ip_dscp=46),
                        theirs.OFPActionSetQueue(1),
                        theirs.OFPActionGroup(3),
                    ],
                ),
                theirs.OFPInstructionGotoTable(2),
            ],
            **ANYWHERE,
        ),
    ),
    "delete a rule": (
        wire.delete_rule(0, 5, wire.field("vlan_vid", 0x1000, 0x1000)),
        theirs.OFPFlowMod(
            SWITCH,
            cookie=wire.COOKIE_PREFIX,
            cookie_mask=wire.COOKIE_MASK,
            command=of.OFPFC_DELETE_STRICT,
            priority=5,
            match=theirs.OFPMatch(vlan_vid=(0x1000, 0x1000)),
            **ANYWHERE,
        ),
    ),
    "change a group": (
        wire.group_mod(8, wire.failover_group((2, wire.output(wire.IN_PORT))), exists=True),
        theirs.OFPGroupMod(
            SWITCH,
            of.OFPGC_MODIFY,
            of.OFPGT_FF,
            8,
            [theirs.OFPBucket(watch_port=2, actions=[out(of.OFPP_IN_PORT)])],
        ),
    ),
    "delete a group": (
        wire.group_mod(8, None, exists=True),
        theirs.OFPGroupMod(SWITCH, of.OFPGC_DELETE, 0, 8),
    ),
    "add a meter": (
        wire.meter_mod(4, wire.drop_above(5000, 500), exists=False),
        theirs.OFPMeterMod(
            SWITCH,
            of.OFPMC_ADD,
            of.OFPMF_KBPS | of.OFPMF_BURST | of.OFPMF_STATS,
            4,
            [theirs.OFPMeterBandDrop(5000, 500)],
        ),
    ),
    "delete a meter": (
        wire.meter_mod(4, None, exists=True),
        theirs.OFPMeterMod(SWITCH, of.OFPMC_DELETE, 0, 4),
    ),
    "send a packet": (
        wire.packet_out(b"frame", [3, wire.CONTROLLER]),
        theirs.OFPPacketOut(
            SWITCH,
            of.OFP_NO_BUFFER,
            of.OFPP_CONTROLLER,
            [out(3), out(of.OFPP_CONTROLLER, of.OFPCML_NO_BUFFER)],
            b"frame",
        ),
    ),
    "role": (
        wire.role_request(wire.MASTER, 2**40),
        theirs.OFPRoleRequest(SWITCH, of.OFPCR_ROLE_MASTER, 2**40),
    ),
    "barrier": (wire.BARRIER, theirs.OFPBarrierRequest(SWITCH)),
    "echo": (wire.ECHO, theirs.OFPEchoRequest(SWITCH)),
    "read rules": (
        wire.read_rules(),
        theirs.OFPFlowStatsRequest(SWITCH, cookie=wire.COOKIE_PREFIX, cookie_mask=wire.COOKIE_MASK),
    ),
    "read ports": (wire.read(wire.Part.PORT_DESC), theirs.OFPPortDescStatsRequest(SWITCH)),
    "read counters": (wire.read_all(wire.Part.PORT_STATS), theirs.OFPPortStatsRequest(SWITCH)),
    "read queues": (wire.read_queues(), theirs.OFPQueueStatsRequest(SWITCH)),
    "read groups": (wire.read(wire.Part.GROUP_DESC), theirs.OFPGroupDescStatsRequest(SWITCH)),
    "read meters": (
        wire.read_all(wire.Part.METER_CONFIG),
        theirs.OFPMeterConfigStatsRequest(SWITCH),
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_messages_equal_the_frameworks_byte_for_byte(name):
    ours, reference = PAIRS[name]
    reference.set_xid(77)
    reference.serialize()
    assert wire.pack([ours], [77]) == bytes(reference.buf)


@pytest.mark.parametrize("name", wire.FIELDS)
def test_match_fields_have_the_standard_number_and_size(name):
    [known] = [kind for kind in of.oxm_types if kind.name == name]
    assert wire.FIELDS[name] == (known.oxm_field, known.type.size)


def test_a_probe_is_standard_lldp():
    frame = packet.Packet(Probes().build(Probe(Port(0xABC, 17), 1)))
    chassis, port, ttl, _, end = frame.get_protocol(lldp.lldp).tlvs
    assert (chassis.chassis_id, port.port_id) == (b"dpid:0000000000000abc", b"00000011")
    assert (ttl.ttl, type(end)) == (120, lldp.End)


def test_questions_for_hosts_are_standard():
    question = packet.Packet(frames.who_has("10.0.0.7")).get_protocol(arp.arp)
    assert (question.opcode, question.src_ip, question.dst_ip) == (1, "0.0.0.0", "10.0.0.7")
    parsed = packet.Packet(sent := frames.who_has("fd00::1:7"))
    solicitation = parsed.get_protocol(icmpv6.icmpv6)
    assert (solicitation.type_, solicitation.data.dst) == (135, "fd00::1:7")
    solicitation.csum = 0
    parsed.serialize()
    assert bytes(parsed.data) == sent
