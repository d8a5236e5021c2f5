"""The arithmetic and the notes of the set-up. tests/stock has it on a real kernel."""

import json

import pytest

from qos_app.ovs.database import NOTE
from qos_app.ovs.tc_settings import Netem, TcSettings

FRAME_BYTES = 1522


def frames(rate_mbps, **netem):
    settings = TcSettings("htb", rate_mbps and rate_mbps * 10**6, None, Netem(**netem))
    return settings.queue_frames(FRAME_BYTES)


@pytest.mark.parametrize(("rate_mbps", "delay_ms"), [(200, 100), (1000, 5), (None, 100), (5, 2000)])
@pytest.mark.parametrize("limit", [50, 1000])
def test_a_queue_holds_the_delayed_frames_and_a_round_trip_more(rate_mbps, delay_ms, limit):
    delayed = (rate_mbps or 1000) * 1e6 / 8 * delay_ms / 1000 / FRAME_BYTES
    assert frames(rate_mbps, delay_ms=delay_ms, limit=limit) >= 3 * delayed


def test_a_length_that_is_enough_is_kept():
    assert frames(20, delay_ms=15) == 1000
    assert frames(10, delay_ms=5, limit=50) == 50


@pytest.mark.parametrize(
    ("text", "netem"),
    [
        ("delay 12.5ms 1ms loss 0.1% limit 200", Netem(12.5, 1, 0.1, 200)),
        ("loss 1e-05% limit 1000", Netem(loss_percent=1e-5)),
        ("limit 7", Netem(limit=7)),
        (None, None),
    ],
)
def test_a_note_that_a_release_wrote_is_read_and_written_alike(text, netem):
    note = {"shape": ["htb", 7_500_000, None, text], "mtu": 1500}
    settings = TcSettings.noted({"external_ids": {NOTE: json.dumps(note)}})
    assert settings == TcSettings("htb", 7_500_000, None, netem)
    assert settings.note(1500) == note
