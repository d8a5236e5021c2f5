"""What is wrong with the packets and the answers of a whole history. Each yields (kind, text)."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from tests.oracle import brute_force
from tests.oracle.snapshot import Direction, Flow

SKEW_S = 0.05  # between a change in a switch and the same change in the API
LOST_AFTER_S = 0.7  # longer than a packet waits in a full queue
UPSET_S = 1.5  # for the controller to act on a change in a link, and for the backlog to leave
DRAIN_S = 1.2  # a path that a flow has left may be held for so long
LOSS_MEMORY_S = 15.0
STARVED_MS = 700  # counters cannot tell a packet that waits so long from one that is lost
TOLERANCE_MS = 0.05
PATIENCE_S = 20.0  # the manual lets a guarantee wait so long for its queues


class Promise(NamedTuple):
    """What one snapshot promises to one stream."""

    flow: Flow
    direction: Direction
    delivery: bool
    within_ms: float | None


class Timeline:
    """The snapshots of a history. There are none while no controller is ready.

    So what was promised both before and after a restart is promised all through it.
    """

    def __init__(self, snapshots):
        self.snapshots = snapshots
        self._times = [snapshot.time for snapshot in snapshots]
        self._promises = [dict(_promises(snapshot)) for snapshot in snapshots]

    def around(self, start, end):
        return self.snapshots[self._span(start, end)]

    def was_absent(self, flow_id, start, end):
        span = slice(bisect_right(self._times, start), bisect_right(self._times, end))
        return any(flow_id not in snapshot.flows for snapshot in self.snapshots[span])

    def flows_of(self, stream, at):
        """As the API shows it at that time, and just after."""
        found = (promises.get(stream) for promises in self._promises[self._span(at, at + SKEW_S)])
        return [promise.flow for promise in found if promise and promise.flow.rate_mbps]

    def promises(self, stream, start, end):
        """Those of all the snapshots around this time, or none if one of them makes none.

        A packet may still take the path that its flow had a moment before.
        """
        span = self._span(start, end + SKEW_S)
        found = [promises.get(stream) for promises in self._promises[span]]
        if not all(found) or end > self._times[-1]:
            return []
        earlier = self._promises[self._span(start - SKEW_S, end).start : span.start]
        return found + [x[stream] for x in earlier if stream in x and x[stream].direction.path]

    def _span(self, start, end):
        first = max(0, bisect_right(self._times, start) - 1)
        return slice(first, bisect_right(self._times, end) + 1)


def _promises(snapshot):
    has_flood = any(flow.heavy_mbps and not flow.rate_mbps for flow in snapshot.flows.values())
    upset = {
        hop.id
        for hop in snapshot.hops.values()
        if hop.fault or snapshot.time - hop.changed_at < UPSET_S
    }
    for flow, direction in snapshot.directions():
        if flow.state != "active" or flow.id in snapshot.leaving or upset & {*direction.path}:
            yield direction.stream, Promise(flow, direction, False, None)
            continue
        # A sender with no meter may crowd out the flows in its own queue.
        is_sheltered = direction.worst_case_ms or (flow.rate_mbps and flow.request.max_delay_ms)
        # A worst case rests on the measured delays, which follow a drift only after a while.
        hops = [snapshot.hops[hop] for hop in direction.path]
        drift_ms = sum(max(0, hop.real_delay_ms - (hop.base_delay_ms or 0)) for hop in hops)
        within_ms = direction.worst_case_ms and direction.worst_case_ms + drift_ms
        yield direction.stream, Promise(flow, direction, is_sheltered or not has_flood, within_ms)


def of_packets(timeline, traffic):
    for packet, stream, early_ms in _passed(timeline, traffic):
        at, delay_ms = packet.sent_at, packet.delay_ms
        end = at + (LOST_AFTER_S if delay_ms is None else delay_ms / 1000)
        if not (promises := timeline.promises(stream, at, end)):
            continue
        flow, limits_ms = promises[0].flow, [promise.within_ms for promise in promises]
        if delay_ms is None:
            if all(x.delivery for x in promises) and not _is_stranded(timeline, at, promises):
                yield "lost packet", f"{flow}, and lost its packet of {at:.3f} s"
        elif all(limits_ms) and delay_ms > max(limits_ms) + early_ms + TOLERANCE_MS:
            text = f"its packet of {at:.3f} s took {delay_ms:.1f} ms"
            yield "late packet", f"{flow} with a worst case of {max(limits_ms):.1f} ms; {text}"


def _is_stranded(timeline, at, promises):
    """Whether the packet may have been on a link that its flow then left, and that went bad.

    A link goes bad by a fault. For a flow with no worst case, also if a new flow fills it.
    """
    paths = [set(promise.direction.path) for promise in promises]
    left = set.union(*paths) - set.intersection(*paths)
    for snapshot in timeline.around(at, at + LOST_AFTER_S):
        if any(snapshot.hops[hop].fault for hop in left):
            return True
        for flow, direction in () if promises[0].within_ms else snapshot.directions():
            hops = (snapshot.hops[hop] for hop in left.intersection(direction.path))
            if any(flow.heavy_mbps > brute_force.FULL * hop.capacity_mbps for hop in hops):
                return True
    return False


@dataclass
class _Bucket:
    """One token bucket for a direction of a flow, through all its changes."""

    at: float
    owed_bytes: float = 0.0
    meters: set = field(default_factory=set)
    requests: list = field(default_factory=list)

    def early_ms(self, packet, size, flows):
        """How much sooner the packet has passed than its flow's terms allow.

        That is 0 until the flow changes its meter. The new one starts full, so a sender can then
        exceed its own terms, and delay itself by as much.
        """
        flow = flows[-1]
        rate, waited_ms = flow.rate_mbps * 125, (packet.sent_at - self.at) * 1000
        self.at, self.owed_bytes = packet.sent_at, max(0, self.owed_bytes - rate * waited_ms) + size
        self.meters.add(packet.meter)
        self.requests += [x.request for x in flows if x.request not in self.requests]
        has_changed = len(self.meters) > 1 and len(self.requests) > 1
        return has_changed * max(0, self.owed_bytes - (flow.request.burst_bytes or 0)) / rate


def _passed(timeline, traffic):
    """Each packet that was not policed, with its stream and its `early_ms`."""
    packets = [
        (packet, sender.packet_bytes, stream)
        for stream, senders in traffic.senders.items()
        for sender in senders
        for packet in sender.packets
        if not packet.policed
    ]
    buckets = {}
    for packet, size, stream in sorted(packets, key=lambda x: (x[0].sent_at, -x[1])):
        at, early_ms = packet.sent_at, 0
        if flows := timeline.flows_of(stream, at):
            key = flows[0].id, stream.src
            if key not in buckets or timeline.was_absent(flows[0].id, buckets[key].at, at):
                buckets[key] = _Bucket(at)
            early_ms = buckets[key].early_ms(packet, size, flows)
        yield packet, stream, early_ms


def of_meters(timeline, traffic):
    """A meter passes what the flow asked for, and a flow with no path meets no meter."""
    by_meter = defaultdict(list)
    for stream, senders in traffic.senders.items():
        for sender in senders:
            for packet in (packet for packet in sender.packets if packet.meter):
                by_meter[stream.src, packet.meter].append((packet, sender.packet_bytes, stream))
    for packets in by_meter.values():
        tokens = filled_at = 0  # in bytes; never more than a true meter holds
        for packet, size, stream in sorted(packets, key=lambda x: (x[0].sent_at, x[0].policed)):
            at = packet.sent_at
            promises = timeline.promises(stream, at, at)
            flow = promises[0].flow if promises else None
            lately = timeline.promises(stream, at - SKEW_S, at)
            if lately and not any(x.direction.path or x.flow.state == "active" for x in lately):
                yield "foreign meter", f"{flow}, and its packet of {at:.3f} s met a meter"
            if flow and all(x.delivery and x.flow.request == flow.request for x in promises):
                earned = (at - filled_at) * flow.rate_mbps * 125_000 if filled_at else 0
                tokens = min(flow.request.burst_bytes or 0, tokens + earned)
            else:
                tokens = 0
            if packet.policed and tokens > size + 1:
                yield "policed packet", f"{flow}, and its meter dropped the packet of {at:.3f} s"
            tokens, filled_at = tokens if packet.policed else max(0, tokens - size), at


def of_alarms(timeline, traffic):
    """A flow is not called degraded without a cause."""
    was_upset = False
    for snapshot in timeline.snapshots:
        was_upset |= any(hop.changed_at > 0 or hop.drained for hop in snapshot.hops.values())
        for flow, direction in snapshot.directions():
            if flow.state != "degraded":
                continue
            if flow.request.guarantee and not was_upset:
                yield "guarantee withdrawn", f"{flow} at {snapshot.time:.1f} s; no link has changed"
            if (loss := direction.measured_loss or 0) > (flow.request.max_loss or 0.5):
                span = snapshot.time - LOSS_MEMORY_S, snapshot.time
                related = [x for x in traffic.senders if x[:2] == direction.stream[:2]]
                streams = [direction.stream] if flow.request.match.dst_port else related
                senders = [x for stream in streams for x in traffic.senders.get(stream, ())]
                reports = [sender.report(*span) for sender in senders]
                if not any(x.lost or x.slowest_ms > STARVED_MS for x in reports):
                    yield "false loss", f"{flow} with a loss of {loss:.0%}, but lost no packet"


def of_refusals(timeline, calls):
    """A request is refused only if it could not be served, at some moment around the call."""
    for call in calls:
        if call.refusal in (None, "duplicate_flow", "invalid_request"):
            continue
        flow = call.wanted
        snapshots = timeline.around(call.started_at - DRAIN_S, call.ended_at + SKEW_S)
        rivals = [
            other
            for other in calls
            if other is not call
            and other.started_at <= call.ended_at
            and call.started_at - DRAIN_S <= other.ended_at
            and other.wanted
            and other.wanted.request.priority >= flow.request.priority
        ]
        # A change needs room for the old worst case and the new one side by side.
        is_change = flow.request.guarantee and any(flow.id in x.flows for x in snapshots)
        rivals += [
            other
            for snapshot in snapshots
            for other in snapshot.flows.values()
            if other.request.guarantee and other.request.priority >= flow.request.priority
            if other.state != "active" and (other.request.starts_at or 0) <= snapshot.unix_time
            if snapshot.is_draining  # it may have its room already, and wait for the queues
        ]
        is_out_of_time = flow.request.ends_at or call.ended_at - call.started_at >= PATIENCE_S
        has_waited = call.refusal == "resources_exhausted" and is_out_of_time
        has_waited = has_waited and snapshots[-1].is_draining
        if not rivals and not is_change and not (has_waited and flow.request.guarantee):
            options = {"with_backup": flow.request.protect, "with_moves": True}
            if all(brute_force.could_be_served(x, flow, **options) for x in snapshots):
                yield "needless refusal", f"{flow.id} could be served, but: {call.detail}"


def any_moved(but, before, after):
    paths = {x.stream: x.path for flow, x in before.directions() if flow.id != but}
    return any(x.path and paths.get(x.stream, x.path) != x.path for _, x in after.directions())


def is_the_same_without(flow_ids, before, after):
    """Whether nothing but the removal of these flows has made room between two snapshots."""

    def places(snapshot):
        flows = [flow for flow in snapshot.flows.values() if flow.id not in flow_ids]
        return {(x.id, x.state, y.path, y.backup) for x in flows for y in x.directions}

    return places(before) == places(after) and all(
        hop.changed_at < before.time - 2 * UPSET_S
        and (hop.delay_ms is None) == (before.hops[hop.id].delay_ms is None)
        and (hop.delay_ms or 0) > (before.hops[hop.id].delay_ms or 0) - 1
        for hop in after.hops.values()
    )
