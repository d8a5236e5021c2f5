"""The diamond, as the tests of the API and of its commands know it."""

import shutil
import subprocess
from contextlib import contextmanager

import httpx
import pytest

from qos_app.topology import load_topology
from tests.support import wait_for

S1, S2, S3, S4 = (f"{n:016x}" for n in range(1, 5))
CHEAP, FAST = [S1, S2, S4], [S1, S3, S4]  # 200 ms for a cost of 2, and 6 ms for 20
BOUND_MS = 100
PAIR = {"src": "10.0.0.1", "dst": "10.0.0.4"}


def diamond_graph():
    """The sample, with its slow path so slow that no busy machine can blur the difference."""
    graph = load_topology("diamond")
    for *ends, link in graph.edges(data=True):
        if "s2" in ends:
            link["delay"] = 100
    return graph


def request(port=None, **fields):
    """A request from s1 to s4. Those with different ports do not clash."""
    return PAIR | ({"match": {"protocol": "udp", "dst_port": port}} if port else {}) | fields


def browse(url, **options):
    return httpx.Client(base_url=url, trust_env=False, timeout=60, **options)


def problem(response, status, reason):
    """The problem in an answer, which must be this one."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    body = response.json()
    assert (body["status"], body["reason"]) == (status, reason)
    return body


@contextmanager
def left_clean(rig):
    """Undoes what a test did to a shared rig, and checks that the controller took it calmly."""
    links, logged = rig.api.items("/v1/links"), len(rig.controller.log)
    yield rig
    for flow in rig.api.items("/v1/flows"):
        rig.api.delete(f"/v1/flows/{flow['id']}")
    for link in rig.call(list, rig.network.links):
        if not link.carries:
            rig.call(link.restore)
    rig.wait_ready()
    for link in links:
        rig.api.post(f"/v1/links/{link['id']}/release", {})
        settings = {name: link[name] for name in ("base_cost", "capacity_mbps", "drained")}
        if not settings.items() <= rig.api.get(f"/v1/links/{link['id']}").items():
            rig.api.patch(f"/v1/links/{link['id']}", settings)
    assert "Traceback" not in rig.controller.log[logged:]


def cut(rig, *cables):
    for cable in cables:
        link = rig.network.link(*cable)
        rig.call(link.cut)
        wait_for(lambda link=link: link.id not in rig.measured_links(), "the link to go")


def certificate(folder, name="api"):
    """A new self-signed certificate for 127.0.0.1, and its key."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    cert, key = folder / f"{name}.crt", folder / f"{name}.key"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1"
    names = "-subj /CN=qos -addext subjectAltName=IP:127.0.0.1"
    arguments = [*command.split(), *names.split(), "-out", cert, "-keyout", key]
    subprocess.run(arguments, check=True, capture_output=True)
    return cert, key
