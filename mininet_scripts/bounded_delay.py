"""A delay bound moves traffic from the cheap, slow path to the expensive, fast one.

Run: sudo .venv/bin/python mininet_scripts/bounded_delay.py
"""

from qos_app.lab import Lab

with Lab("diamond") as lab:
    lab.wait_ready()
    h1, h4 = lab.host("h1"), lab.host("h4")
    h1.ping(h4, 1, timeout=10)  # ARP comes first
    print(f"round trip with no request: {h1.ping(h4, 10).median_ms:.1f} ms")

    flow = lab.api.post("/v1/flows", {"src": h1.ip, "dst": h4.ip, "max_delay_ms": 20})
    print("path:", *(lab.switch(dpid) for dpid in flow["forward"]["switches"]))
    print(
        f"round trip predicted: {flow['forward']['delay_ms'] + flow['reverse']['delay_ms']:.1f} ms"
    )
    print(f"round trip with the flow: {h1.ping(h4, 10).median_ms:.1f} ms")
