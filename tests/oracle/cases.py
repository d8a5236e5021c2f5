"""Histories that each test one promise."""

from tests.oracle.history import History, step

FINISH = step("finish")


def metered(flow, mbps, action="put", ends="ab", burst_bytes=3100, **terms):
    return step(action, flow=flow, ends=ends, bandwidth_mbps=mbps, burst_bytes=burst_bytes, **terms)


def guaranteed(flow, mbps, burst_bytes, max_delay_ms, **terms):
    terms |= {"burst_bytes": burst_bytes, "max_delay_ms": max_delay_ms, "guarantee": True}
    return metered(flow, mbps, **terms)


def in_turn(*steps):
    return [each for call in steps for each in (call, FINISH)]


def wait(seconds):
    return step("wait", seconds=seconds)


CASES = {
    "a displaced flow keeps out of the meter of a wider flow": History(
        "single",
        in_turn(
            guaranteed("f1", 0.2, 3100, 200, port="any", priority=7),
            metered("f2", 0.6, sends="much"),
            metered("f3", 0.6, priority=3),
        ),
    ),
    "one of two flows that fill a link together moves": History(
        "double",
        [
            *in_turn(
                *(
                    step("put", flow=id_, ends="ab", max_delay_ms=40, sends="much")
                    for id_ in ("f1", "f2")
                )
            ),
            wait(4),
        ],
    ),
    "a flow whose packets are dropped is not active": History(
        "line",
        [
            *in_turn(metered("f1", 0.2)),
            step("drop", cable=0),
        ],
    ),
    "a degraded flow leaves a drained link": History(
        "double",
        [
            *in_turn(metered("f1", 0.2, max_delay_ms=15)),
            step("drift", cable=0, delay_ms=60),
            step("drift", cable=1, delay_ms=58),
            wait(4),
            step("drain", cable=0),
        ],
    ),
    "a high priority takes the only good path at once": History(
        "double",
        [
            *in_turn(metered("f1", 0.6, max_delay_ms=15, priority=7), metered("f2", 0.6)),
            step("drift", cable=0, delay_ms=60),
        ],
    ),
    "the lowest priorities lose their guarantees first": History(
        "single",
        [
            *in_turn(
                *(guaranteed(f"f{n}", 0.05, 1600, 120, priority=7 * (n == 3)) for n in range(1, 7))
            ),
            step("set_speed", cable=0),
        ],
    ),
    "the lowest priorities lose their bandwidth first": History(
        "single",
        [
            *in_turn(metered("f1", 0.4), metered("f2", 0.3, priority=7)),
            step("set_speed", cable=0),
        ],
    ),
    "a flow that waits for room still ends on time": History(
        "single",
        in_turn(
            guaranteed("f1", 0.05, 300_000, 10_000),
            guaranteed("f2", 0.6, 1600, 400, priority=7, starts_in=0.3, ends_in=1),
        ),
    ),
    "a request waits for the queue of a flow that has just gone": History(
        "single",
        in_turn(
            guaranteed("f1", 0.92, 6100, 200),
            metered("f2", 0.65, priority=3),
            guaranteed("f3", 0.6, 3100, 70, priority=7),
        ),
    ),
    "a priority makes room on a host's link": History(
        "double",
        in_turn(
            metered("f1", 0.6),
            metered("f2", 0.6, priority=7),
        ),
        slow_host=True,
    ),
    "a guarantee is not refused for the sake of a lower priority": History(
        "bypass",
        in_turn(
            metered("f1", 0.6, max_delay_ms=100),
            guaranteed("f2", 0.05, 1600, 70, action="insist", priority=3),
        ),
    ),
    "a displaced flow returns only with its guarantee": History(
        "single",
        [
            step("ambush"),
            *in_turn(guaranteed("f1", 0.05, 3100, 200)),
            guaranteed("f2", 0.05, 3100, 200),
            step("put", flow="f3", ends="ba", max_delay_ms=40),
            guaranteed("f5", 0.05, 3100, 200, priority=3),
            guaranteed("f6", 0.6, 3100, 200, priority=3),
        ],
        seed=370,
    ),
    "a guaranteed flow that displaces another starts on time": History(
        "bypass",
        [
            guaranteed("f1", 0.05, 3100, 120, priority=7, starts_in=0.5),
            guaranteed("f6", 0.2, 6100, 400),
            guaranteed("f7", 0.2, 6100, 400, priority=7),
        ],
        seed=376,
    ),
    "a higher priority wins in one batch": History(
        "single",
        [
            metered("f1", 0.6),
            metered("f2", 0.6, priority=7),
        ],
    ),
    "a guarantee displaces what is in its way beside a higher one": History(
        "line",
        in_turn(
            guaranteed("f1", 0.05, 10_100, 120, ends="ac", priority=7),
            metered("f2", 0.97, ends="cb"),
            guaranteed("f3", 0.05, 1600, 200, action="insist", priority=5),
        ),
    ),
    "a displaced flow returns when another can move": History(
        "double",
        in_turn(
            metered("f1", 0.45, priority=3),
            metered("f2", 0.65),
            metered("f3", 0.45, priority=3),
            metered("f4", 0.45, priority=7),
            step("remove", flow="f3"),
        ),
    ),
    "flows that come and go make no packet late": History(
        "single",
        in_turn(
            guaranteed("f1", 0.92, 1600, 150, sends="much"),
            step("ambush"),
            *[guaranteed("f2", 0.05, 4600, 400), step("remove", flow="f2")] * 8,
        ),
    ),
    "a receiver's link is not overbooked": History(
        "double",
        in_turn(
            metered("f1", 0.8, sends="much"),
            metered("f2", 0.8, sends="much"),
            guaranteed("f3", 0.05, 1600, 200),
        ),
        slow_host=True,
    ),
    "ordinary traffic takes no guarantee away": History(
        "line",
        [
            *in_turn(guaranteed("f1", 0.1, 1600, 70)),
            step("saturate"),
            wait(6),
        ],
    ),
    "worst cases that nobody asked for give way": History(
        "single",
        in_turn(
            *(metered(id_, 0.05, max_delay_ms=100) for id_ in ("f1", "f2")),
            wait(1.5),
            guaranteed("f3", 0.05, 3100, 100),
        ),
    ),
}
