"""Histories in which two changes meet, each shrunk from a random one that showed a fault."""

from tests.oracle.cases import FINISH, guaranteed, metered, wait
from tests.oracle.history import History, step

MEETINGS = {
    "a request whose path a rival has just taken is planned again": History(
        "triple",
        [
            guaranteed("f4", 0.1, 3100, 200),
            guaranteed("f5", 0.1, 3100, 200),
            guaranteed("f6", 0.1, 3100, 200, priority=7),
        ],
        seed=30590554,
    ),
    "a request waits for the budgets of a flow that is being removed": History(
        "bypass",
        [
            metered("f1", 0.65, priority=3, max_delay_ms=25),
            FINISH,
            step("remove", flow="f1"),
            guaranteed("f4", 0.92, 6100, 400, priority=7),
        ],
        seed=30591800,
    ),
    "a link that shrinks under a request is not given up": History(
        "line",
        [
            metered("f1", 0.6, burst_bytes=6100, max_delay_ms=15),
            metered("f6", 0.2, burst_bytes=6100, max_delay_ms=100),
            metered("f7", 0.2, burst_bytes=6100, max_delay_ms=100),
            metered("f9", 0.2, priority=7, burst_bytes=6100, max_delay_ms=100),
            step("set_speed", cable=0, halved=True),
        ],
        seed=30590708,
    ),
    "a flow on an overbooked link does not wait for a guarantee": History(
        "double",
        [
            guaranteed("f1", 0.6, 1600, 400),
            guaranteed("f3", 0.05, 1600, 400),
            wait(2.5),
            step("set_speed", cable=0, halved=True),
        ],
        seed=30590268,
        slow_host=True,
    ),
    "a flow whose change waits is degraded meanwhile": History(
        "triangle",
        [
            guaranteed("f1", 0.3, 6100, 400, bidirectional=True, priority=3),
            guaranteed("f3", 0.05, 3100, 400, ends="ca", priority=3),
            step("cut", cable=0),
            step("remedy", cable=0),
            step("drift", cable=1, delay_ms=150),
            step("drift", cable=2, delay_ms=150),
            guaranteed("f5", 0.3, 3100, 200),
        ],
        seed=30591430,
    ),
    "a request that waits for a queue gives up a link that is drained": History(
        "single",
        [
            guaranteed("f5", 0.92, 6100, 400, priority=7),
            guaranteed("f5", 0.92, 300_000, 10_000),
            wait(0.3),
            guaranteed("f3", 0.92, 6100, 200, priority=3),
            wait(0.003),
            step("drain", cable=0, drained=True),
        ],
        seed=30591492,
    ),
    "no flow makes way by a move that would make its own packets late": History(
        "bypass",
        [
            guaranteed("f1", 0.3, 3100, 400, ends="cb", priority=7, starts_in=0.5),
            guaranteed("f3", 0.1, 300_000, 10_000, priority=7),
            guaranteed("f5", 0.1, 1600, 400, starts_in=2),
        ],
        seed=30590606,
    ),
    "a flow is degraded while its packets from two paths meet": History(
        "bypass",
        [
            step("ambush"),
            guaranteed("f2", 0.05, 6100, 70, ends="cb"),
            guaranteed("f8", 0.92, 1600, 200, sends="much", priority=7),
            wait(2.5),
            step("drift", cable=0, delay_ms=150),
        ],
        seed=30590385,
    ),
    "a flow that is about to move keeps its worst case": History(
        "triple",
        [
            step("ambush"),
            guaranteed("f1", 0.3, 300_000, 10_000),
            guaranteed("f2", 0.3, 6100, 400, priority=3),
            guaranteed("f4", 0.2, 6100, 400),
            guaranteed("f5", 0.2, 6100, 400),
            guaranteed("f7", 0.2, 6100, 400, priority=7),
            step("cut", cable=2),
        ],
        seed=30599018,
    ),
    "the broken promise of an old path does not keep a flow off a new one": History(
        "diamond",
        [
            guaranteed("f1", 0.92, 300_000, 10_000, priority=3),
            metered("f2", 0.65, bidirectional=True, priority=3, burst_bytes=6100, max_delay_ms=100),
            step("remove", flow="f2"),
            step("set_speed", cable=2, halved=True),
        ],
        seed=30592279,
    ),
    "a flow with new ends is not blamed for the loss between the old ones": History(
        "triangle",
        [
            metered("f2", 0.3, ends="ba", burst_bytes=6100, max_delay_ms=100),
            step("drop", cable=0),
            wait(1),
            wait(0.3),
            wait(2.5),
            step(
                "dry_run",
                flow="f2",
                ends="ac",
                bandwidth_mbps=0.3,
                burst_bytes=6100,
                max_delay_ms=100,
            ),
        ],
        seed=30590638,
    ),
    "probes that a stalled switch drops are no loss": History(
        "single",
        [guaranteed("f2", 0.3, 1600, 200, max_loss=0.02), step("stall", switch="b", seconds=1.2)],
        seed=30591333,
    ),
    "probes that wait seconds in a full queue are seen before they arrive": History(
        "double",
        [
            step("put", flow="f1", ends="ab", sends="much", priority=7, max_delay_ms=40),
            guaranteed("f3", 0.92, 3100, 400, sends="much"),
            wait(2.5),
            guaranteed("f4", 0.05, 1600, 70),
            step("drift", cable=0, delay_ms=150),
        ],
        seed=30590844,
    ),
    "a full queue is no faster than the top one": History(
        "triple",
        [
            step("put", flow="f4", ends="ab", sends="much", priority=3, max_delay_ms=40),
            FINISH,
            step("put", flow="f5", ends="ab", sends="much", priority=3, max_delay_ms=100),
            step("drift", cable=0, delay_ms=60),
            step("set_speed", cable=0, halved=True),
        ],
        seed=30593520,
    ),
    "a full queue does not hide that a link drops packets": History(
        "double",
        [
            step("put", flow="f1", ends="ab", sends="much", priority=3),
            FINISH,
            step("put", flow="f2", ends="ab", sends="much"),
            step("put", flow="f3", ends="ab", sends="much", priority=3, max_delay_ms=100),
            step("cut", cable=0),
            step("drop", cable=1),
        ],
        seed=30595178,
    ),
    "a flow that fills a slow link still leaves it": History(
        "diamond",
        [
            metered("f1", 0.9, ends="ad", max_delay_ms=100),
            metered("f5", 0.9, sends="much", priority=7, max_delay_ms=100),
            wait(2.5),
            step("drift", cable=0, delay_ms=150),
        ],
        seed=30593174,
    ),
    "a new controller's first probes on a busy link take no guarantee away": History(
        "diamond",
        [
            step("saturate"),
            guaranteed("f1", 0.92, 1600, 120, ends="db"),
            guaranteed("f2", 0.05, 1600, 70),
            FINISH,
            step("drain", cable=3, drained=True),
            step("take_over"),
        ],
        seed=30592972,
    ),
    "a new controller finds a link whose lower queues are full": History(
        "triangle",
        [
            step("put", flow="f1", ends="ab", sends="much"),
            metered("f2", 0.9, sends="much", priority=7, burst_bytes=6100, max_delay_ms=100),
            FINISH,
            step("restart"),
            wait(0.3),
            wait(1),
            step("take_over"),
        ],
        seed=30592153,
    ),
    "a scheduled flow is out of a wider flow's meter when it is answered": History(
        "triple",
        [
            guaranteed("f3", 0.05, 3100, 70, port="any"),
            FINISH,
            step("crash", after_changes=2),
            step(
                "put",
                flow="f4",
                ends="ab",
                bidirectional=True,
                priority=7,
                starts_in=0.5,
                max_delay_ms=40,
            ),
        ],
        seed=30595904,
    ),
}
