"""A port's Linux queueing disciplines: what Mininet's TCLink made, and ours in its place.

    tbf 71:                          the link's rate, if it has one
      htb 1:                         strict priority: no class ever reaches its rate
        class 1:1, 1:2, ...          OpenFlow queues 0, 1, ...
          netem, or a FIFO           the queue's length, and the link's delay and loss

HTB is not left to shape. It serves a class that is within its own rate before any that borrows,
whatever their priorities, and it sends an offloaded packet of up to 64 KiB whole. TBF cuts such a
packet into frames and takes one at a time, so a higher queue waits only for the frame being sent.
HTB is here because its classes are the queues that Open vSwitch reports to a controller.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from qos_app.network import queues
from qos_app.ovs.tc_settings import TCLINK_BURST_BYTES, Netem, TcSettings
from qos_app.ovs.tools import run

QUEUES = [queues.ORDINARY, *sorted(queues.MARKS)]  # a higher one is served first
# Open vSwitch before 3.2 keeps a rate in 32 bits, as bytes a second.
UNREACHED_BPS = 32 * 10**9
UNREACHED_BURST_BYTES = 1 << 20
FRAME_OVERHEAD_BYTES = 22  # the Ethernet header, and two VLAN tags
TIMER_SLACK_S = 0.0002  # how late the shaper may wake without losing rate

_SHAPER, _SCHEDULER, _KERNELS_OWN = "71:", "1:", "0:"
# Linux lists a port's classes in the hash order of its qdiscs' handles, and stops at the first
# netem. These handles hash after the scheduler's, so that Open vSwitch still sees the queues.
_NETEMS = dict(zip(QUEUES, ("3:", "7:", "9:", "b:", "d:"), strict=True))
_FIFOS = {queue: f"f{queue}:" for queue in QUEUES}
_TCLINK = {("htb", "5:"), ("hfsc", "5:"), ("tbf", "5:"), ("netem", "10:")}
_NETEM_OPTIONS = {"limit", "delay", "loss-random", "seed"}
_PREFIXES = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9}

Qdisc = dict[str, Any]
"""As `tc -json qdisc show` prints it."""


class ForeignQdisc(Exception):
    """Somebody else has set up this port's queueing."""


def read_all() -> dict[str, list[Qdisc]]:
    """The outgoing qdiscs of each interface, apart from those that the kernel gives it."""
    found = defaultdict(list)
    for qdisc in _parse(run("tc", "-json", "qdisc", "show")):
        if qdisc["handle"] != _KERNELS_OWN and qdisc["kind"] not in ("ingress", "clsact"):
            found[qdisc["dev"]].append(qdisc)
    return found


def is_ours(qdiscs: list[Qdisc], settings: TcSettings, mtu: int) -> bool:
    """Whether these are the qdiscs that `with_queues` makes, with its rate and its netems."""
    return (
        _layout(qdiscs) == _our_layout(settings)
        and _with_changes(qdiscs, settings, mtu) == settings
        and not _changed_netems(qdiscs, settings, mtu)
    )


def is_part_of_ours(qdiscs: list[Qdisc], settings: TcSettings) -> bool:
    """As after a restart of Open vSwitch, which keeps the scheduler alone."""
    return _layout(qdiscs) <= _our_layout(settings)


def read_settings(
    device: str, qdiscs: list[Qdisc], noted: TcSettings | None, mtu: int
) -> TcSettings:
    """Raises ForeignQdisc unless the qdiscs are ours or TCLink's, and we can keep all they do.

    `noted` stands in for those of ours that are missing.
    """
    if noted and is_part_of_ours(qdiscs, noted):
        return _with_changes(qdiscs, noted, mtu)
    if others := _layout(qdiscs) - _TCLINK:
        raise ForeignQdisc(f"it has a qdisc of its own ({' '.join(min(others))})")
    found = TcSettings()
    for qdisc in qdiscs:
        kind = qdisc["kind"]
        if kind == "netem":
            found = found._replace(netem=_read_netem(qdisc))
        elif kind == "tbf":
            options = _options(qdisc)
            found = TcSettings(kind, options["rate"] * 8, options.get("lat", 0), found.netem)
        else:
            found = TcSettings(kind, _class_rate_bps(device), None, found.netem)
    return found


def with_queues(device: str, settings: TcSettings, mtu: int) -> list[str]:
    """The tc commands that give a bare interface these settings and the priority queues."""
    commands, parent, frame = [], "root", mtu + FRAME_OVERHEAD_BYTES
    if settings.rate_bps:
        burst = frame + max(frame // 2, round(settings.rate_bps / 8 * TIMER_SLACK_S))
        commands.append(
            f"qdisc add dev {device} root handle {_SHAPER} "
            f"tbf rate {settings.rate_bps}bit burst {burst} limit {burst}"
        )
        parent = f"parent {_SHAPER}1"
    rate = f"htb rate {UNREACHED_BPS}bit quantum {frame}"
    rate += f" burst {UNREACHED_BURST_BYTES} cburst {UNREACHED_BURST_BYTES}"
    # The class ids are Open vSwitch's, which rewrites these classes whenever its database changes.
    commands.append(f"qdisc add dev {device} {parent} handle {_SCHEDULER} htb default 1")
    commands.append(f"class add dev {device} parent 1: classid 1:fffe {rate}")
    for queue in QUEUES:
        own = f"classid 1:{queue + 1} {rate} prio {htb_priority(queue)}"
        commands.append(f"class add dev {device} parent 1:fffe {own}")
    return commands + set_leaves(device, settings, mtu)


def set_leaves(device: str, settings: TcSettings, mtu: int) -> list[str]:
    """The tc commands for the qdisc under each queue. One that is there keeps its packets."""
    if not (leaf := _leaf(settings, mtu)):
        return []
    handles = _NETEMS if settings.netem else _FIFOS
    return [
        f"qdisc replace dev {device} parent 1:{queue + 1} handle {handles[queue]} {leaf}"
        for queue in QUEUES
    ]


def as_tclink(device: str, settings: TcSettings) -> list[str]:
    """The tc commands that give a bare interface these settings, as TCLink does."""
    root, rate = f"qdisc add dev {device} root handle 5:", f"rate {settings.rate_bps}bit"
    only_class = f"class add dev {device} parent 5: classid 5:1"
    length = f"burst {TCLINK_BURST_BYTES} latency {settings.latency_us or 1}us"
    commands = {
        None: [],
        "htb": [f"{root} htb default 1", f"{only_class} htb {rate} burst 15k"],
        "hfsc": [f"{root} hfsc default 1", f"{only_class} hfsc sc {rate} ul {rate}"],
        "tbf": [f"{root} tbf {rate} {length}"],
    }[settings.shaper]
    if settings.netem:
        parent = "parent 5:1" if settings.shaper else "root"
        commands.append(f"qdisc add dev {device} {parent} handle 10: netem {settings.netem}")
    return commands


def replace(commands: dict[str, list[str]]) -> None:
    """Strip each interface of its qdiscs, and run its commands."""
    present = read_all()
    lines = []
    for device, own in commands.items():
        lines += [f"qdisc del dev {device} root"] * (device in present) + own
    run_batch(lines)


def run_batch(commands: list[str]) -> None:
    if commands:
        run("tc", "-batch", "-", stdin="\n".join([*commands, ""]))


def htb_priority(queue: int) -> int:
    """HTB serves the lowest number first."""
    return QUEUES[-1] - queue


def _parse(printed: str) -> Iterator[Qdisc]:
    """One at a time, because tc prints the options of some kinds, such as HFSC, as broken JSON."""
    for text in re.split(r'(?=\{"kind":)', printed)[1:]:
        try:
            yield json.JSONDecoder().raw_decode(text)[0]
        except ValueError:
            yield json.loads(text.partition(',"options":')[0] + "}")


def _layout(qdiscs: list[Qdisc]) -> set[tuple[str, str]]:
    return {(qdisc["kind"], qdisc["handle"]) for qdisc in qdiscs}


def _our_layout(settings: TcSettings) -> set[tuple[str, str]]:
    layout = {("htb", _SCHEDULER)}
    if settings.rate_bps:
        layout.add(("tbf", _SHAPER))
    if kind := _leaf_kind(settings):
        layout |= {(kind, handle) for handle in (_NETEMS if settings.netem else _FIFOS).values()}
    return layout


def _leaf_kind(settings: TcSettings) -> str | None:
    if settings.netem:
        return "netem"
    return {None: None, "tbf": "bfifo"}.get(settings.shaper, "pfifo")


def _leaf(settings: TcSettings, mtu: int) -> str | None:
    match _leaf_kind(settings):
        case "netem":
            return f"netem {_our_netem(settings, mtu)}"
        case "bfifo":
            return f"bfifo limit {settings.tbf_queue_bytes()}"
        case "pfifo":
            return f"pfifo limit {settings.queue_frames(mtu + FRAME_OVERHEAD_BYTES)}"
    return None


def _our_netem(settings: TcSettings, mtu: int) -> Netem:
    limit = settings.queue_frames(mtu + FRAME_OVERHEAD_BYTES)
    return (settings.netem or Netem())._replace(limit=limit)


def _changed_netems(qdiscs: list[Qdisc], noted: TcSettings, mtu: int) -> list[Netem]:
    present = (_read_netem(qdisc) for qdisc in qdiscs if qdisc["kind"] == "netem")
    return [netem for netem in present if not netem.is_close(_our_netem(noted, mtu))]


def _with_changes(qdiscs: list[Qdisc], noted: TcSettings, mtu: int) -> TcSettings:
    """The noted settings, with what `tc qdisc change` has done to our qdiscs since."""
    found = noted
    for qdisc in qdiscs:
        if qdisc["kind"] == "tbf":
            found = found._replace(rate_bps=_options(qdisc)["rate"] * 8)
    if noted.netem and (changed := _changed_netems(qdiscs, noted, mtu)):
        netem = changed[0]
        if netem.limit == _our_netem(noted, mtu).limit:
            netem = netem._replace(limit=noted.netem.limit)
        found = found._replace(netem=netem)
    return found


def _options(qdisc: Qdisc) -> dict[str, Any]:
    if not qdisc.get("options"):
        raise ForeignQdisc(f"this version of tc does not tell the settings of its {qdisc['kind']}")
    return qdisc["options"]


def _read_netem(qdisc: Qdisc) -> Netem:
    options = _options(qdisc)
    delay, loss = options.get("delay", {}), options.get("loss-random", {})
    unknown = {name for name, value in options.items() if value} - _NETEM_OPTIONS
    if delay.get("correlation") or loss.get("correlation"):
        unknown.add("correlation")
    if unknown:
        raise ForeignQdisc(f"its netem has a setting that TCLink does not make ({min(unknown)})")
    delay_ms, jitter_ms = (_milliseconds(delay.get(name, 0)) for name in ("delay", "jitter"))
    return Netem(delay_ms, jitter_ms, float(f"{loss.get('loss', 0) * 100:g}"), options["limit"])


def _milliseconds(seconds: float) -> float:
    """tc rounds down on the way to the kernel's ticks and back, so 12.5 ms reads as 12.499."""
    us = round(seconds * 1e6)
    return (us + 1 if us % 10 == 9 else us) / 1000


def _class_rate_bps(device: str) -> int:
    """Read from text: tc prints classes as JSON only from version 6.3 on."""
    classes = run("tc", "class", "show", "dev", device)
    rates = re.findall(r"^class (?:htb|hfsc) (\S+) .*?(?:rate|m2) (\d+)([KMG]?)bit", classes, re.M)
    if [name for name, *_ in rates] != ["5:1"]:
        raise ForeignQdisc("it has traffic classes of its own")
    _, number, prefix = rates[0]
    return int(number) * _PREFIXES[prefix]
