"""Random requests and faults. After each step the switches, reservations and store must agree."""

from collections import Counter
from contextlib import suppress

import pytest

from qos_app.api.views import flow_view
from qos_app.flows.errors import FlowError
from qos_app.flows.provision.budgets import QueueBudgets
from qos_app.flows.provision.ledger import Lines
from qos_app.flows.provision.persistence import Stored
from qos_app.network.ids import LinkId
from tests.flows.worst_cases import all_queues
from tests.model import frames
from tests.model.trace import trace_frame

STEPS = 14
PAUSES_S = [0.001, 0.004, 0.3]  # short ones land an action in the middle of what the last set off
SETTLE_S = 7  # a silent link, an audit and a drain all fit in this
# Starts and ends, from now. However the clock is set, none falls in the middle of the checks.
TIMES = [(None, None)] * 5 + [(None, 2), (1, None), (1, 2), (None, 10_000), (5000, 10_000)]


class RandomActions:
    """What can happen. An action that is a call to the controller returns it, to run alongside."""

    def __init__(self, sim, has_queues):
        self.sim, self.pick, self.has_queues = sim, sim.random.choice, has_queues

    def any(self):
        calls = (
            [self.put] * 6 + [self.crowd] * 3 + [self.remove, self.drain, self.sim.flows.reoptimize]
        )
        faults = [self.upset_link, self.upset_switch] * 2 + [self.drift, self.lose_switch]
        settings = [self.group_links, self.set_clock]
        return self.pick([*calls, *faults, *settings, self.heal, self.heal])()

    def put(self):
        sim, pick, flow_id = self.sim, self.pick, self.pick("abcde")
        now, protect = sim.node.clock.unix_time(), pick([False, True])
        via = pick([[], [], [sim.net.switches["s3"].id]])
        starts_at, ends_at = pick(TIMES)
        terms = {"max_delay_ms": pick([None, 13, 30]), "bandwidth_mbps": pick([None, 3.3, 12, 12])}
        request = sim.request(
            *sim.random.sample(sorted(sim.net.hosts), 2),
            match={"protocol": "udp", "dst_port": ord(flow_id), "dscp": pick([None, None, 46])},
            **pick([terms, terms, self.voice()]),
            via=via,
            protect=protect,
            diversity=pick(["link", "srlg", "srlg" if via else "node"]) if protect else "link",
            priority=pick([0, 0, 1, 2]),
            starts_at=starts_at and now + starts_at,
            ends_at=ends_at and now + ends_at,
            **{name: pick([False, True]) for name in ("bidirectional", "ipv6")},
        )
        if pick([False, False, True]):  # the host becomes the router of a site
            site = "fd01::/48" if ":" in request.dst else "10.1.0.0/16"
            request = request.model_copy(update={"dst": site, "dst_gateway": request.dst})
        return sim.flows.put(flow_id, request)

    def voice(self):
        return {
            "max_delay_ms": self.pick([18, 30, 60]),
            "bandwidth_mbps": self.pick([0.5, 3.3]),
            "burst_bytes": self.pick([1600, 3000, 6000]),
            "guarantee": self.has_queues and self.pick([True, True, False]),
        }

    def crowd(self):
        """Only two of these fit, so that others have to make way."""
        flow_id = self.pick("abcde")
        fields = {"bandwidth_mbps": self.pick([12, 18])}
        if self.has_queues and self.pick([False, True]):
            fields = self.voice()
        fields["priority"] = self.pick(range(4))
        match = {"protocol": "udp", "dst_port": ord(flow_id)}
        return self.sim.flows.put(flow_id, self.sim.request("s1", "s6", match=match, **fields))

    def remove(self):
        return self.sim.flows.remove(self.pick("abcde"))

    def drain(self):
        link = LinkId.parse(self.pick(self.sim.net.links).id)
        return self.sim.flows.configure_link(link, drained=self.pick([False, True]))

    def group_links(self):
        link = LinkId.parse(self.pick(self.sim.net.links).id)
        return self.sim.flows.configure_link(link, srlgs=self.pick([[], ["duct"], ["duct"]]))

    def set_clock(self):
        self.sim.epoch += self.pick([-6000, 6000])

    def upset_link(self):
        link = self.pick(self.sim.net.links)
        self.pick([link.cut, link.silence, link.restore])()

    def drift(self):
        self.pick(self.sim.net.links).delay_ms = self.pick([2, 20])

    def upset_switch(self):
        switch = self.pick(list(self.sim.net.switches.values()))
        self.pick([switch.reboot, switch.disconnect, switch.fail_next_flow_mod])()

    def lose_switch(self):
        self.sim.disconnect(self.pick(sorted(self.sim.net.switches)))

    def heal(self):
        self.sim.away.clear()
        for link in self.sim.net.links:
            link.restore()


async def attempt(call):
    with suppress(FlowError):
        await call


def is_up(flow):
    return flow.state in ("active", "degraded")


def check_paths(sim):
    """No loop; and a flow that is up takes the path that it reports, inside its bound if active."""
    for flow in sim.flows.flows.values():
        traces = sim.traces(flow)
        for trace in traces:
            assert trace.outcome not in ("looped", "ambiguous")
            assert sim.away or trace.outcome != "misdelivered"
        for lsp, trace in zip(flow.lsps, traces, strict=True) if is_up(flow) else ():
            assert trace.delivered, trace.why
            assert trace.link_ids == [str(link) for link in lsp.primary.links]
            bound = flow.request.max_delay_ms
            assert flow.state == "degraded" or not bound or trace.delay_ms <= bound


def check_reachability(sim):
    """Whatever flows there are, a frame reaches only the host and VLAN that it is addressed to.

    So a flow's packets that are sent to a router reach the router, and nothing behind it.
    """
    for selector in (s for flow in sim.flows.flows.values() for s in flow.request.selectors()):
        sender = sim.holder(selector.ends[0])
        for receiver in sim.net.hosts.values() if not sim.away else ():
            frame = sim.packet(selector, receiver.mac)
            trace = trace_frame(sender, receiver, frame)
            assert trace.outcome in ("delivered", "controller", "dropped"), trace.why
            if trace.delivered:
                assert frames.set_field(trace.frame, "ip_dscp", selector.dscp or 0) == frame
            tagged = trace_frame(sender, receiver, frames.tagged(frame, 7))
            assert tagged.outcome in ("controller", "dropped"), tagged.why


def check_liveness(sim):
    """A flow that is down comes back if some path has room, or its priority can make room."""
    for flow in list(sim.flows.flows.values()):
        if flow.state != "down":
            continue
        inside_bounds = flow.request.unprotected() if flow.status.is_running else flow.request
        anyhow = inside_bounds.model_copy(update={"max_delay_ms": None, "guarantee": False})
        is_waiting = flow.displaced_by or not flow.status.is_running
        for request in [inside_bounds] if is_waiting else [inside_bounds, anyhow]:
            if request.starts_after(sim.node.clock.unix_time()) and not flow.status.is_running:
                continue
            with suppress(FlowError):
                room = sim.call(sim.flows.preview(request))
                if not room.others or (request is inside_bounds and request.priority):
                    sim.until(lambda flow=flow: flow.state != "down", 2)
                    sim.run(1)


def check_times(sim):
    now = sim.node.clock.unix_time()
    for flow in sim.flows.flows.values():
        assert flow.request.ends_at is None or flow.request.ends_at > now
        assert flow.state != "scheduled" or (flow.request.starts_at > now and not flow.lsps)


def check_diversity(sim):
    def risks(path, diversity):
        links = [sim.network.links.get(link) for link in path.links]
        found = {frozenset(link) for link in path.links}
        if diversity == "node":
            found |= {link.dst.dpid for link in path.links[:-1]}
        if diversity == "srlg":
            found |= {name for link in links if link for name in link.srlgs}
        return found

    for flow in sim.flows.flows.values():
        diversity = flow.request.diversity
        for lsp in flow.lsps if flow.state == "active" and flow.protected else ():
            assert not lsp.backup or not risks(lsp.primary, diversity) & risks(
                lsp.backup, diversity
            )


def check_trace(sim):
    """It agrees with the model's own account, unless a switch was set to refuse its next rule."""
    for flow in [flow for flow in sim.flows.flows.values() if is_up(flow)][:1]:
        may_refuse = any(switch.next_flow_mod_error for switch in sim.net.switches.values())
        for trace in () if may_refuse else sim.call(sim.node.trace(flow)):
            assert trace.as_intended, trace.detail


def check_reservations(sim):
    expected = Counter()
    for flow in sim.flows.flows.values():
        for link in (link for lsp in flow.lsps for link in lsp.links + lsp.leg.host_links):
            expected[link] += round((flow.request.bandwidth_mbps or 0) * 1e6)
    assert sim.flows.reservations.reserved_bps == +expected
    assert all(bps <= 20e6 for link, bps in expected.items() if not link.host_port)


def check_guarantees(sim):
    """An active flow has the guarantee that it asked for."""
    for flow in sim.flows.flows.values():
        if flow.request.guarantee and flow.state == "active":
            view = flow_view(sim.network, flow)
            for direction in filter(None, (view["forward"], view["reverse"])):
                assert direction["worst_case_delay_ms"] <= flow.request.max_delay_ms


def check_budgets(sim):
    """Only the flows' present LSPs hold budgets, and a fresh analysis keeps them all."""
    book, fresh = sim.flows.reservations.budgets, QueueBudgets(Lines(sim.network))
    for flow_id in "abcde":
        lsps = sim.flows.flows[flow_id].lsps if flow_id in sim.flows.flows else ()
        assert set(book.held_by(flow_id)) == {lsp for lsp in lsps if lsp.budgets}
        fresh.hold(flow_id, lsps)
    assert not any(fresh.broken(lsp) for flow_id in "abcde" for lsp in fresh.held_by(flow_id))


def check_store(sim):
    def summary(flows):
        return {
            f.id: (
                f.request,
                f.status.is_running,
                f.displaced_by,
                [(x.primary, x.protection, x.budgets) for x in f.lsps],
            )
            for f in flows
        }

    assert summary(Stored.parse(sim.records).flows) == summary(sim.flows.flows.values())


def check_leaks(sim):
    expected = Counter()
    for lsp in (lsp for flow in sim.flows.flows.values() for lsp in flow.lsps):
        hops = len(lsp.primary.links)
        labels = len(lsp.links) + (hops - 1 if lsp.backup else 0)
        expected.update(
            rules=1 + labels + (not lsp.leg.selector.dst_gateway),
            labels=labels,
            meters=bool(lsp.rate_bps),
        )
        expected.update(groups=hops if lsp.backup else 0)
    for kind in ("labels", "groups", "meters"):
        pools = getattr(sim.flows.reservations, kind).values()
        assert sum(len(pool.owners) for pool in pools) == expected[kind]
    del expected["labels"]
    assert sim.away or sim.flow_entries() == +expected


@pytest.mark.parametrize("seed", range(16))
def test_promises_hold_through_random_requests_and_faults(simulate, seed):
    has_queues = bool(seed % 2)
    sim = simulate("trap", seed=seed, prepare=all_queues if has_queues else lambda _: None)
    actions = RandomActions(sim, has_queues)
    sim.put("a", "s1", "s6", bandwidth_mbps=3.3, protect=True)
    for _ in range(STEPS):
        calls = []
        for _ in range(sim.random.randint(1, 4)):
            if call := actions.any():
                calls.append(sim.loop.create_task(attempt(call)))
            sim.run(sim.random.choice(PAUSES_S))
        if sim.random.random() < 0.1:
            sim.restart()
        sim.until(lambda calls=calls: all(call.done() for call in calls), 20)
        assert all(call.cancelled() or call.exception() is None for call in calls)
        sim.run(SETTLE_S)
        for check in (
            check_times,
            check_diversity,
            check_paths,
            check_reservations,
            check_guarantees,
            check_budgets,
            check_store,
            check_leaks,
            check_reachability,
            check_trace,
            check_liveness,
        ):
            check(sim)
