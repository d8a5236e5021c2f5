"""When etcd itself fails."""

import asyncio
import itertools
import shutil
import ssl
import subprocess
import time

import pytest

from qos_app.store import StoreError
from qos_app.store.etcd import election
from qos_app.store.etcd.address import parse_address
from qos_app.store.etcd.gateway import Gateway
from tests.store.etcd_cluster import EtcdCluster
from tests.store.helpers import in_loop, leading, opened, until


@pytest.mark.parametrize("fault", ["kill", "freeze"])
@pytest.mark.parametrize("role", ["follower", "leader"])
@in_loop
async def test_losing_the_member_in_use_costs_neither_the_lead_nor_a_write(
    etcd, prefix, monkeypatch, fault, role
):
    if role == "leader":
        # A split vote makes etcd's own election outlast the usual lease, by chance.
        monkeypatch.setattr(election, "LEASE_S", 10)
    head = etcd.raft_leader()
    members = sorted(etcd.members, key=lambda member: member is head, reverse=role == "leader")
    store = await leading(etcd.location(prefix, members))
    leader, clock = store.leader, asyncio.get_running_loop().time
    getattr(members[0], fault)()
    lease_over = clock() + 2.2
    for count in itertools.count(1):
        await store.write(f"flow/{count}", "x")
        if clock() > lease_over:
            break
        await asyncio.sleep(0.05)
    assert store.leader == leader
    assert len(await store.load()) == count


@in_loop
async def test_without_quorum_nobody_leads_and_with_it_one_does_again(etcd, prefix, caplog):
    first = await leading(etcd.location(prefix))
    old = first.leader
    await first.write("a", "1")
    second = opened(etcd.location(prefix), "http://b")
    campaigns = [asyncio.ensure_future(second.lead())]
    await until(lambda: second.leader, "the standby to learn who leads")

    for member in etcd.members[:2]:
        member.kill()
    with pytest.raises(StoreError, match="no longer leads"):
        await first.write("unacknowledged", "")
    await first.deposed()
    campaigns.append(asyncio.ensure_future(first.lead()))
    await until(lambda: first.leader is second.leader is None, "both to know of no leader")
    await until(lambda: "still trying" in caplog.text, "the outage to be logged")

    await asyncio.to_thread(etcd.heal)
    await until(lambda: first.leader and first.leader == second.leader, "a new leader")
    assert first.leader.generation > old.generation
    winner = first if first.leader.url == old.url else second
    assert (await winner.load())["a"] == "1"
    for campaign in campaigns:
        campaign.cancel()


@in_loop
async def test_a_stall_of_the_caller_is_not_blamed_on_etcd(etcd):
    gateway = Gateway(parse_address(etcd.location()))
    asyncio.get_running_loop().call_soon(time.sleep, 0.7)
    with pytest.raises(StoreError, match="frozen or starved of CPU"):
        await gateway.call("maintenance/status", {}, timeout_s=0.1)
    await gateway.close()


@in_loop
async def test_a_full_etcd_says_what_to_do_and_that_works(tmp_path, caplog):
    with EtcdCluster(tmp_path, size=1, flags=["--quota-backend-bytes=1000000"]) as etcd:
        store = await leading(etcd.location())
        await store.write("kept", "1")
        with pytest.raises(StoreError, match="is full; compact and defragment"):
            for n in itertools.count():
                await store.write("busy", str(n).ljust(50_000))
        await store.deposed()
        campaign = asyncio.ensure_future(store.lead())
        await until(lambda: "disarm`; still trying" in caplog.text, "the election to fail")
        status = etcd.etcdctl("get", "any", "--write-out=fields")
        etcd.etcdctl("compact", "--physical", status.split('"Revision" :')[1].split()[0])
        etcd.etcdctl("defrag")
        etcd.etcdctl("alarm", "disarm")
        await campaign
        await store.write("busy", None)
        assert await store.load() == {"kept": "1"}
        await store.close()


@in_loop
async def test_a_restored_snapshot_brings_back_its_records_but_not_its_generation(tmp_path):
    with EtcdCluster(tmp_path, size=1) as etcd:
        [member], snapshot = etcd.members, tmp_path / "snapshot"
        store = await leading(etcd.location())
        await store.write("a", "saved")
        await store.close()
        etcd.etcdctl("snapshot", "save", snapshot)
        store = opened(etcd.location())
        forgotten = await store.lead()
        await store.write("a", "lost")
        await store.close()

        member.kill()
        shutil.rmtree(member.folder)
        flags = [f for f in member.flags if f.startswith(("--name", "--data-dir", "--initial"))]
        tool = shutil.which("etcdutl") or "etcdctl"
        subprocess.run([tool, "snapshot", "restore", snapshot, *flags], check=True)
        etcd.heal()
        store = opened(etcd.location())
        assert (await store.lead()).generation > forgotten.generation
        assert await store.load() == {"a": "saved"}
        await store.close()


@in_loop
async def test_tls_checks_both_ends(tmp_path, caplog):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=etcd"
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(["openssl", *request.split(), *names, "-out", cert, "-keyout", key], check=True)
    context = ssl.create_default_context(cafile=cert)
    context.load_cert_chain(cert, key)
    flags = [f"--cert-file={cert}", f"--key-file={key}", f"--trusted-ca-file={cert}"]
    with EtcdCluster(tmp_path, 1, [*flags, "--client-cert-auth"], tls=context) as etcd:
        address = f"etcds://{etcd.members[0].address}"
        refused = [opened(f"{address}?cert={cert}&key={key}"), opened(f"{address}?ca={cert}")]
        campaigns = [asyncio.ensure_future(store.lead()) for store in refused]
        await until(lambda: caplog.text.count("still trying") == 2, "both to be turned away")
        assert "certificate verify failed" in caplog.text
        for campaign in campaigns:
            assert campaign.cancel()

        store = await leading(f"{address}?ca={cert}&cert={cert}&key={key}")
        await store.write("a", "1")
        assert await store.load() == {"a": "1"}
        await store.close()
