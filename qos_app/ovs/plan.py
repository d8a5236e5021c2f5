"""What setting up, or undoing it, would change on this machine and in the controller.

Each row that is changed gets a note of what it was, so that the change can be repeated and undone.
A port's note holds its settings, a bridge's its former mode, and the root's the capacities that the
controller was told, since those outlive the bridges.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from qos_app.ovs import qdiscs
from qos_app.ovs.database import NOTE, Command, Row, note_of, transact, write_note
from qos_app.ovs.machine import Machine
from qos_app.ovs.qdiscs import ForeignQdisc
from qos_app.ovs.rates import Json, ToldRates, outputs
from qos_app.ovs.tc_settings import Netem, TcSettings

IN_BAND_OFF = "disable-in-band"


class ReportLine(NamedTuple):
    subject: str
    outcome: str  # changed, unchanged or skipped
    detail: str


@dataclass
class SetupPlan:
    lines: list[ReportLine] = field(default_factory=list)
    notes: list[Command] = field(default_factory=list)
    release: list[Command] = field(default_factory=list)  # has Open vSwitch let go of the qdiscs
    changes: list[Command] = field(default_factory=list)
    qdiscs: dict[str, list[str]] = field(default_factory=dict)
    patches: dict[str, Json] = field(default_factory=dict)  # for the controller, by output
    queued: set[str] = field(default_factory=set)  # the live outputs that get their queues
    fallback: dict[str, list[str]] = field(default_factory=dict)  # if the kernel refuses `qdiscs`

    def report(self, subject: str, outcome: str, detail: str) -> None:
        self.lines.append(ReportLine(subject, outcome, detail))

    def write_notes(self) -> None:
        """This comes first, so that whatever is interrupted can be finished or undone."""
        transact(self.notes)

    def change_switches(self) -> None:
        transact(self.release)
        # Open vSwitch makes and removes its own scheduler, and expects a bare port for that.
        qdiscs.replace({device: [] for device in self.qdiscs})
        try:
            transact(self.changes)
            qdiscs.replace(self.qdiscs)
        except BaseException:
            qdiscs.replace(self.fallback)
            raise


def plan_setup(
    machine: Machine, served: list[Row], switches: list[Json], links: list[Json]
) -> SetupPlan:
    """`served` are this machine's bridges among the controller's `switches`."""
    plan = SetupPlan()
    known = {f"{x['dpid']}:{port['port']}": port for x in switches for port in x["ports"]}
    live = outputs(switches, links)
    output_at = {key.partition("-")[0]: key for key in live}
    local = {port["name"] for bridge in served for port, _ in machine.ports(bridge)}
    told = ToldRates(note_of(machine.database.root), live)
    attach = []
    for bridge in machine.bridges():
        if bridge not in served:
            plan.report(bridge["name"], "skipped", "not connected to this controller")
            continue
        _secure(plan, machine, bridge)
        for port, (interface, *_) in machine.ports(bridge):
            name, end = port["name"], f"{bridge['datapath_id']}:{interface['ofport']}"
            output, role = output_at.get(end), known.get(end, {}).get("role")
            # A veth between two of the bridges is a link even while it is down.
            is_link = role == "trunk" or machine.devices.get(name, {}).get("link") in local
            if not (is_link or machine.qdiscs[name] or note_of(port)):
                if output in told.note:  # a host port that was shaped in an earlier network
                    _tell_capacity(plan, name, None, output, live, told)
                continue
            try:
                settings = machine.tc_settings(port)
            except ForeignQdisc as theirs:
                plan.report(name, "skipped", str(theirs))
                continue
            if reason := _why_no_queues(bridge, known.get(end, {})):
                plan.report(name, "skipped", reason)
            elif _give_queues(plan, machine, port, settings):
                attach.append(port)
                plan.queued |= {output} if output else set()
            _tell_capacity(plan, name, settings.rate_bps, output, live, told)
    if attach:
        plan.changes += _attach_queues(machine, attach)
    if told.note != (note_of(machine.database.root) or {}):
        plan.notes.append(write_note("Open_vSwitch", machine.database.root, told.note))
    return plan


def plan_undo(machine: Machine, live: dict[str, Json] | None) -> SetupPlan:
    """`live` is from `outputs`, or None if no controller answers. Its capacities are then left."""
    plan = SetupPlan()
    for bridge in machine.bridges():
        if former := note_of(bridge):
            plan.changes += [*_mode(bridge, **former), write_note("Bridge", bridge, None)]
            plan.report(bridge["name"], "changed", "former fail mode and in-band control")
        for port, _ in machine.ports(bridge):
            if noted := TcSettings.noted(port):
                _take_queues(plan, machine, port, noted)
    if qos := machine.our_qos:
        # When a linux-htb record goes, Open vSwitch deletes the port's root qdisc, whoever made it.
        plan.release += [["set", "QoS", qos["_uuid"], "type=linux-noop"]]
        users = [port for port in machine.database.ports.values() if machine.has_our_queues(port)]
        plan.changes += [["clear", "Port", port["_uuid"], "qos"] for port in users]
        plan.changes += [["destroy", "QoS", qos["_uuid"]]]
        plan.changes += [["destroy", "Queue", id_] for id_ in qos["queues"].values()]
    if (note := note_of(machine.database.root)) and live is None:
        plan.report("capacities", "skipped", "no controller answers; undo again later")
    elif note and live is not None:
        told = ToldRates(note, live)
        for output in note:
            if patch := told.withdraw(output):
                plan.patches[output] = patch
                plan.report(output, "changed", "former capacity")
        plan.changes.append(write_note("Open_vSwitch", machine.database.root, None))
    return plan


def change_netem(machine: Machine, names: list[str], **changes: float) -> list[ReportLine]:
    """Change fields of `Netem` on ports that have our queues. All are checked first."""
    ports = {port["name"]: port for port in machine.database.ports.values()}
    plan, commands = SetupPlan(), []
    for name in dict.fromkeys(names):
        if name not in ports:
            raise ValueError(f"no bridge of this machine has a port {name}; write one like s1-eth2")
        try:
            old = machine.tc_settings(ports[name])
        except ForeignQdisc as theirs:
            raise ValueError(f"cannot change {name}: {theirs}") from None
        if not machine.has_queues_in_place(ports[name], old):
            raise ValueError(f"{name} has no priority queues in place; run `qos switches setup`")
        new = old._replace(netem=(old.netem or Netem())._replace(**changes))  # type: ignore[arg-type]
        mtu = machine.devices[name]["mtu"]
        plan.notes.append(write_note("Port", ports[name], new.note(mtu)))
        commands += qdiscs.set_leaves(name, new, mtu)
        plan.report(name, "unchanged" if new == old else "changed", _with_queues(new))
    plan.write_notes()
    qdiscs.run_batch(commands)
    return plan.lines


def _secure(plan: SetupPlan, machine: Machine, bridge: Row) -> None:
    name, wanted = bridge["name"], "secure mode, in-band control off"
    present = {
        "fail_mode": bridge["fail_mode"],
        "in_band_off": bridge["other_config"].get(IN_BAND_OFF),
    }
    if present == {"fail_mode": "secure", "in_band_off": "true"}:
        plan.report(name, "unchanged", wanted)
    elif machine.reaches_controller_in_band(bridge):
        reason = "it reaches the controller in band, and a change of mode would cut it off"
        plan.report(name, "skipped", reason)
    else:
        plan.notes.append(write_note("Bridge", bridge, note_of(bridge) or present))
        plan.changes += _mode(bridge, "secure", "true")
        plan.report(name, "changed", wanted)


def _mode(bridge: Row, fail_mode: str | None, in_band_off: str | None) -> Iterator[Command]:
    row = "Bridge", bridge["_uuid"]
    yield ["set", *row, f"fail_mode={fail_mode or '[]'}"]
    yield ["remove", *row, "other_config", IN_BAND_OFF]
    if in_band_off is not None:
        yield ["set", *row, f"other_config:{IN_BAND_OFF}={json.dumps(in_band_off)}"]


def _why_no_queues(bridge: Row, port: Json) -> str | None:
    if bridge["datapath_type"] not in ("", "system"):
        return "the userspace datapath ignores queues"
    if (port.get("speed_mbps") or 0) * 1e6 > qdiscs.UNREACHED_BPS:
        return f"the queues would limit it to {qdiscs.UNREACHED_BPS / 1e9:g} Gbps"
    return None


def _give_queues(plan: SetupPlan, machine: Machine, port: Row, settings: TcSettings) -> bool:
    """Returns whether the port changes."""
    name, in_place = port["name"], machine.has_queues_in_place(port, settings)
    if not in_place:
        mtu = machine.devices[name]["mtu"]
        plan.notes.append(write_note("Port", port, settings.note(mtu)))
        plan.qdiscs[name] = qdiscs.with_queues(name, settings, mtu)
        plan.fallback[name] = qdiscs.as_tclink(name, settings)
    plan.report(name, "unchanged" if in_place else "changed", _with_queues(settings))
    return not in_place


def _take_queues(plan: SetupPlan, machine: Machine, port: Row, noted: TcSettings) -> None:
    name = port["name"]
    plan.changes.append(write_note("Port", port, None))
    if not qdiscs.is_part_of_ours(machine.qdiscs[name], noted):
        plan.report(name, "skipped", "its qdiscs have been replaced since, and are kept")
        return
    try:
        settings = machine.tc_settings(port)
    except ForeignQdisc as theirs:
        plan.report(name, "skipped", str(theirs))
    else:
        plan.qdiscs[name] = plan.fallback[name] = qdiscs.as_tclink(name, settings)
        plan.report(name, "changed", f"no priority queues{settings.describe()}")


def _with_queues(settings: TcSettings) -> str:
    return f"{len(qdiscs.QUEUES)} priority queues{settings.describe()}"


def _attach_queues(machine: Machine, ports: list[Row]) -> Iterator[Command]:
    """All ports share one record, since the rates in it are never reached."""
    if not machine.our_qos:
        rate, burst = qdiscs.UNREACHED_BPS, qdiscs.UNREACHED_BURST_BYTES * 8
        for queue in qdiscs.QUEUES:
            values = f"min-rate={rate},burst={burst},priority={qdiscs.htb_priority(queue)}"
            yield [f"--id=@q{queue}", "create", "Queue", f"other_config={{{values}}}"]
        yield [
            *("--id=@qos", "create", "QoS", "type=linux-htb", f"other_config:max-rate={rate}"),
            *(f"queues:{queue}=@q{queue}" for queue in qdiscs.QUEUES),
            f"external_ids:{NOTE}=true",
        ]
    record = machine.our_qos["_uuid"] if machine.our_qos else "@qos"
    if machine.our_qos:  # an undo that was interrupted leaves another type
        yield ["set", "QoS", record, "type=linux-htb"]
    for port in ports:
        yield ["set", "Port", port["_uuid"], f"qos={record}"]


def _tell_capacity(
    plan: SetupPlan,
    name: str,
    rate_bps: int | None,
    output: str | None,
    live: dict[str, Json],
    told: ToldRates,
) -> None:
    if output is None:
        if rate_bps:
            plan.report(name, "skipped", "capacity: run this again when the link is up")
        return
    present = live[output]["capacity_mbps"]
    if rate_bps:
        patch = told.tell(output, rate_bps / 1e6)
        detail = f"capacity {patch.get('capacity_mbps', present):g} Mbps"
        if "capacity_mbps" in patch and present:
            detail += f", was {present:g}"
        plan.report(name, "changed" if patch else "unchanged", detail)
    elif patch := told.withdraw(output) if output in told.note else {}:
        plan.report(name, "changed", "former capacity, since it is no longer shaped")
    if patch:
        plan.patches[output] = patch
