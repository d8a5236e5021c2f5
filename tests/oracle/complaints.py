"""What is wrong in one snapshot. It is a fault once it has lasted longer than its patience."""

from typing import NamedTuple

from tests.oracle import brute_force

REPAIR_S = 3.5  # a bound must be broken for 0.8 s, searches are 1 s apart, and old paths drain
NOISE_S = 15.0  # a flow that is near its bound, or over it by load, is moved with more care
MEASURE_S = 4.0
ON_TIME_S = 0.7
BUSY_PERIODS = 3  # the waits that a departed flow caused come down in steps, one for each period
NOTICE_S = {"cut": 0.1, "silent": 3.0, "dropping": 10.0}


class Complaint(NamedTuple):
    kind: str
    subject: object
    patience_s: float
    text: str
    needs_room: bool = False  # for a guarantee, which may have to wait for a queue to empty


def complaints(snapshot):
    yield from _of_reservations(snapshot)
    for flow in snapshot.flows.values():
        yield from _of_times(snapshot, flow)
        if flow.id in snapshot.leaving:
            continue
        if flow.state in ("degraded", "down"):
            yield from _of_waiting(snapshot, flow)
        for direction in flow.directions:
            yield from _of_drain(snapshot, flow, direction)
            if flow.state == "active":
                yield from _of_active(snapshot, flow, direction)


def backlog_s(before, after, is_restart):
    """How long the queues may need to empty, behind flows that left between two snapshots.

    Each link of a path empties both its queues in turn, at the rate that its flows leave over.
    A new controller does not know what has left, and must assume that any flow has.
    """
    budgeted = (
        (flow, x) for flow, x in after.directions() if _longest_ms(flow, x) and not is_restart
    )
    kept = {(x.stream, x.path, flow.rate_mbps) for flow, x in budgeted}
    left = [
        x
        for flow, x in before.directions()
        if _longest_ms(flow, x) and (x.stream, x.path, flow.rate_mbps) not in kept
    ]
    reserved = brute_force.reserved_mbps(after.flows.values()) if left else {}

    def emptying_s(direction):
        spare = min(1 - reserved[hop] / after.hops[hop].capacity_mbps for hop in direction.path)
        beside = ((flow, x) for flow, x in before.directions() if {*x.path} & {*direction.path})
        longest_ms = max(_longest_ms(*each) for each in beside)
        return len(direction.path[1:-1]) * longest_ms / 1000 / max(spare, 0.05)

    return BUSY_PERIODS * max(map(emptying_s, left), default=0)


def _longest_ms(flow, direction):
    """On a link that is down, a flow shows no worst case, but has a budget."""
    is_unmeasured = flow.request.guarantee and direction.path and direction.delay_ms is None
    return direction.worst_case_ms or (flow.request.max_delay_ms if is_unmeasured else 0)


def _of_reservations(snapshot):
    active = [flow for flow in snapshot.flows.values() if flow.state == "active"]
    for hop_id, mbps in brute_force.reserved_mbps(active).items():
        if mbps > (hop := snapshot.hops[hop_id]).capacity_mbps + 1e-9:
            kind = "overbooked link" if hop.src else "overbooked host port"
            is_backup = any(hop_id in x.backup for flow in active for x in flow.directions)
            patience_s = REPAIR_S if is_backup else 1.0
            patience_s *= snapshot.time - hop.changed_at < 2 * REPAIR_S
            text = f"active flows have {mbps:g} of the {hop.capacity_mbps:g} Mbit/s of {hop_id}"
            yield Complaint(kind, hop_id, patience_s, text)


def _of_times(snapshot, flow):
    starts_at, ends_at, now = flow.request.starts_at, flow.request.ends_at, snapshot.unix_time
    is_guaranteed = flow.request.guarantee
    if ends_at and now > ends_at and flow.id not in snapshot.changing:
        in_flight_s = sum(direction.delay_ms or 0 for direction in flow.directions) / 1000
        yield Complaint("late end", flow.id, ON_TIME_S + 2 * in_flight_s, f"{flow} after its end")
    elif flow.state == "scheduled" and now > (starts_at or 0):
        yield Complaint("late start", flow.id, ON_TIME_S, f"{flow} after its start", is_guaranteed)
    elif flow.state != "scheduled" and now < (starts_at or 0):
        yield Complaint("early start", flow.id, 0.1, f"{flow} before its start")


def _of_active(snapshot, flow, direction):
    subject, bound_ms = (flow.id, direction.stream), flow.request.max_delay_ms
    hops = [snapshot.hops[hop] for hop in direction.path]
    if not hops:
        yield Complaint("active without a path", subject, 0, f"{flow} and has no path")
    has_backup = direction.backup and not any(snapshot.hops[x].fault for x in direction.backup)
    for hop in hops:
        if hop.fault:
            patience_s = REPAIR_S if hop.fault == "cut" and has_backup else NOTICE_S[hop.fault]
            text = f"{flow} on cable {hop.cable}, which is {hop.fault}"
            yield Complaint(f"active on a {hop.fault} link", (subject, hop.id), patience_s, text)
    if bound_ms and _is_far_over(delay_ms := sum(hop.real_delay_ms for hop in hops), bound_ms):
        text = f"{flow} on a path of {delay_ms:g} ms, with a bound of {bound_ms:g}"
        yield Complaint("active over its bound", (subject, direction.path), MEASURE_S, text)
    if flow.request.guarantee and not (direction.worst_case_ms or 2 * bound_ms) <= bound_ms + 1e-6:
        worst_ms = direction.worst_case_ms
        patience_s = 1.5 if worst_ms is None or _is_far_over(worst_ms, bound_ms) else NOISE_S
        text = f"{flow} with a worst case of {worst_ms} ms, and a bound of {bound_ms:g}"
        yield Complaint("active without its guarantee", subject, patience_s, text)


def _of_waiting(snapshot, flow):
    is_down, is_guaranteed = flow.state == "down", flow.request.guarantee
    paths = brute_force.could_be_served(
        snapshot, flow, with_backup=is_down and flow.request.protect, with_moves=is_down
    )
    patience_s = REPAIR_S if is_down or _is_plainly_let_down(snapshot, flow) else NOISE_S
    own = tuple(hop for direction in flow.directions for hop in direction.path)
    # Only its own packets can show that the path to which it has moved drops them too.
    untried = own if any(snapshot.hops[hop].fault == "dropping" for hop in own) else ()
    patience_s = max(patience_s, NOTICE_S["dropping"] * bool(untried))
    # A request that is under way may have claimed the room already.
    if paths and snapshot.waiting_priority < flow.request.priority:
        cables = [[snapshot.hops[hop].cable for hop in path[1:-1]] for path in paths]
        text = f"{flow}, but could have the cables {cables}"
        yield Complaint("stays off a path", (flow.id, untried), patience_s, text, is_guaranteed)
    for other in snapshot.flows.values():
        if _could_take_the_place_of(snapshot, flow, other):
            text = f"{flow}, while {other.id} is active with the same terms and a lower priority"
            yield Complaint("priority inverted", flow.id, patience_s, text, is_guaranteed)


def _of_drain(snapshot, flow, direction):
    is_on_drained = any(snapshot.hops[hop].drained for hop in direction.path)
    if is_on_drained and (path := brute_force.could_leave(snapshot, flow, direction)):
        cables = [snapshot.hops[hop].cable for hop in path[1:-1]]
        text = f"{flow} on a drained link, but could have the cables {cables}"
        subject = flow.id, direction.stream
        yield Complaint("stays on a drained link", subject, REPAIR_S, text, flow.request.guarantee)


def _is_plainly_let_down(snapshot, flow):
    """Whether it has trouble that no noise in the measurements explains."""
    reserved = brute_force.reserved_mbps(snapshot.flows.values())
    for direction in flow.directions:
        hops = [snapshot.hops[hop] for hop in direction.path]
        if (
            _is_far_over(sum(hop.real_delay_ms for hop in hops), flow.request.max_delay_ms or 1e9)
            or any(hop.fault or reserved[hop.id] > hop.capacity_mbps + 1e-9 for hop in hops)
            or (flow.request.guarantee and direction.worst_case_ms is None)
        ):
            return True
    return False


def _could_take_the_place_of(snapshot, flow, other):
    terms = "src", "dst", "bandwidth_mbps", "burst_bytes", "max_delay_ms", "max_loss", "guarantee"
    terms += "bidirectional", "protect"
    hops = [snapshot.hops[hop] for direction in other.directions for hop in direction.path]
    limit_ms = brute_force.MARGIN * (flow.request.max_delay_ms or 1e9)
    return (
        flow.rate_mbps
        and other.state == "active"
        and other.request.priority < flow.request.priority
        and all(getattr(flow.request, term) == getattr(other.request, term) for term in terms)
        and not flow.request.protect
        and not any(hop.fault or hop.drained for hop in hops)
        and all((direction.delay_ms or 1e9) < limit_ms for direction in other.directions)
    )


def _is_far_over(delay_ms, bound_ms):
    return delay_ms > 1.2 * bound_ms + 1
