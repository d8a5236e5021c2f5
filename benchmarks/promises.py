"""What the controller promises, measured with real packets on Open vSwitch.

    sudo .venv/bin/python -m benchmarks.promises [--framework ryu] [--only accuracy ...]

Prints a Markdown table.
"""

import argparse
import time
from contextlib import contextmanager
from statistics import median, quantiles

from qos_app.lab import Lab
from tests.e2e.scene import FAST, flow_rules, path_of, request
from tests.support import wait_for

VOICE = {"protocol": "udp", "dst_port": 5004}
RUNS = 5


@contextmanager
def ready(topology, framework):
    env = {"QOS_LINK_DAMPING_HALF_LIFE_S": "0"}  # each run fails the same link again
    with Lab(topology, framework=framework, env=env) as lab:
        lab.wait_ready()
        time.sleep(2)  # the first probes were timed while the switches were still connecting
        yield lab


def seconds_until(condition):
    started = time.monotonic()
    wait_for(condition, "the benchmark's condition", 60, 0.02)
    return time.monotonic() - started


def spread(values, unit, digits=1):
    return f"{median(values):.{digits}f} {unit} (worst {max(values):.{digits}f})"


def put(lab, dst="h4", **fields):
    flow = lab.api.put("/v1/flows/voice", request(lab, dst=dst, match=VOICE, **fields))
    lab.settle()
    return flow


def voice(lab, dst="h4", **options):
    return lab.host("h1").stream(lab.host(dst), port=5004, **options)


def accuracy(framework):
    for topology in ("diamond", "topozoo/Abilene"):
        with ready(topology, framework) as lab:
            errors = []
            for _ in range(10):
                time.sleep(1)
                for link in lab.api.items("/v1/links"):
                    errors.append(abs(link["delay_ms"] - lab.link_by_id(link["id"]).shape.delay_ms))
            high = quantiles(errors, n=20)[-1]
            what = f"Delay error on {topology}, {len(errors)} readings"
            yield what, f"{median(errors):.2f} ms (95th percentile {high:.2f})"


def load(framework):
    with ready("diamond", framework) as lab:
        h1, h4 = lab.host("h1"), lab.host("h4")
        put(lab, bandwidth_mbps=5, max_delay_ms=35)
        passed = h1.iperf(h4, seconds=10, udp=True, rate_mbps=10, port=5004)
        yield "A 5 Mbit/s flow offered 10 for 10 s passes", f"{passed.rate_mbps:.2f} Mbit/s"

        with h1.start_iperf(h4, seconds=20, udp=True, rate_mbps=40) as flood:
            time.sleep(1)
            with voice(lab, size=500) as stream:
                time.sleep(10)
                measured = lab.api.get("/v1/flows/voice")["forward"]["delay_ms"]
                seen = stream.stop()
            flood.stop()
        under = "With ordinary traffic at twice the link's rate, a 30 ms flow"
        high = quantiles(seen.delays_ms, n=100)[-1]
        yield f"{under} takes", f"{seen.median_ms:.1f} ms (99th percentile {high:.1f})"
        yield "... is measured at", f"{measured:.1f} ms"
        yield "... loses", f"{seen.lost} of {seen.sent} packets"
        yield "... and links declared dead are", str(lab.controller.log.count("link.down"))


def drift(framework):
    with ready("diamond", framework) as lab:
        moves, notices, lost = [], [], 0
        for run in range(2 * RUNS):
            flow, link = put(lab, max_delay_ms=35, bidirectional=False), lab.link("s2", "s4")

            def has_moved(flow=flow):
                return path_of(lab, flow) == FAST

            with voice(lab) as stream:
                if run % 2:
                    link.silence()
                    notices.append(seconds_until(has_moved))
                else:
                    link.set(delay_ms=25)
                    moves.append(seconds_until(has_moved))
                    time.sleep(1)
                    lost += stream.stop().lost
            lab.api.delete("/v1/flows/voice")
            link.restore()
            link.set(delay_ms=15)
            time.sleep(2.5)
        yield "From a link's drift to the flow's move", spread(moves, "s")
        yield "... packets lost, at 500 a second", str(lost)
        yield "From a link's silence to the flow's move", spread(notices, "s")


def failure(framework):
    with ready("trap", framework) as lab:
        for protect in (True, False):
            outages = []
            for run in range(6):
                links = put(lab, "h6", protect=protect)["forward"]["links"]
                link = lab.link_by_id(links[run % 3])
                with voice(lab, "h6") as stream:
                    if protect:
                        lab.controller.freeze()
                    link.cut()
                    time.sleep(0.7)
                    outages.append(stream.stop().outage_ms)
                lab.controller.wake()
                lab.api.delete("/v1/flows/voice")
                link.restore()
                lab.wait_ready()
            kind = "protected, controller frozen" if protect else "not protected"
            yield f"Traffic lost to a cut, each link in turn: {kind}", spread(outages, "ms", 0)


def restart(framework):
    with ready("diamond", framework) as lab:
        put(lab, bandwidth_mbps=1)
        repairs, starts, stops = [], [], []
        for _ in range(RUNS):
            lab.switch("s2").ofctl("del-flows", "cookie=0x5153000100000000/0xffffffff00000000")
            repairs.append(seconds_until(lambda: len(flow_rules(lab.switch("s2"))) == 2))
        lab.settle()
        with voice(lab) as stream:
            for run in range(2 * RUNS):
                started = time.monotonic()
                if run % 2:
                    lab.controller.terminate()
                    stops.append(time.monotonic() - started)
                else:
                    lab.controller.kill()
                started = time.monotonic()
                lab.controller.restart()
                seconds_until(lambda: lab.api.get("/healthz")["ready"])
                starts.append(time.monotonic() - started)
            seen = stream.stop()
        yield "From a rule deleted by hand to its repair", spread(repairs, "s")
        yield "From SIGTERM to the end of the process", spread(stops, "s", 2)
        yield "From a restart to accepting requests", spread(starts, "s")
        yield "... packets lost over 5 kills and 5 stops", f"{seen.lost} of {seen.sent}"


CASES = {case.__name__: case for case in (accuracy, load, drift, failure, restart)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--framework", choices=["os-ken", "ryu"], default="os-ken")
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    print(f"| | {options.framework} |\n|---|---|")
    for name in options.only:
        for what, figure in CASES[name](options.framework):
            print(f"| {what} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
