"""The measurements. Each adds rows to the run's column of the table."""

import json
import math
import re
import time
from collections import Counter, deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from statistics import mean, median, quantiles
from typing import NamedTuple

from benchmarks.scale.floor import measure_floor
from benchmarks.scale.probes import Caller, cpu_seconds, family, memory_mb, until
from benchmarks.scale.testbeds import ModelBed
from benchmarks.scale.workload import Workload
from qos_app.api.client import ApiError
from qos_app.lab import LabError
from qos_app.settings import Settings

BATCH = 1000
CLIENTS = 8
IDLE_SECONDS = 10
LEARNING_PROBES = 12  # a new link is probed at the full rate for about this many
RESTORE_TIMEOUT_S = 60


class Sample(NamedTuple):
    id: str
    request: dict
    seconds: float
    sent: list


class Run:
    def __init__(self, bed, seed):
        self.bed, self.api, self._seed = bed, bed.controller.api, seed
        self.rows = {}
        self._flows = deque()  # ids, the oldest first

    def discovery(self):
        until(self._serving, "the controller")
        start, wanted = time.perf_counter(), self.bed.graph.number_of_edges()
        self.bed.connect()
        until(lambda: self._serving() and self._measured(wanted), "every link")
        self.rows["Directed links"] = f"{wanted:,}"
        self.rows["All links found and measured (s)"] = f"{time.perf_counter() - start:.1f}"

        def hosts_known():
            self.bed.announce()
            hosts = self.api.items("/v1/hosts")
            return sum("." in "".join(host["addresses"]) for host in hosts) == len(self.bed.graph)

        until(hosts_known, "every host", interval=0.5)
        self._pids = family(self.bed.controller.popen.pid)
        with Caller(self.bed.controller.api_port) as caller:  # the solver may have to compile
            caller.call("POST", "/v1/paths", {"src": "10.0.0.1", "dst": "10.0.0.2"})
        excess_ms = [math.inf]

        def settled():  # the bounds are made from these delays, and would be too easy before
            excess_ms.append(self._excess_delay_ms())
            return excess_ms[-1] > excess_ms[-2] - 0.05

        until(settled, "the delays to settle", interval=2)
        interval_s = (wanted + len(self.bed.graph)) / Settings().probe_budget_per_s
        time.sleep(LEARNING_PROBES * max(interval_s, Settings().probe_interval_s))
        self.idle("no flows")
        self._workload = Workload(self.api, self._seed)
        self._empty_rules, self._empty_mb = self.bed.rule_count(), memory_mb(self._pids)
        self.rows["Measured less true delay, mean (ms)"] = f"{self._excess_delay_ms():+.2f}"
        self.rows["Rules, no flows"] = f"{self._empty_rules:,}"
        self.rows["Memory, no flows (MB)"] = f"{self._empty_mb:.0f}"

    def idle(self, holding):
        used = cpu_seconds(self._pids)
        time.sleep(IDLE_SECONDS)
        share = (cpu_seconds(self._pids) - used) / IDLE_SECONDS
        self.rows[f"CPU at rest, {holding} (% of a core)"] = f"{100 * share:.0f}"

    def batch(self, flows):
        requests = [self._workload.anywhere() for _ in range(flows)]
        used = cpu_seconds(self._pids)
        refusals, seconds = self._admit(requests)
        admitted = flows - len(refusals)
        used, grown = cpu_seconds(self._pids) - used, memory_mb(self._pids) - self._empty_mb
        rules = self.bed.rule_count() - self._empty_rules
        self.rows |= {
            "Batch: flows admitted a second": f"{admitted / seconds:,.0f}",
            "Batch: flows refused": _tally(refusals),
            "Batch: CPU per flow (ms)": f"{1e3 * used / admitted:.2f}",
            "Batch: CPU per rule (µs)": f"{1e6 * used / rules:.0f}",
            "Rules added by the flows": f"{rules:,}",
            "Rules per switch on a path": f"{self._rules_per_visit():.2f}",
            "Memory, with the flows (MB)": f"{self._empty_mb + grown:.0f}",
        }

    def admission(self, samples):
        self._samples = self.admit_singly([self._workload.anywhere() for _ in range(samples)])
        times = [sample.seconds for sample in self._samples]
        self._admission_s = median(times)
        self.rows["Admission, median (ms)"] = f"{1e3 * self._admission_s:.2f}"
        self.rows["Admission, 95th percentile (ms)"] = f"{1e3 * quantiles(times, n=20)[-1]:.2f}"

    def admit_singly(self, requests):
        """Admit flows one at a time, note what the switches are sent, and remove them again."""
        samples = []
        with Caller(self.bed.controller.api_port) as caller:
            with self.bed.recording() as take:
                for request in requests:
                    status, flow, seconds = caller.call("POST", "/v1/flows", request)
                    sent = take()
                    if status == 201:
                        samples.append(Sample(flow["id"], request, seconds, sent))
            for sample in samples:
                caller.call("DELETE", f"/v1/flows/{sample.id}")
        if len(samples) < len(requests) / 2:
            raise RuntimeError(f"only {len(samples)} of {len(requests)} requests were admitted")
        return samples

    def floor(self):
        """The bare application takes over the controller's port, so this comes last."""
        self.bed.controller.kill()
        samples = self._samples
        if not self.bed.is_model:  # Open vSwitch keeps no record, so a model of it makes one
            with ModelBed(self.bed.graph, self.bed.framework) as twin:
                twin.start()
                run = Run(twin, self._seed)
                run.discovery()
                # The bounds were fitted to the lab's delays, which are not quite the model's.
                samples = run.admit_singly([s.request | {"max_delay_ms": None} for s in samples])
        floors = measure_floor(self.bed, samples)
        for name, seconds in zip(("Floor", "Floor with ready-made bytes"), floors, strict=True):
            ratio = self._admission_s / seconds
            self.rows[f"{name} (ms), and admission over it"] = f"{1e3 * seconds:.2f}, {ratio:.1f}x"

    def restore(self, wanted):
        victim = self._workload.victim
        on_victim, background = f"/v1/flows?link={victim}", len(self._flows)
        for _ in range(10):  # a flow may find another way that is just as cheap
            if (missing := wanted - len(self.api.items(on_victim))) > 0:
                self._admit([self._workload.over_victim() for _ in range(missing)])
        flows, drops = self.api.items(on_victim), self._links_dropped()
        seconds = self._time_to_move({flow["id"] for flow in flows})
        if self._links_dropped() == drops:
            raise RuntimeError("the cut was not counted, so the count of dropped links is blind")
        self.rows["Flows on the failed link"] = f"{len(flows):,}"
        self.rows["All of them restored (s)"] = f"{seconds:.2f}"
        if self.bed.is_model:
            # In small parts, since the links stand still while the switches' process is busy.
            parts = (
                [flow["request"] for flow in flows[n : n + 5]] for n in range(0, len(flows), 5)
            )
            stranded = sum(self.bed.switches.call("stranded", part) for part in parts)
            self.rows["Of them, without a path in the tables"] = str(stranded)
        self.bed.restore(victim)
        until(lambda: self._measured(self.bed.graph.number_of_edges()), "the link to return")
        with ThreadPoolExecutor(CLIENTS) as pool:
            extra = [f"/v1/flows/{self._flows.pop()}" for _ in range(len(self._flows) - background)]
            list(pool.map(self.api.delete, extra))

    def load(self, seconds):
        """Clients replace the oldest flow with a new one, as fast as they are answered."""
        drops, used, memory = self._links_dropped(), cpu_seconds(self._pids), []
        deadline = time.monotonic() + seconds
        with ThreadPoolExecutor(CLIENTS) as pool:
            clients = [pool.submit(self._churn, deadline) for _ in range(CLIENTS)]
            for _ in range(4):
                time.sleep(seconds / 4)
                memory.append(memory_mb(self._pids))
            excess_ms = self._excess_delay_ms()
            outcomes = [outcome for client in clients for outcome in client.result()]
        share = (cpu_seconds(self._pids) - used) / seconds
        dropped = self._links_dropped() - drops
        self.rows |= {
            f"Load: links dropped in {seconds:g} s": str(dropped),
            "Load: calls a second": f"{len(outcomes) / seconds:,.0f}",
            "Load: calls that failed": _tally(filter(None, outcomes)),
            "Load: measured less true delay, mean (ms)": f"{excess_ms:+.2f}",
            "Load: CPU (% of a core)": f"{100 * share:.0f}",
            "Load: memory after each quarter (MB)": ", ".join(f"{mb:.0f}" for mb in memory),
            "Load: rules per switch on a path afterwards": f"{self._rules_per_visit():.2f}",
        }

    def totals(self):
        peaks = (memory_mb([pid], "VmHWM") for pid in self._pids)
        self.rows["Peak memory, framework + core (MB)"] = " + ".join(f"{mb:.0f}" for mb in peaks)
        if self.bed.is_model:
            self.rows["Errors sent by switches"] = str(len(self.bed.switches.call("errors")))
            pair = cpu_seconds(self._pids), cpu_seconds([self.bed.switches.pid])
            self.rows["CPU in all, controller and switches (s)"] = "{:.0f}, {:.0f}".format(*pair)

    def _serving(self):
        return self.api.get("/healthz")["role"] == "leader"

    def _measured(self, wanted):
        if self.api.get("/v1/summary")["links"] != wanted:  # far cheaper than the list
            return False
        return all(link["delay_ms"] is not None for link in self.api.items("/v1/links"))

    def _excess_delay_ms(self):
        true = mean(delay for *_, delay in self.bed.graph.edges(data="delay"))
        return mean(link["delay_ms"] or 0 for link in self.api.items("/v1/links")) - true

    def _admit(self, requests):
        refusals, total = [], 0
        with Caller(self.bed.controller.api_port) as caller:
            for start in range(0, len(requests), BATCH):
                body = {"items": requests[start : start + BATCH]}
                status, answer, seconds = caller.call("POST", "/v1/flows/batch", body)
                if status != 200:
                    raise ApiError(status, answer)
                for item in answer["items"]:
                    if "flow" in item:
                        self._flows.append(item["flow"]["id"])
                    else:
                        refusals.append(item["problem"]["reason"])
                total += seconds
        return refusals, total

    def _churn(self, deadline):
        """For each call, the reason why it failed, or None."""
        outcomes = []
        with Caller(self.bed.controller.api_port) as caller:
            while time.monotonic() < deadline:
                status, answer, _ = caller.call("POST", "/v1/flows", self._workload.anywhere())
                if status == 201:
                    outcomes.append(None)
                    self._flows.append(answer["id"])
                    status, answer, _ = caller.call("DELETE", f"/v1/flows/{self._flows.popleft()}")
                outcomes.append(answer["reason"] if status >= 300 else None)
        return outcomes

    def _time_to_move(self, waiting):
        with Caller(self.bed.controller.api_port) as caller:
            lines = caller.stream("/v1/events?kind=flow.moved")
            lines.readline()  # from its first line on, the stream misses nothing
            start = time.perf_counter()
            self.bed.cut(self._workload.victim)
            while waiting:
                line = lines.readline()
                if not line or time.perf_counter() - start > RESTORE_TIMEOUT_S:
                    raise TimeoutError(f"{len(waiting)} flows were not restored")
                if line.startswith(b"data:"):
                    waiting.discard(json.loads(line.removeprefix(b"data:"))["subject"])
            return time.perf_counter() - start

    def _links_dropped(self):
        with Caller(self.bed.controller.api_port) as caller:
            metrics = caller.call("GET", "/metrics")[1]
        found = re.search(r'^qos_events_total\{kind="link.down"\} (\S+)', metrics, re.MULTILINE)
        return int(float(found[1])) if found else 0

    def _rules_per_visit(self):
        """Flows' rules over the switches that their paths visit, once old paths have drained."""
        counts = deque(maxlen=3)

        def steady():
            counts.append(self.bed.rule_count())
            return len(counts) == 3 and len(set(counts)) == 1

        with suppress(LabError):  # flows that keep moving show as a higher figure
            until(steady, "the tables to settle", timeout=10, interval=0.5)
        visits, pairs = [], set()
        for flow in self.api.items("/v1/flows"):
            ends = flow["request"]["src"], flow["request"]["dst"]
            for way, pair in ((flow["forward"], ends), (flow["reverse"], ends[::-1])):
                if way:
                    visits.append(len(way["switches"]))
                    pairs.add(pair)
        counters = len(visits) + len(pairs)  # of packets that go to a router, and of fragments
        return (counts[-1] - self._empty_rules - counters) / sum(visits)


def _tally(reasons):
    return ", ".join(f"{n:,} {reason}" for reason, n in Counter(reasons).most_common()) or "0"
