"""Finds out what a switch that has just connected is, and what it can do."""

import asyncio
from dataclasses import dataclass

from qos_app.network.abilities import Ability, Make, Profile
from qos_app.network.switches import PortInfo
from qos_app.openflow import features, replies, wire
from qos_app.openflow.pipeline_check import PipelineCheck
from qos_app.openflow.session import Session
from qos_app.openflow.wire import Part

WATCHED_PORTS = 4  # by the group that is tried, in case one goes down meanwhile
_PARTS = Part.PORT_DESC, Part.DESC, Part.GROUP_FEATURES, Part.METER_FEATURES


class Unusable(Exception):
    """The text says why the switch's connection is ended."""


@dataclass(slots=True)
class Greeting:
    ports: list[PortInfo]
    queues: list[tuple[int, int]] | None  # None if the switch does not list them
    profile: Profile


async def greet(session: Session, check: PipelineCheck, meter_ids: range, old: Profile) -> Greeting:
    """`old` is the switch's last profile, which stands if the check found no fault then."""
    questions = (*map(wire.read, _PARTS), wire.read_queues())
    ports, named, groups, meters, queues = await asyncio.gather(*map(session.ask, questions))
    if ports.error:
        raise Unusable(f"it would not list its ports: {ports.error}")
    described = replies.ports(ports.parts)
    make, description = (Make.OTHER, "") if named.error else features.description(named.parts)
    highest_meter = 0 if meters.error else features.highest_meter(meters.parts)
    profile = Profile(make, description, _usable_meters(meter_ids, highest_meter))
    lacks = profile.lacks
    if old.checked and not old.lacks and old.description == description:
        profile.checked = True
    else:
        # Open vSwitch lists every feature for each of 254 tables, which is long and tells nothing.
        claimed = None
        if make is not Make.OPEN_VSWITCH:
            claimed = features.tables((await session.ask(wire.read(Part.TABLE_FEATURES))).parts)
        live = [port.number for port in described if port.up and port.number <= wire.MAX_PORT]
        watched = [] if groups.error else live[:WATCHED_PORTS]
        lacks |= await check.run(claimed, watched)
        profile.checked = check.conclusive
        is_tried = check.conclusive and watched
        if groups.error or not (is_tried or features.has_fast_failover(groups.parts)):
            lacks.setdefault(Ability.FAST_FAILOVER, "its group features do not list them")
    if not profile.meter_ids:
        lacks[Ability.METERS] = "its meter features list none"
    if make is Make.BOFUSS:  # to try it would cost the connection
        lacks[Ability.LONG_REPLIES] = "BOFUSS does not"
    elif Ability.LONG_REPLIES in old.lacks:
        lacks[Ability.LONG_REPLIES] = old.lacks[Ability.LONG_REPLIES]
    if Ability.FORWARDING in lacks:  # nothing else matters then
        profile.lacks = {Ability.FORWARDING: lacks[Ability.FORWARDING]}
    return Greeting(described, None if queues.error else replies.queues(queues.parts), profile)


def _usable_meters(ours: range, highest: int) -> range:
    """If the switch has none of our ids, take its own, but leave the lowest to others."""
    first = ours.start if highest >= ours.start else highest // 16 + 1
    return range(first, min(first + len(ours), highest + 1))
