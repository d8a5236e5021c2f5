"""What the set-up tells the controller of a shaped link, and what undo leaves."""

import pytest

from qos_app.ovs.rates import ToldRates

LINK, SPEED_MBPS = "1:1-2:1", 10_000


class Link:
    """Keeps settings as the controller does."""

    def __init__(self, **settings):
        self.settings, self.note = settings, None

    def set_up(self, rate_mbps=None):
        """With no rate, undo."""
        shown = {
            name: self.settings.get(name) or SPEED_MBPS
            for name in ("capacity_mbps", "line_rate_mbps")
        }
        shown["capacity_assumed"] = not self.settings.get("capacity_mbps")
        told = ToldRates(self.note, {LINK: shown})
        patch = told.tell(LINK, rate_mbps) if rate_mbps else told.withdraw(LINK)
        self.settings, self.note = self.settings | patch, told.note
        return patch


@pytest.mark.parametrize("operators", [None, 1, 4, 6, 100])
def test_the_capacity_is_the_lesser_of_the_rate_and_the_operators_and_undo_restores_it(operators):
    link = Link(capacity_mbps=operators)
    for rate_mbps in (6, 2, 4, 8):
        link.set_up(rate_mbps)
        capacity_mbps = min(rate_mbps, operators or rate_mbps)
        assert link.settings == {"capacity_mbps": capacity_mbps, "line_rate_mbps": rate_mbps}
        assert link.set_up(rate_mbps) == {}
    link.set_up()
    assert link.settings == {"capacity_mbps": operators, "line_rate_mbps": None}


def test_undo_keeps_a_capacity_that_was_set_after_the_setup():
    link = Link()
    link.set_up(6)
    link.settings["capacity_mbps"] = 3
    assert link.set_up() == {"line_rate_mbps": None}
