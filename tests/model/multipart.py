"""Answers to multipart requests (A.3.5)."""

from struct import Struct, pack, unpack

from tests.model import rephrase, spec
from tests.model.match import FIELDS, read_match
from tests.model.spec import Error, Refusal

DESC, FLOW, PORT_STATS, QUEUE_STATS, GROUP_DESC, GROUP_FEATURES = 0, 1, 4, 5, 7, 8
METER_STATS, METER_CONFIG, METER_FEATURES, PORT_DESC = 9, 10, 11, 13
AGGREGATE, TABLE_FEATURES = 2, 12
_HEAD = Struct("!HH4x")
_FLOW_REQUEST = Struct("!B3xII4xQQ")
_FLOW_STATS = Struct("!HBxIIHHHH4xQQQ")
_MORE = 1
_ROOM = spec.MAX_MESSAGE - spec.HEADER.size - _HEAD.size
_FEATURE = {
    QUEUE_STATS: "queue lists",
    GROUP_DESC: "groups",
    GROUP_FEATURES: "groups",
    METER_STATS: "meters",
    METER_CONFIG: "meters",
    METER_FEATURES: "meters",
}


def replies(switch, body):
    """The bodies of the replies to one request."""
    kind, _ = _HEAD.unpack_from(body)
    if kind not in switch.answers or _FEATURE.get(kind) in switch.lacking:
        raise Refusal(Error.BAD_MULTIPART)
    parts = [bytearray()]
    for entry in switch.answers[kind](switch, body[_HEAD.size :]):
        if len(parts[-1]) + len(entry) > _ROOM:
            parts.append(bytearray())
        parts[-1] += entry
    return [_HEAD.pack(kind, 0 if part is parts[-1] else _MORE) + part for part in parts]


def duration(seconds):
    return int(seconds), int(seconds % 1 * 1e9)


def _desc(switch, _):
    yield pack("256s256s256s32s256s", b"qos-app", b"model switch", b"1.3", b"", b"")


def _selected(switch, request):
    table, port, group, cookie, mask = _FLOW_REQUEST.unpack_from(request)
    pattern, _ = read_match(request, _FLOW_REQUEST.size)
    return switch.tables.select(table, pattern, cookie, mask, port, group)


def _aggregate(switch, request):
    rules = _selected(switch, request)
    yield pack("!QQI4x", sum(r.packets for r in rules), sum(r.bytes for r in rules), len(rules))


def table_features(switch, _, tables=4, matches=FIELDS):
    def listing(kind, body):
        return spec.padded(spec.TLV.pack(kind, spec.TLV.size + len(body)) + body)

    def headers(names):
        return b"".join(pack("!HBB", 0x8000, FIELDS[n].number << 1, FIELDS[n].size) for n in names)

    for table in range(tables):
        properties = (
            listing(0, pack("!6H", 1, 4, 4, 4, 6, 4))  # instructions: goto, apply and meter
            + listing(2, bytes(range(table + 1, tables)))
            + listing(8, headers(matches))
            + listing(14, headers(["eth_dst", "eth_src", "vlan_vid", "ip_dscp"]))
        )
        yield pack("!HB57xI", 64 + len(properties), table, switch.tables.max_rules) + properties


def _flows(switch, request):
    now = switch.clock.time()
    for rule in _selected(switch, request):
        tail = rephrase.rule(rule) if switch.rephrases else rule.pattern.raw + rule.program.raw
        head = _FLOW_STATS.pack(
            *(_FLOW_STATS.size + len(tail), rule.table, *duration(now - rule.added)),
            *(rule.priority, rule.idle_timeout, rule.hard_timeout, rule.flags),
            *(rule.cookie, rule.packets, rule.bytes),
        )
        yield head + tail


def _port_stats(switch, request):
    (wanted,) = unpack("!I4x", request)
    if wanted != spec.ANY and wanted not in switch.ports:
        raise Refusal(Error.BAD_PORT)
    now = switch.clock.time()
    for port in switch.ports.values():
        if wanted in (spec.ANY, port.number):
            (rx_packets, rx_bytes), (tx_packets, tx_bytes) = port.rx.read(now), port.tx.read(now)
            counters = rx_packets, tx_packets, rx_bytes, tx_bytes
            yield pack("!I4x4Q64xII", port.number, *counters, *duration(now - switch.booted))


def _queue_stats(switch, request):
    number, wanted = unpack("!II", request)
    for port in switch.ports.values():
        for queue in port.queues if number in (spec.ANY, port.number) else ():
            if wanted in (spec.ANY, queue):
                yield pack("!II32x", port.number, queue)


def _sized(raw):
    return pack("!H", 2 + len(raw)) + raw


def _group_desc(switch, _):
    for group in switch.groups.values():
        yield _sized(rephrase.group(group) if switch.rephrases else group.raw)


def _group_features(switch, _):
    most = switch.tables.max_groups
    kinds = 1 << spec.GROUP_ALL | 1 << spec.GROUP_INDIRECT | 1 << spec.GROUP_FAST_FAILOVER
    actions = sum(1 << action for action in (0, 17, 18, 21, 25))
    yield pack("!10I", kinds if most else 0, 0, most, 0, most, most, actions, 0, actions, actions)


def _meter_config(switch, request):
    (wanted,) = unpack("!I4x", request)
    for meter in switch.meters.values():
        if wanted in (spec.ALL_METERS, meter.id):
            yield _sized(rephrase.meter(meter) if switch.rephrases else meter.raw)


def _meter_stats(switch, request):
    """Packets are counted only if the meter asks for statistics."""
    (wanted,) = unpack("!I4x", request)
    for meter in switch.meters.values():
        if wanted in (spec.ALL_METERS, meter.id):
            counts = meter.packets, meter.bytes, meter.dropped, meter.dropped_bytes
            yield pack("!IH10xQQ8xQQ", meter.id, 56, *(counts if meter.flags & 8 else [0] * 4))


def _meter_features(switch, _):
    most = switch.tables.max_meters
    yield pack("!IIIBB2x", most, 1 << 1, 0xF, 1, 0) if most else bytes(16)


ANSWERS = {
    DESC: _desc,
    FLOW: _flows,
    AGGREGATE: _aggregate,
    TABLE_FEATURES: table_features,
    PORT_STATS: _port_stats,
    QUEUE_STATS: _queue_stats,
    GROUP_DESC: _group_desc,
    GROUP_FEATURES: _group_features,
    METER_STATS: _meter_stats,
    METER_CONFIG: _meter_config,
    METER_FEATURES: _meter_features,
    PORT_DESC: lambda switch, _: [port.description() for port in switch.ports.values()],
}
