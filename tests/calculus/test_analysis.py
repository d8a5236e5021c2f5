"""The analysis by itself, against slow and plain ways to the same numbers."""

import math
import random

import numpy as np
import pytest

from qos_app.calculus import curves
from qos_app.calculus.analysis import Analysis, Crossing, Promise, exactly, in_steps
from qos_app.calculus.curves import UNSHAPED, Bucket, Line

LINE = Line.of(20, 20)


def groups(draw, count):
    outputs = [UNSHAPED, *(Bucket(1522, rate) for rate in (1250, 2500, 12_500))]
    return [
        (draw.uniform(200, 30_000), draw.uniform(10, 380), draw.choice(outputs))
        for _ in range(count)
    ]


def sampled_wait_ms(own, above):
    """By the definition, on a fine grid of times."""
    times = np.arange(1, 200_000) * 0.005

    def arrived(flows):
        each = (np.minimum(b + r * times, line.burst + line.rate * times) for b, r, line in flows)
        return sum(each, np.zeros_like(times))

    served = np.maximum.accumulate(LINE.rate * times - LINE.blocking - arrived(above))
    early = times < 400
    return max(times[np.searchsorted(served, arrived(own)[early])] - times[early])


@pytest.mark.parametrize("seed", range(12))
def test_the_longest_wait_is_the_largest_distance_between_the_curves(seed):
    draw = random.Random(seed)
    own, above = groups(draw, draw.randint(1, 3)), groups(draw, seed % 3)
    wait_ms = curves.longest_wait_ms(LINE, curves.arrivals(own), curves.arrivals(above))
    assert wait_ms == pytest.approx(sampled_wait_ms(own, above), abs=0.1)


def test_rates_that_do_not_fit_have_no_longest_wait():
    half = curves.arrivals([(1500, 1250, UNSHAPED)])
    assert curves.longest_wait_ms(LINE, half, half) == math.inf


def flow(links, high=True, burst_bytes=1500, rate_bps=600_000, wait_ms=1000):
    queues = tuple(2 * link + high for link in links)
    vias = [None, *links]
    hops = (Crossing(q, vias[n], queues[:n], burst_bytes, rate_bps) for n, q in enumerate(queues))
    return [*hops, Promise(queues, wait_ms)]


def analysed(lines, flows, rounding=exactly):
    analysis = Analysis(lines)
    for entries in flows:
        analysis.raise_waits(analysis.replace([], entries), rounding)
    return analysis


@pytest.mark.parametrize(("line_rate_mbps", "second_ms"), [(20, 1.32), (math.inf, 23.63)])
def test_a_link_spreads_bursts_out_only_as_fast_as_it_really_sends(line_rate_mbps, second_ms):
    analysis = analysed({0: Line.of(20, line_rate_mbps), 1: LINE}, [flow([0, 1])] * 23)
    assert analysis.waits[1] == pytest.approx((23 * 1500 + 1778) / 2500, abs=0.01)
    assert analysis.waits[3] == pytest.approx(second_ms, abs=1)


@pytest.mark.parametrize("seed", range(4))
def test_following_each_change_gives_the_waits_of_a_fresh_start_even_round_a_ring(seed):
    draw, lines = random.Random(seed), dict.fromkeys(range(6), LINE)
    analysis, flows = Analysis(lines), []
    for _ in range(60):
        if flows and draw.random() < 0.3:
            gone = flows.pop(draw.randrange(len(flows)))
            analysis.lower_waits(analysis.replace(gone, []), exactly)
        else:
            first = draw.randrange(6)
            links = [(first + hop) % 6 for hop in range(draw.randint(1, 4))]
            flows.append(flow(links, draw.random() < 0.5))
            analysis.raise_waits(analysis.replace([], flows[-1]), exactly)
    fresh, stepped = analysed(lines, flows), analysed(lines, flows, in_steps)
    for queue, need_ms in (need for link in lines for need in analysis.needs(link)):
        assert need_ms <= analysis.waits[queue] == pytest.approx(fresh.waits[queue], abs=0.01)
        assert fresh.waits[queue] - 0.01 <= stepped.waits[queue] <= 1.1 * fresh.waits[queue]


def test_an_overloaded_queue_breaks_its_own_promises_and_a_copy_leaves_the_original_alone():
    first, far = flow([0], rate_bps=15_000_000, wait_ms=10), flow([1], wait_ms=10)
    analysis = analysed({0: LINE, 1: LINE}, [first, far])
    copy = analysis.copy()
    copy.raise_waits(copy.replace([], first), in_steps)
    assert copy.broken(range(4)) == first[-1:]
    assert (analysis.raise_waits([0, 1], exactly), analysis.broken(range(4))) == ({}, [])
