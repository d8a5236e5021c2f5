import pytest

from qos_app.network.gauge import Gauge, Trip
from qos_app.network.ids import LinkId, Port
from qos_app.network.links import congestion_factor

ID = LinkId(Port(2**64 - 1, 1), Port(2, 4_000_000_000))


def test_a_link_id_reads_back():
    assert LinkId.parse(str(ID)) == ID
    with pytest.raises(ValueError, match="DPID:PORT"):
        LinkId.parse("s1-s2")


def gauge_of(trips_ms, overhead_ms=0):
    """Five probes a second, of which None is a lost one."""
    gauge = Gauge()
    for round_, trip_ms in enumerate(trips_ms, 1):
        gauge.expect(round_)
        if trip_ms is not None:
            gauge.record(Trip(round_, round_ / 5, trip_ms, overhead_ms))
    return gauge


def test_delay_is_unknown_until_three_probes_and_never_negative():
    assert gauge_of([0.5] * 2, overhead_ms=0.8).delay_ms is None
    gauge = gauge_of([0.5] * 3, overhead_ms=0.8)
    assert (gauge.delay_ms, gauge.delay_p95_ms) == (0, 0)


def test_late_first_probes_are_outvoted_by_one_that_is_on_time():
    assert gauge_of([80, 45, 3], overhead_ms=1).delay_ms == 2


def test_loss_comes_from_gaps_or_from_port_errors_whichever_is_worse():
    gauge = gauge_of([1, 1, None, None, 1, 1, 1, 1, 1, 1])
    assert gauge.loss == 0.2
    gauge.error_rate = 0.5
    assert gauge.loss == 0.5


def test_a_gauge_is_not_steady_until_the_noise_has_left_its_median():
    noisy = [3, 90, 20, 70, 30, 80, 25, 60, 40]
    assert not any(gauge_of(noisy + [3] * count).steady for count in range(1, 6))
    assert gauge_of(noisy + [3] * 6).steady


def test_the_95th_percentile_is_not_below_the_median_just_after_a_rise():
    gauge = gauge_of([3] * 290 + [50] * 5)
    assert (gauge.delay_ms, gauge.delay_p95_ms) == (50, 50)


def test_the_95th_percentile_shows_a_tail_that_the_median_hides_and_forgets_it_in_a_minute():
    bursts = ([3] * 9 + [50]) * 30
    gauge = gauge_of(bursts)
    assert (gauge.delay_ms, gauge.delay_p95_ms) == (3, 50)
    assert gauge_of(([3] * 29 + [50]) * 10).delay_p95_ms == 3
    assert gauge_of(bursts + [3] * 200).delay_p95_ms == 3


@pytest.mark.parametrize(("load", "factor"), [(0, 1), (1 / 3, 1), (2 / 3, 2), (1, 32 / 3)])
def test_cost_follows_fortz_and_thorup(load, factor):
    assert congestion_factor(load) == pytest.approx(factor)
