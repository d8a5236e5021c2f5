"""Draining a whole switch, judged by where the packets go."""

import pytest

from qos_app.flows.errors import Unavailable
from qos_app.network.ids import LinkId
from tests.flows.test_reroute import FAST, SLOW, watch_every_change


def drain(sim, node, drained=True):
    whole = LinkId.all_of(sim.net.switches[node].dpid)
    sim.call(sim.flows.configure_link(whole, drained=drained))
    return sim.flows.flows_on(whole)


def drained_cables(sim):
    return sum(link.drained for link in sim.network.links.values()) / 2


def test_only_the_flows_that_end_at_a_drained_switch_stay(simulate):
    sim = simulate()
    through, ending = sim.admit("s1", "s4"), sim.admit("s1", "s2")
    assert sim.path("s1", "s4") == SLOW
    outcomes = watch_every_change(sim, through)
    assert drain(sim, "s2") == [ending]
    assert (sim.path("s1", "s4"), sim.path("s4", "s1")) == (FAST, FAST[::-1])
    assert (outcomes, sim.path("s1", "s2")) == ({"delivered"}, ["s1", "s2"])


def test_a_drain_outlasts_a_restart_and_covers_links_that_come_up_later(simulate):
    sim = simulate()
    sim.net.link("s2", "s4").cut()
    sim.run(1)
    drain(sim, "s2")
    sim.net.link("s2", "s4").restore()
    sim.net.add_link("s2", "s3")
    sim.restart()
    sim.discover()
    assert drained_cables(sim) == 3
    sim.admit("s1", "s4")
    assert sim.path("s1", "s4") == FAST


def test_the_end_of_a_drain_leaves_the_other_drains(simulate):
    sim = simulate()
    sim.call(sim.flows.configure_link(sim.link_id("s2", "s4"), drained=True))
    drain(sim, "s1")
    drain(sim, "s2")
    drain(sim, "s2", drained=False)
    assert drained_cables(sim) == 3
    drain(sim, "s1", drained=False)
    assert (drained_cables(sim), sim.link("s2", "s4").drained) == (1, True)


def test_a_drain_that_cannot_be_stored_drains_no_link(simulate):
    sim = simulate()
    sim.admit("s1", "s4")
    sim.disk_full = True
    with pytest.raises(Unavailable):
        drain(sim, "s2")
    sim.run(2)
    assert (drained_cables(sim), sim.path("s1", "s4")) == (0, SLOW)
