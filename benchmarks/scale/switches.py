"""Model switches in a process of their own, where the measuring takes none of their time."""

import asyncio
import gc
import multiprocessing
import os
import resource

import uvloop

from tests.model import ModelNetwork, frames
from tests.model.spec import Type
from tests.model.tcp import TcpFront

_ARP_REPLY = 2
_RECORDED = {Type.FLOW_MOD, Type.GROUP_MOD, Type.METER_MOD, Type.BARRIER_REQUEST}


class SwitchProcess:
    """`call("name", ...)` runs a method of `_Switches` over there."""

    def __init__(self, graph, port):
        context = multiprocessing.get_context("spawn")
        self._pipe, far = context.Pipe()
        self._process = context.Process(target=_main, args=(graph, port, far), daemon=True)
        self._process.start()
        self.pid = self._process.pid
        far.close()
        self._pipe.recv()

    def call(self, name, *args):
        self._pipe.send((name, args))
        return self._pipe.recv()

    def close(self):
        self._process.kill()
        self._process.join()


class _Switches:
    def __init__(self, graph, port):
        self._network = ModelNetwork(graph, asyncio.get_running_loop())
        self._hosts = {host.ip: host for host in self._network.hosts.values()}
        self._tape = []
        self.connect = TcpFront(self._network, port).connect
        self.rule_count = self._network.rule_count
        self.errors = self._network.errors

    def announce(self):
        """Each host sends an ARP reply to itself.

        A broadcast from every host would cross every switch, and keep the models busy for minutes.
        """
        for host in self._hosts.values():
            host.send(frames.arp(_ARP_REPLY, host.mac, host.ip, host.mac, host.ip))

    def cut(self, link_id):
        self._network.link_by_id(link_id).cut()

    def restore(self, link_id):
        self._network.link_by_id(link_id).restore()

    def record(self, on):
        for switch in self._network.switches.values():
            switch.on_message = self._note if on else None

    def take_recording(self):
        """The (dpid, type, body) of each change and barrier since the last call."""
        taken, self._tape = self._tape, []
        return taken

    def stranded(self, requests):
        """How many of these flows lack a metered path in either direction."""

        def passes(src, dst, *ports):
            trace = self._network.trace(self._hosts[src], self._hosts[dst], "udp", ports)
            return trace.delivered and trace.meters

        ends = [
            (r["src"], r["dst"], r["match"]["src_port"], r["match"]["dst_port"]) for r in requests
        ]
        return sum(not (passes(a, b, p, q) and passes(b, a, q, p)) for a, b, p, q in ends)

    def _note(self, switch, kind, body):
        if kind in _RECORDED:
            self._tape.append((switch.dpid, kind, body))


def _main(graph, port, pipe):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    # A full collection over half a million rules would stall every link at once.
    gc.set_threshold(10_000, 10, 1 << 30)
    uvloop.run(_serve(graph, port, pipe))


async def _serve(graph, port, pipe):
    switches, asked = _Switches(graph, port), asyncio.Event()
    asyncio.get_running_loop().add_reader(pipe.fileno(), asked.set)
    os.set_blocking(pipe.fileno(), True)  # uvloop has made it otherwise, and a long answer fails
    pipe.send("ready")
    while await asked.wait():
        asked.clear()
        if pipe.poll():
            name, args = pipe.recv()
            pipe.send(getattr(switches, name)(*args))
