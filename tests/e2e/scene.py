"""What the end-to-end tests of the controller share."""

from qos_app.topology import load_topology
from tests.support import wait_for

SLOW, FAST = ["s1", "s2", "s4"], ["s1", "s3", "s4"]
BETWEEN_MS = 40  # a bound that only the fast path meets, with room for a busy machine on both sides


def wide_diamond():
    """The diamond sample with 80 ms one way on its cheap path, and 6 ms on its expensive one."""
    network = load_topology("diamond")
    for u, v, link in network.edges(data=True):
        if "s2" in (u, v):
            link["delay"] = 40
    return network


def request(lab, src="h1", dst="h4", **fields):
    return {"src": lab.host(src).ip, "dst": lab.host(dst).ip, **fields}


def path_of(lab, flow, direction="forward"):
    """The switches that the controller says the flow takes now; None while it is not active."""
    flow = lab.api.get(f"/v1/flows/{flow['id']}")
    if flow["state"] == "active":
        return [lab.switch(dpid).node for dpid in flow[direction]["switches"]]
    return None


def wait_for_path(lab, flow, path):
    def is_there():
        return path_of(lab, flow) == path and path_of(lab, flow, "reverse") == path[::-1]

    wait_for(is_there, f"the flow to take {path}")
    lab.settle()


def flow_rules(switch):
    return [rule for rule in switch.rules() if rule.cookie >> 32 == 0x5153_0001]


def flow_packets(lab, name):
    return sum(rule.packets for rule in flow_rules(lab.switch(name)))


def reset(lab):
    """Undo what a test did, and check that no flow left anything behind."""
    for flow in lab.api.items("/v1/flows"):
        lab.api.delete(f"/v1/flows/{flow['id']}")
    for link in lab.links:
        link.restore()
    lab.wait_ready()
    for link in lab.api.items("/v1/links"):  # one test's failures must not count in the next
        lab.api.post(f"/v1/links/{link['id']}/release", {})

    def is_clean():
        return not any(
            flow_rules(switch)
            or "group_id" in switch.ofctl("dump-groups")
            or "meter=" in switch.ofctl("dump-meters")
            for switch in lab.switches
        )

    wait_for(is_clean, "the flows' rules, groups and meters to go")
