"""A Mininet Topo in the lab, with real packets."""

import subprocess
import sys

import pytest

from qos_app.lab import Lab
from qos_app.lab.custom import load_topo
from tests.support import wait_for

SCRIPT = """\
from mininet.topo import Topo

class Pair(Topo):
    def build(self, delay):
        west, east = self.addSwitch("west1"), self.addSwitch("east2")
        self.addLink(west, east, port1=5, port2=6, bw=8, delay=delay)
        web = self.addHost("web", ip="192.168.7.2/24", defaultRoute="via 192.168.7.1")
        self.addLink(web, west, port2=9, delay="20ms")
        self.addLink(self.addHost("db", ip="192.168.7.3/24", mac="02:00:00:00:00:aa"), east)

topos = {"pair": Pair}
"""


@pytest.fixture
def script(tmp_path):
    (path := tmp_path / "net.py").write_text(SCRIPT)
    return path


def test_the_lab_has_the_topos_hosts_addresses_ports_and_delays(script):
    with Lab(load_topo(script, "pair,10ms")) as lab:
        lab.wait_ready()
        web, db = lab.host("web"), lab.host("db")
        assert "via 192.168.7.1" in web.run("ip route").stdout
        assert web.ping(db, 9).median_ms >= 59
        seen = {
            host["mac"]: (int(host["dpid"], 16), host["port"])
            for host in lab.api.items("/v1/hosts")
        }
        assert seen == {web.mac: (1, 9), "02:00:00:00:00:aa": (2, 2)}
        links = lab.api.items("/v1/links")
        assert {(link["src"]["port"], link["capacity_mbps"]) for link in links} == {(5, 8), (6, 8)}
        assert 0 < web.iperf(db).rate_mbps < 9
        lab.move_host(web, "east2")
        wait_for(lambda: web.ping(db).received, "its new port to leave probation")


def test_the_command_takes_a_script_as_mn_does(script):
    command = [sys.executable, "-m", "qos_app.cli", "lab", "--api-port", "0"]
    done = subprocess.run(
        [*command, "--custom", script, "--topo", "pair,1ms"],
        input="web ping -c 2 db\n",
        capture_output=True,
        text=True,
    )
    assert "2 switches, 1 links and 2 hosts are up" in done.stdout, done.stderr
    assert "bytes from 192.168.7.3" in done.stdout
