"""The core's process: one asyncio loop that owns all state. `launch` starts it."""

import asyncio
import ctypes
import gc
import logging
import os
import pickle
import signal
import socket
import sys
from typing import NoReturn

import uvloop

from qos_app.controller.exits import BAD_INPUT, ENVIRONMENT, leave, log_to_stderr
from qos_app.network.configured import ConfiguredTopology
from qos_app.settings import Settings, SettingsError, load_settings

_PR_SET_PDEATHSIG = 1


def main() -> NoReturn:
    channel = socket.socket(fileno=int(sys.argv[1]))
    channel.setblocking(True)
    channel.set_inheritable(False)
    with channel.makefile("rb") as orders:
        parent, framework = pickle.load(orders)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        leave(0)
    settings = _share_settings(channel)
    log_to_stderr(settings.log_level)
    # A line of the log names neither its caller, nor its thread or process.
    logging._srcfile = None
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False
    sys.setswitchinterval(0.001)  # a compiling solver gives the loop its turn sooner
    uvloop.run(_serve(settings, channel, framework))
    leave(0)


def _share_settings(channel: socket.socket) -> Settings:
    """Returns once the framework's process has them too, and has found that it can listen."""
    try:
        settings = load_settings()
    except SettingsError as error:
        leave(BAD_INPUT, error)
    channel.sendall(pickle.dumps((settings.model_dump(mode="json"), settings.model_fields_set)))
    if not channel.recv(1):
        leave(0)
    return settings


def _read_topology(settings: Settings) -> ConfiguredTopology:
    if not settings.topology:
        return ConfiguredTopology()
    # Only now, because the readers of all formats take memory.
    from qos_app.topology import TopologyError, dpids, load_topology

    try:
        network = load_topology(settings.topology)
        return ConfiguredTopology(network, dpids(network))
    except TopologyError as error:
        leave(BAD_INPUT, error)


async def _serve(settings: Settings, channel: socket.socket, framework: str) -> None:
    # Imported here, so that the core is tied to its parent before these take their second.
    from qos_app.api import server
    from qos_app.controller.bridge import Bridge
    from qos_app.controller.node import Node
    from qos_app.flows.paths.own_algorithms import own_algorithms
    from qos_app.flows.paths.solver_pool import SolverPool
    from qos_app.store import StoreError, open_store

    loop, bridge = asyncio.get_running_loop(), Bridge()
    configured = _read_topology(settings)
    try:
        listener = server.bind(settings)
        store = open_store(settings.state, url=_api_url(settings, listener), alive=bridge.is_alive)
    except SettingsError as error:
        leave(BAD_INPUT, error)
    except StoreError as error:
        leave(ENVIRONMENT, error)

    own = own_algorithms(settings)
    solver = SolverPool(
        settings.solver_time_limit_s, own=own, falls_back=settings.algorithm_fallback
    )
    bridge.node = node = Node(settings, configured, store, solver, framework)
    await loop.create_unix_connection(lambda: bridge, sock=channel)
    loop.add_signal_handler(signal.SIGTERM, bridge.ended.set)
    # Full collections would walk the libraries' millions of objects while probes wait.
    gc.freeze()
    gc.set_threshold(250_000, 5, 40)
    warming = asyncio.create_task(solver.prepare("auto"))
    work = [node.run(), server.serve(node, settings, listener), bridge.ended.wait()]
    done, running = await asyncio.wait(
        [asyncio.create_task(job) for job in work], return_when=asyncio.FIRST_COMPLETED
    )
    for task in (*running, warming):
        task.cancel()
    await asyncio.sleep(0)
    await asyncio.gather(store.close(), *(algorithm.close() for algorithm in own.values()))
    for failure in filter(None, (bridge.failure, *(task.exception() for task in done))):
        if isinstance(failure, StoreError):
            leave(ENVIRONMENT, failure)
        logging.getLogger("qos_app").error("internal error", exc_info=failure)
        leave(ENVIRONMENT)
    # Only a signal, or the end of the other process, is a reason to stop.
    leave(0 if bridge.ended.is_set() else ENVIRONMENT)


def _api_url(settings: Settings, listener: socket.socket) -> str:
    """Where a standby sends its callers while this controller leads."""
    host, port = listener.getsockname()[:2]
    if host in ("0.0.0.0", "::"):
        host = socket.gethostname()
    scheme = "https" if settings.api_tls_cert else "http"
    return settings.api_url or f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"


if __name__ == "__main__":
    main()
