"""Who leads, and that nobody else writes."""

import asyncio
import signal
import time

import aiohttp
import pytest
from aiohttp import web

from qos_app.store import StoreError
from qos_app.store.etcd import election, term
from tests.store.helpers import child, in_loop, leading, opened, until


class Relay:
    """Stands before a member, and withholds commits or their answers."""

    def __init__(self, member):
        self.target = f"http://{member.address}"
        self.withhold_commits = False
        self.answers_to_lose = 0
        self.withheld = []

    async def __aenter__(self):
        self.server = web.ServerRunner(web.Server(self.handle))
        await self.server.setup()
        await web.TCPSite(self.server, "127.0.0.1", 0).start()
        self.address = f"127.0.0.1:{self.server.addresses[0][1]}"
        return self

    async def __aexit__(self, *_):
        await self.server.cleanup()

    async def handle(self, request):
        body = await request.read()
        is_commit = b'"VALUE"' in body
        if is_commit and self.withhold_commits:
            self.withheld.append(body)
            return web.Response(status=502)
        answer = await self.deliver(body, request.path)
        if is_commit and self.answers_to_lose:
            self.answers_to_lose -= 1
            self.withheld.append(body)
            return web.Response(status=502)
        return web.json_response(answer)

    async def deliver(self, body, path="/v3/kv/txn"):
        async with aiohttp.request("POST", self.target + path, data=body) as response:
            return await response.json()


async def standing_by(location, url="http://standby", **options):
    store = opened(location, url, **options)
    campaign = asyncio.ensure_future(store.lead())
    await until(lambda: store.leader, "the standby to learn who leads")
    return store, campaign


@in_loop
async def test_a_standby_knows_the_leader_and_takes_over_on_a_clean_close(
    etcd, prefix, monkeypatch
):
    monkeypatch.setattr(election, "LEASE_S", 600)  # so that expiry cannot be what hands over
    first = await leading(etcd.location(prefix))
    second, campaign = await standing_by(etcd.location(prefix))
    old = first.leader
    assert second.leader == old
    for call in (second.load, lambda: second.write("a", "standby")):
        with pytest.raises(StoreError, match="does not lead"):
            await call()
    first.write("a", "leader")
    await first.close()
    new = await campaign
    assert new.url == "http://standby"
    assert new.generation > old.generation
    assert await second.load() == {"a": "leader"}


@in_loop
async def test_rivals_that_start_together_lead_one_at_a_time(etcd, prefix):
    stores = [opened(etcd.location(prefix), f"http://{n}") for n in range(4)]
    generations = []

    async def count_once(store):
        generations.append((await store.lead()).generation)
        await store.write("count", str(int((await store.load()).get("count", 0)) + 1))
        await store.close()

    await asyncio.gather(*map(count_once, stores))
    assert generations == sorted(set(generations))
    assert etcd.etcdctl("get", "--print-value-only", f"/{prefix}/records/count") == "4"


@in_loop
async def test_prefixes_are_separate_clusters(etcd, prefix):
    stores = [await leading(etcd.location(prefix + end)) for end in ("", "0", "/inner")]
    for n, store in enumerate(stores):
        await store.write(str(n), "")
    assert [await store.load() for store in stores] == [{"0": ""}, {"1": ""}, {"2": ""}]


@in_loop
async def test_a_controller_that_is_not_alive_steps_down_first_and_stays_down(etcd, prefix):
    alive = True
    first = await leading(etcd.location(prefix), alive=lambda: alive)
    second, campaign = await standing_by(etcd.location(prefix))
    alive = False
    await first.deposed()
    assert not campaign.done()
    comeback = asyncio.ensure_future(first.lead())
    await campaign
    await until(lambda: first.leader == second.leader, "the first to learn of the second")
    await second.close()
    await until(lambda: first.leader is None, "the first to see the vacancy")
    assert etcd.etcdctl("get", f"/{prefix}/meta/leader") == ""
    alive = True
    assert (await comeback).url == "http://a"


@in_loop
async def test_a_frozen_leader_knows_on_waking_that_it_no_longer_leads(etcd, prefix):
    body = """
        import signal
        store.write("queued", "stale")
        print("leading")
        signal.raise_signal(signal.SIGSTOP)
        print(store.leader)
        await store.deposed()
        try:
            await store.write("later", "stale")
        except StoreError as error:
            print(error)
        await store.close()
    """
    with child(etcd.location(prefix), body) as frozen:
        assert frozen.stdout.readline() == "leading\n"
        store = await leading(etcd.location(prefix))
        frozen.send_signal(signal.SIGCONT)
        leader, refusal = (await asyncio.to_thread(frozen.stdout.read)).splitlines()
    assert leader == "None"
    assert "no longer leads" in refusal
    assert await store.load() == {}


@in_loop
async def test_etcd_fences_off_a_leader_that_has_not_noticed(etcd, prefix, monkeypatch):
    monkeypatch.setattr(election, "LEASE_S", 600)
    monkeypatch.setattr(term, "RENEW_EVERY_S", 600)
    store = await leading(etcd.location(prefix))
    await store.write("a", "1")
    etcd.etcdctl("del", f"/{prefix}/meta/leader")
    with pytest.raises(StoreError, match="no longer leads"):
        await store.write("a", "stale")
    await store.deposed()
    await store.lead()
    assert await store.load() == {"a": "1"}


@in_loop
async def test_a_write_of_unknown_outcome_ends_the_term_and_cannot_land_in_the_next(
    etcd, prefix, monkeypatch
):
    async with Relay(etcd.members[0]) as relay:
        store = opened(etcd.location(prefix, [relay]))
        old = await store.lead()
        relay.withhold_commits = True
        with monkeypatch.context() as patch, pytest.raises(StoreError, match="no longer leads"):
            patch.setattr(term, "TRANSFER_TIMEOUT_S", 0.3)
            await store.write("a", "old term")
        await store.deposed()
        relay.withhold_commits = False
        assert (await store.lead()).generation > old.generation
        assert not (await relay.deliver(relay.withheld[0])).get("succeeded")
        assert await store.load() == {}
        await store.close()


@in_loop
async def test_a_commit_whose_answer_is_lost_lands_exactly_once(etcd, prefix):
    async with Relay(etcd.members[0]) as relay:
        store = await leading(etcd.location(prefix, [relay]))
        relay.answers_to_lose = 1
        await store.write("a", "first")
        await store.write("a", "second")
        await relay.deliver(relay.withheld[0])
        assert await store.load() == {"a": "second"}
        await store.close()


@in_loop
async def test_the_generation_grows_over_an_emptied_etcd_and_over_a_clock_set_back(etcd, prefix):
    async def next_generation():
        store = opened(etcd.location(prefix))
        leader = await store.lead()
        await store.close()
        return leader.generation

    before = await next_generation()
    etcd.etcdctl("del", "--prefix", f"/{prefix}/")
    assert await next_generation() > before
    tomorrow = int(time.time() + 86_400) * 1000
    etcd.etcdctl("put", f"/{prefix}/meta/commit", f"{tomorrow}.7")
    assert await next_generation() == tomorrow + 1


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [("format", "99", "newer qos-app"), ("format", "x", "damaged"), ("other", "1", "damaged")],
)
@in_loop
async def test_a_newer_or_foreign_store_is_refused_and_left_untouched(
    etcd, prefix, key, value, cause
):
    etcd.etcdctl("put", f"/{prefix}/meta/{key}", value)
    with pytest.raises(StoreError, match=cause):
        await leading(etcd.location(prefix))
    assert etcd.etcdctl("get", "--prefix", f"/{prefix}/") == f"/{prefix}/meta/{key}\n{value}"
