"""Whether a flow could have a path, found by trying every path.

Every "yes" leaves a margin, so that neither noise nor another way of finding worst cases excuses
the controller. A "no" therefore proves nothing.
"""

import itertools
import math
from collections import Counter
from dataclasses import replace

from tests.oracle.snapshot import from_host_to_host

MARGIN = 0.75  # of a delay bound
FRAME_BYTES = 1522
FULL = 0.8  # the share of a link that senders without a meter may fill


def could_be_served(snapshot, flow, *, with_backup=False, with_moves=False):
    """Paths for all its directions, once flows of lower priority are gone; or None."""
    others = [other for other in snapshot.flows.values() if other.id != flow.id]
    rivals = [x for x in others if x.request.priority >= flow.request.priority or not x.rate_mbps]
    if not flow.rate_mbps:  # it displaces nothing
        rivals = others
    crowds = itertools.chain([rivals], _after_one_move(snapshot, others) if with_moves else ())
    for crowd in crowds:
        choices = [_routes(snapshot, flow, each, crowd, with_backup) for each in flow.directions]
        for routes in itertools.product(*choices):
            hops = [hop for route in routes for hop in route]
            if len(set(hops)) == len(hops):
                return routes
    return None


def could_leave(snapshot, flow, direction):
    """A path with free bandwidth, inside the bound or no slower than the present one; or None."""
    others = [other for other in snapshot.flows.values() if other.id != flow.id]
    if flow.request.guarantee:
        return next(iter(_routes(snapshot, flow, direction, others)), None)
    limit_ms = max(MARGIN * (flow.request.max_delay_ms or math.inf), direction.delay_ms or 0)
    for path in _paths(snapshot, direction.stream):
        if _has_room(snapshot, flow, path, others) and _delay_ms(snapshot, flow, path) <= limit_ms:
            return path
    return None


def reserved_mbps(flows):
    reserved = Counter()
    for flow in flows:
        for direction in flow.directions:
            for hop in {*direction.path, *direction.backup}:
                reserved[hop] += flow.rate_mbps
    return reserved


def _routes(snapshot, flow, direction, others, with_backup=False):
    """The hops of each path that serves the direction, with those of a backup if it needs one."""
    paths = [x for x in _paths(snapshot, direction.stream) if _serves(snapshot, flow, x, others)]
    if not with_backup:
        return paths
    if flow.request.guarantee:  # the way back from a break has a worst case too
        return []
    return [
        path + backup[1:-1]
        for path, backup in itertools.combinations(paths, 2)
        if not _cables(snapshot, path) & _cables(snapshot, backup)
    ]


def _paths(snapshot, stream):
    usable = [
        hop
        for hop in snapshot.hops.values()
        if hop.src and hop.delay_ms is not None and not hop.fault and not hop.drained
    ]

    def onward(switch, visited):
        if switch == stream.dst:
            yield ()
            return
        for hop in usable:
            if hop.src == switch and hop.dst not in visited:
                yield from ((hop.id, *rest) for rest in onward(hop.dst, {*visited, hop.dst}))

    return [from_host_to_host(stream, links) for links in onward(stream.src, {stream.src})]


def _serves(snapshot, flow, path, others):
    limit_ms = MARGIN * (flow.request.max_delay_ms or math.inf)
    if not _has_room(snapshot, flow, path, others) or _delay_ms(snapshot, flow, path) > limit_ms:
        return False
    if flow.request.max_loss is not None and any(snapshot.hops[hop].loss for hop in path):
        return False
    if not flow.request.guarantee:
        return True
    guaranteed = [other for other in others if other.request.guarantee]
    return _worst_case_alone_ms(snapshot, flow, path, guaranteed) <= limit_ms


def _has_room(snapshot, flow, path, others):
    if flow.rate_mbps:
        reserved, probes_mbps = reserved_mbps(others), 0.01 * flow.request.guarantee
        needed_mbps = flow.rate_mbps + probes_mbps - 1e-9
        if any(reserved[x] + needed_mbps > snapshot.hops[x].capacity_mbps for x in path):
            return False
        # With no bound it shares its queue with the senders that have no meter.
        if flow.state != "degraded" or flow.request.max_delay_ms:
            return True
    sent = Counter()
    for other in others:
        for direction in other.directions:
            sent.update(dict.fromkeys(direction.path, other.heavy_mbps))
    return all(sent[x] + flow.heavy_mbps <= FULL * snapshot.hops[x].capacity_mbps for x in path)


def _delay_ms(snapshot, flow, path):
    """Behind a flow that sends much, the probes will wait for a frame on each link."""
    hops = [snapshot.hops[hop] for hop in path[1:-1]]
    frames_ms = sum(_sending_ms(FRAME_BYTES, hop) for hop in hops) if flow.heavy_mbps else 0
    return frames_ms + sum(max(hop.delay_ms, hop.real_delay_ms) for hop in hops)


def _worst_case_alone_ms(snapshot, flow, path, others):
    """Infinite if the path shares a cable, or the receiver's port, with one of the others."""
    for direction in (each for other in others for each in other.directions):
        theirs = direction.path + direction.backup
        if path[-1] in theirs or _cables(snapshot, path) & _cables(snapshot, theirs):
            return math.inf
    total_ms, burst_bytes = _delay_ms(snapshot, flow, path), flow.request.burst_bytes
    for hop in path[1:]:
        wait_ms = _sending_ms(burst_bytes + 1.5 * FRAME_BYTES, snapshot.hops[hop])
        total_ms += wait_ms
        burst_bytes += flow.rate_mbps * 125 * wait_ms
    return total_ms


def _after_one_move(snapshot, flows):
    """The flows as they would be after each move of one direction to bandwidth that is free."""
    for flow in flows:
        if flow.state != "active" or flow.request.protect or not flow.rate_mbps:
            continue
        others = [other for other in flows if other is not flow]
        limit_ms = MARGIN * (flow.request.max_delay_ms or math.inf)
        for direction in flow.directions:
            rest = tuple(each for each in flow.directions if each is not direction)
            for path in _routes(snapshot, flow, direction, others):
                # A flow that has a worst case must keep one.
                worst_ms = _worst_case_alone_ms(snapshot, flow, path, others)
                if direction.worst_case_ms is None or worst_ms < limit_ms:
                    moved = replace(direction, path=path)
                    yield [*others, replace(flow, directions=(moved, *rest))]


def _cables(snapshot, hops):
    return {snapshot.hops[hop].cable for hop in hops} - {None}


def _sending_ms(size_bytes, hop):
    return size_bytes / 125 / hop.capacity_mbps
