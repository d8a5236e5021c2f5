"""--custom and --topo."""

import json
from pathlib import Path

import pytest

from qos_app.lab.custom import load_topo
from qos_app.lab.emulator import Shape
from qos_app.lab.plan import make_plan, switch_names

SCRIPT = """\
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.topo import Topo

class Pair(Topo):
    def build(self, delay=7, bw=8):
        print("building")
        left, right = self.addSwitch("west", dpid="1f"), self.addSwitch("s2")
        self.addLink(left, right, port1=5, cls=TCLink, bw=bw, delay=f"{delay}ms", loss=1)
        self.addLink(self.addHost("web", ip="192.168.7.2/24"), left, port2=9, delay="3ms")
        self.addLink(right, self.addHost("db", mac="02:00:00:00:00:AA"), max_queue_size=50)

topos = {"pair": Pair}

if __name__ == "__main__":
    Mininet(Pair()).start()
"""


@pytest.fixture
def script(qos):
    (path := Path("net.py")).write_text(SCRIPT)
    return path


def test_a_topo_takes_the_place_of_the_topology_with_its_arguments(qos, script):
    result = qos("route --custom net.py --topo pair,20,bw=5 web db --minimize delay --json")
    answer = json.loads(result.stdout)
    assert answer["nodes"] == ["web", "west", "s2", "db"]
    assert (answer["totals"]["delay"], answer["totals"]["loss"]) == (23, pytest.approx(0.01))
    assert qos("route west s2 --custom=net.py --bandwidth 9").exit_code == 1
    assert qos("topology convert --custom net.py --topo Pair copy.yaml").exit_code == 0
    assert json.loads(qos("topology show copy.yaml --json").stdout)["nodes"] == 4


def test_mininets_own_topos_need_no_script(qos):
    assert json.loads(qos("topology show --topo tree,2,3 --json").stdout)["nodes"] == 13


def test_the_plan_has_the_topos_hosts_addresses_ports_and_values(script):
    network = load_topo(script, None)
    assert '"max_queue_size"' in "".join(network.graph["notes"])
    plan = make_plan(network)
    assert dict(plan.network.nodes(data="dpid")) == {"west": 0x1F, "s2": 2}
    assert switch_names(plan.network) == {"west": "west", "s2": "s2"}
    assert {end[:2]: end.shape for end in plan.cables[0]} == dict.fromkeys(
        [("west", 5), ("s2", 1)], Shape(7, 0, 0.01, 8)
    )
    assert plan.hosts == [("s2", 2), ("west", 9)]
    db, web = plan.own_hosts.values()
    assert (db.mac, db.shapes) == ("02:00:00:00:00:aa", None)
    assert (str(web.address), web.shapes[0].delay_ms) == ("192.168.7.2/24", 3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"192.168.7.2/24"', '"7; reboot"', "host web has the ip"),
        ("02:00:00:00:00:AA", "ff", "host db has the mac"),
        ("max_queue_size=50)", '); self.addLink("db", left)', "host db needs exactly one"),
    ],
)
def test_a_host_that_the_lab_cannot_make_is_refused(script, old, new, message):
    script.write_text(SCRIPT.replace(old, new))
    with pytest.raises(ValueError, match=message):
        make_plan(load_topo(script, None))


def test_a_script_is_not_run_unless_custom_names_it(qos, script):
    script.write_text("import pathlib\npathlib.Path('ran').touch()\n")
    result = qos("topology show net.py")
    assert (result.exit_code, Path("ran").exists()) == (2, False)
    assert "--custom net.py" in result.stderr


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SCRIPT, "--topo ring", 'there is no topo "ring"; there are pair, '),
        (SCRIPT, "--topo pair,1,2,3", "TypeError"),
        (SCRIPT, "--columns src,dst", "--columns is for files"),
        (SCRIPT.replace('__name__ == "__main__"', "True"), "", "line 16: RuntimeError: the script"),
        (SCRIPT.replace("bw=bw", "bw=bx"), "", "net.py line 9: NameError"),
        ("print 'old'", "", "line 1: not valid Python 3"),
        ("x = 1", "", "run it against the controller, and then `qos topology export FILE`"),
    ],
    ids=["name", "arguments", "columns", "starts", "raises", "python2", "nothing"],
)
def test_a_script_that_fails_is_blamed_in_one_line(qos, script, text, options, message):
    script.write_text(text)
    result = qos(f"topology show --custom net.py {options}")
    assert result.exit_code == 2
    assert message in result.stderr
