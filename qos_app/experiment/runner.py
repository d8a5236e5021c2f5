"""One run: a new lab, the requests, and then the traffic and the events."""

import json
import logging
import math
import re
import socket
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qos_app.api.client import ApiError
from qos_app.experiment import traffic
from qos_app.experiment.design import Design, LinkEvent, PlannedFlow, has_hosts
from qos_app.experiment.measures import Packets
from qos_app.experiment.strain import Usage, processor_warnings, sender_warnings
from qos_app.flows.model.metrics import MEASURED
from qos_app.lab import Lab, LabError, Process
from qos_app.lab.sandbox import hurry
from qos_app.routing.plugins.choice import AlgorithmChoice

log = logging.getLogger("qos_app")

NO_QOS = "no-qos"
STEP_S = 0.5
EARLY_S = 0.02  # a step's prediction is read before an event at its very end
FIRST_PORT = 20000
HEADER_BYTES = 42  # Ethernet, IPv4 and UDP
FRAME_BYTES = (64, 1250)
# Slow flows send smaller frames, so that every step has packets to measure.
PACKETS_PER_S = 100
LEAD_S = 0.5
LINGER_S = 0.5
# The first estimates of a link's delay and jitter rest on three probes. This fills their windows.
MEASURING_S = 2.0
SO_RCVBUFFORCE = 33


class Prediction(NamedTuple):
    """What the controller said of a flow's forward direction, at one time."""

    state: str
    path: str | None = None
    values: Mapping[str, float | None] = {}
    """Of the measured metrics, by their fields."""
    reason: str | None = None
    """Why it is not active."""


@dataclass
class FlowRecord:
    flow: PlannedFlow
    start: Prediction
    reason: str | None = None
    detail: str | None = None
    steps: list[Prediction] = field(default_factory=list)
    packets: Packets | None = None
    """None for a refused flow, which sends nothing."""


class Run(NamedTuple):
    name: str
    repetition: int
    outcomes: list[FlowRecord]
    warnings: list[str]
    """Signs that the machine could not keep up."""
    faults: list[str]
    """What a user's algorithm did wrong after admission."""


def run(design: Design, algorithm: AlgorithmChoice | None, repetition: int) -> Run:
    """With no algorithm nothing is requested, and all flows are ordinary traffic."""
    ends = dict.fromkeys(end for flow in design.flows for end in (flow.src, flow.dst))
    hosts = None if has_hosts(design.network) else list(ends)
    name, code = algorithm or (None, None)
    env = {
        **design.settings,
        "QOS_ALGORITHMS": f"{name}={code!s}" if code else "",
        "QOS_ALGORITHM_PARAMS": json.dumps(design.params),
        "QOS_ALGORITHM_PAIRS": json.dumps(design.requested_pairs()),
        "QOS_ALGORITHM_FALLBACK": "false",
        "QOS_ALGORITHM_SEED": str(design.seed_of(repetition)),
    }
    with Lab(design.network, framework=design.framework, hosts=hosts, env=env) as lab:
        return _ExperimentRun(lab, design, repetition).run(name)


def step_ends(duration_s: float) -> list[float]:
    return [*(step * STEP_S for step in range(1, math.ceil(duration_s / STEP_S))), duration_s]


class _ExperimentRun:
    def __init__(self, lab: Lab, design: Design, repetition: int) -> None:
        self._lab, self._design, self._repetition = lab, design, repetition
        self._names = {switch.dpid: str(switch.node) for switch in lab.switches}
        self._delays_ms = {link: link.shape.delay_ms for link in lab.links}
        self._outcomes: list[FlowRecord] = []

    def run(self, algorithm: str | None) -> Run:
        lab, design, name = self._lab, self._design, algorithm or NO_QOS
        self._prepare(measure=algorithm is not None)
        self._outcomes = [self._request(n, flow, algorithm) for n, flow in enumerate(design.flows)]
        sending = [n for n, outcome in enumerate(self._outcomes) if outcome.reason is None]
        lab.settle()

        start = time.monotonic() + LEAD_S
        sender = self._start_traffic(sending, start)
        _sleep_until(start)
        before = Usage.read(lab)
        agenda: list[tuple[float, Callable[[], None]]]
        agenda = [(event.at_s, partial(self._carry_out, event)) for event in design.events]
        for end_s in step_ends(design.duration_s):
            agenda.append((end_s - EARLY_S, self._note_predictions))
        for at_s, action in sorted(agenda, key=lambda item: item[0]):
            _sleep_until(start + at_s)
            action()
        warnings = processor_warnings(before, Usage.read(lab))
        if sender.wait(self._linger_s() + 60):
            sender.check()

        sent, planned = [], 0.0
        for place, number in enumerate(sending):
            frame_bytes, interval_s = _pace(design.flows[number])
            times = np.fromfile(lab.folder / f"packets-{place}").reshape(-1, traffic.FIELDS)
            sent.append(Packets(times[:, 0], times[:, 1], times[:, 2], frame_bytes))
            self._outcomes[number].packets = sent[-1]
            planned += design.duration_s / interval_s
        warnings += sender_warnings(sent, round(planned))
        lab.controller.terminate()  # so that a user's algorithm can save itself
        faults = dict.fromkeys(re.findall(rf"\balgorithm {re.escape(name)} .*", lab.controller.log))
        return Run(name, self._repetition, self._outcomes, warnings, list(faults))

    def _prepare(self, measure: bool) -> None:
        lab = self._lab
        try:
            lab.wait_ready()
        except LabError as error:  # a very lossy link may never be measured
            lab.controller.check()
            log.warning("Warning: %s", error)
        ready = time.monotonic()
        for ends in dict.fromkeys((flow.src, flow.dst) for flow in self._design.flows):
            src, dst = map(lab.host, ends)
            src.ping(dst, 1, timeout=1)  # the controller learns where both are
            # An ARP entry that ran out during an event would count as the network's loss.
            src.run(["ip", "neighbour", "replace", dst.ip, "lladdr", dst.mac, "dev", src.interface])
        _sleep_until(ready + MEASURING_S * measure)

    def _request(self, number: int, flow: PlannedFlow, algorithm: str | None) -> FlowRecord:
        if algorithm is None or flow.request is None:
            return FlowRecord(flow, Prediction("best-effort"))
        request = {
            "src": self._lab.host(flow.src).ip,
            "dst": self._lab.host(flow.dst).ip,
            "match": {"protocol": "udp", "dst_port": FIRST_PORT + number},
            "algorithm": algorithm,
        }
        try:
            admitted = self._lab.api.put(f"/v1/flows/{number}", flow.request | request)
        except ApiError as error:
            return FlowRecord(flow, Prediction("refused"), error.problem["reason"], str(error))
        return FlowRecord(flow, self._prediction(admitted))

    def _prediction(self, flow: dict[str, Any]) -> Prediction:
        if not (forward := flow["forward"]):
            return Prediction(flow["state"], reason=flow["reason"])
        path = " > ".join(self._names[dpid] for dpid in forward["switches"])
        values = {metric.field: forward[metric.field] for metric in MEASURED}
        return Prediction(flow["state"], path, values, flow["reason"])

    def _note_predictions(self) -> None:
        flows = {flow["id"]: self._prediction(flow) for flow in self._lab.api.items("/v1/flows")}
        for number, outcome in enumerate(self._outcomes):
            outcome.steps.append(flows.get(str(number), Prediction(outcome.start.state)))

    def _start_traffic(self, numbers: list[int], start: float) -> Process:
        lab, design = self._lab, self._design
        flows = []
        with ExitStack() as stack:
            for number in numbers:
                flow = design.flows[number]
                src, dst = lab.host(flow.src), lab.host(flow.dst)
                out, back = (
                    stack.enter_context(host.socket(socket.AF_INET, socket.SOCK_DGRAM))
                    for host in (src, dst)
                )
                back.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 22)
                back.bind((dst.ip, FIRST_PORT + number))
                out.connect(back.getsockname())
                frame_bytes, interval_s = _pace(flow)
                size, seed = (
                    frame_bytes - HEADER_BYTES,
                    f"{design.seed_of(self._repetition)} {number}",
                )
                flows.append((out.fileno(), back.fileno(), interval_s, size, seed))
            times = {"start": start, "duration_s": design.duration_s, "linger_s": self._linger_s()}
            plan = lab.folder / "traffic.json"
            plan.write_text(json.dumps({"flows": flows, **times}))
            command = [sys.executable, "-I", traffic.__file__, plan, lab.folder]
            sender = lab.spawn(command, name="traffic", pass_fds=[d for f in flows for d in f[:2]])
        hurry(sender.pid, priority=1)
        return sender

    def _linger_s(self) -> float:
        """Long enough for the last packet to cross the slowest links, one for each switch."""
        slowed = [event.delay_ms or 0 for event in self._design.events]
        slowest = sorted([*self._delays_ms.values(), *slowed])[-len(self._names) :]
        return LINGER_S + sum(slowest) / 1000

    def _carry_out(self, event: LinkEvent) -> None:
        one, other = map(self._lab.switch, event.ends)
        for link in (link for link in one.links if link.dst is other):
            if event.action == "cut":
                link.cut()
            elif event.action == "slow":
                link.set(delay_ms=event.delay_ms)
            else:
                for way in (link, link.reverse):
                    way.set(delay_ms=self._delays_ms[way], both=False)
                link.restore()


def _pace(flow: PlannedFlow) -> tuple[int, float]:
    """The size of a flow's frames, and the seconds between two."""
    bytes_per_s = flow.rate_mbps * 125_000
    frame_bytes = min(max(round(bytes_per_s / PACKETS_PER_S), FRAME_BYTES[0]), FRAME_BYTES[1])
    return frame_bytes, frame_bytes / bytes_per_s


def _sleep_until(moment: float) -> None:
    time.sleep(max(0.0, moment - time.monotonic()))
