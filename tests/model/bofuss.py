"""A switch with the behaviours that were seen on BOFUSS, CPqD's ofsoftswitch13, all at once.

Each can also be had alone, by its name in `QUIRKS`.
"""

from struct import pack, unpack_from

from tests.model import multipart, spec
from tests.model.match import FIELDS, encode_match, read_match
from tests.model.spec import Error, Refusal, Type

_EVERY_COOKIE = bytes(16)
_MORE = 1


def _wrap(owner, name, wrapper):
    """Calls of `owner.name` go to `wrapper`, which is given the original as well."""
    original = getattr(owner, name)
    setattr(owner, name, lambda *arguments: wrapper(original, *arguments))


def never_matches(switch, is_dead):
    """The switch accepts every rule, but no packet takes one for whose match `is_dead` holds."""

    def matching(original, table, fields):
        return (rule for rule in original(table, fields) if not is_dead(rule.match))

    _wrap(switch.tables, "matching", matching)


def refuses(switch, is_refused, error):
    def flow_mod(original, body):
        if is_refused(read_match(body, spec.FLOW_MOD.size)[0].readable()):
            raise Refusal(error)
        original(body)

    _wrap(switch.tables, "flow_mod", flow_mod)


def answers(switch, kind, change):
    """`change` is given the true answerer and the request, and returns the reply's entries."""
    true = switch.answers[kind]
    switch.answers[kind] = lambda _, request: change(lambda asked: true(switch, asked), request)


def names_itself(switch):
    maker = b"Stanford University, Ericsson Research and CPqD Research"
    words = pack("256s256s256s288x", maker, b"OpenFlow 1.3 Reference Userspace Switch", b"model")
    answers(switch, multipart.DESC, lambda *_: [words])


def never_matches_a_masked_vlan(switch):
    never_matches(switch, lambda match: isinstance(match.get("vlan_vid"), tuple))


def refuses_nd_target(switch):
    refuses(switch, lambda match: "ipv6_nd_target" in match, Error.BAD_PREREQUISITE)


def refuses_port_masks(switch):
    """As the standard has it."""
    ports = [name for name in FIELDS if name.startswith(("tcp_", "udp_", "sctp_"))]
    refuses(switch, lambda m: any(isinstance(m.get(x), tuple) for x in ports), Error.BAD_MASK)


def numbers_its_group_types(switch):
    def change(true, request):
        return [pack("!I", spec.GROUP_FAST_FAILOVER) + entry[4:] for entry in true(request)]

    answers(switch, multipart.GROUP_FEATURES, change)


def reports_ports_as_still_down(switch):
    def report_port(original, port, reason):
        up, port.up = port.up, port.up and reason != spec.PORT_MODIFIED
        original(port, reason)
        port.up = up

    _wrap(switch, "report_port", report_port)


def ignores_the_cookie_filter(switch):
    for kind in (multipart.FLOW, multipart.AGGREGATE):
        answers(switch, kind, lambda true, asked: true(asked[:16] + _EVERY_COOKIE + asked[32:]))


def does_not_split_replies(switch):
    """A longer reply has a length that has wrapped round, which garbles the connection."""

    def connect(original, *arguments, **options):
        connection = original(*arguments, **options)

        def send(original, kind, body=b"", xid=0):
            if kind == Type.MULTIPART_REPLY:
                part, flags = unpack_from("!HH", body)
                if flags & _MORE and part != multipart.TABLE_FEATURES:
                    switch.overlong_replies += 1
                    connection.close()
            original(kind, body, xid)

        _wrap(connection, "send", send)
        return connection

    switch.overlong_replies, original = 0, switch.connect
    switch.connect = lambda *arguments, **options: connect(original, *arguments, **options)


def has_256_meters(switch):
    switch.tables.max_meters = 256


def leaves_out_in_port(switch):
    def notify(original, kind, body):
        if kind == Type.PACKET_IN:
            body = body[:16] + encode_match({}) + body[read_match(body, 16)[1] :]
        original(kind, body)

    _wrap(switch, "_notify", notify)


def drops_packets_for_a_missing_queue(switch):
    switch.missing_queue = "drop"


QUIRKS = [
    names_itself,
    never_matches_a_masked_vlan,
    refuses_nd_target,
    refuses_port_masks,
    numbers_its_group_types,
    reports_ports_as_still_down,
    ignores_the_cookie_filter,
    does_not_split_replies,
    has_256_meters,
    leaves_out_in_port,
    drops_packets_for_a_missing_queue,
]


def make_bofuss(network, quirks=QUIRKS):
    for switch in network.switches.values():
        for quirk in quirks:
            quirk(switch)
