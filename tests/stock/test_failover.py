"""How long a cut interrupts a protected flow. This decides when the lab's test is inconclusive."""

from concurrent.futures import ThreadPoolExecutor

from tests.stock.machine import never_idle, sh
from tests.stock.traffic import ping, root_qdisc
from tests.support import wait_for

PINGS, INTERVAL_MS = 300, 5


def test_a_protected_flow_loses_at_most_50_ms(network):
    s1, s2 = network.switches(2)
    h1, h2 = network.hosts(s1, s2)
    primary = network.join(s1, s2, delay="1ms")
    backup = network.join(s1, s2, delay="2ms")
    network.start()
    for end in (backup.intf1, backup.intf2):
        network.api.patch(f"/v1/links/{network.link_from(end)['id']}", {"base_cost": 1000})
    flow = network.admit(h1, h2, protect=True)
    assert network.flow(flow)["forward"]["links"] == [network.link_from(primary.intf1)["id"]]

    def sent(link):
        return root_qdisc(link.intf1)["packets"]

    on_primary, on_backup = sent(primary), sent(backup)
    with never_idle(), ThreadPoolExecutor(1) as pool:
        trips_ms = pool.submit(ping, h1, h2, PINGS, interval_ms=INTERVAL_MS)
        wait_for(lambda: sent(primary) > on_primary + 40, "the pings to start")
        sh(f"ip -batch - <<END\nlink set {primary.intf1} down\nlink set {primary.intf2} down\nEND")
        lost = PINGS - len(trips_ms.result())
    print(f"{lost} pings lost")
    assert sent(backup) > on_backup + PINGS / 3
    # Ping slows down to one in 10 ms while an answer is missing.
    assert lost * 10 <= 50
