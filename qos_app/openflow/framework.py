"""Ryu or os-ken, whichever hosts this process. No other module imports either.

Neither has a public way to hand over a switch's socket. All use of their inner workings is in this
file, setup.cfg caps their versions, and tests/openflow/test_framework.py lists what is relied on.
"""

import logging
import runpy
import selectors
import socket
import ssl
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

from qos_app.openflow import wire

log = logging.getLogger("qos_app")

HANDSHAKE_S = 10.0
BACKLOG = 4096

# `ryu-manager` has loaded its application manager before it loads any application.
_PACKAGE = "ryu" if "ryu.base.app_manager" in sys.modules else "os_ken"
NAME = _PACKAGE.replace("_", "-")


def _module(name: str) -> Any:
    return import_module(f"{_PACKAGE}.{name}")


_app_manager = _module("base.app_manager")  # first, or os-ken's imports run in a circle
_controller = _module("controller.controller")
_handler = _module("controller.handler")
_parse_1_3 = _module("ofproto.ofproto_v1_3_parser").msg_parser

hub = _module("lib.hub")
_IS_GREEN = hasattr(hub, "eventlet")  # Ryu, and os-ken before 5 unless it is told otherwise
CONF = _controller.CONF
App = _app_manager.RyuApp if _PACKAGE == "ryu" else _app_manager.OSKenApp
HANDSHAKE, MAIN, DEAD = (
    _handler.HANDSHAKE_DISPATCHER,
    _handler.MAIN_DISPATCHER,
    _handler.DEAD_DISPATCHER,
)
on_state_change = _handler.set_ev_cls(
    _module("controller.ofp_event").EventOFPStateChange, [HANDSHAKE, MAIN, DEAD]
)


_HELLO = 0


class _Malformed(_module("exception").OFPTruncatedMessage):  # type: ignore[misc]
    def __str__(self) -> str:
        return "it sent a malformed message"


def has_other_applications() -> bool:
    """Besides this one, and the framework's own for the handshake."""
    return len(_app_manager.AppManager.get_instance().applications_cls) > 2


def new_selector() -> tuple[selectors.BaseSelector, Callable[[], list[Any]]]:
    """A selector that scales, and a `select` for it that lets the framework's other threads run."""
    if not _IS_GREEN:
        selector = selectors.DefaultSelector()
        return selector, selector.select

    # Eventlet hides epoll, so the standard module is loaded anew while it is in sight.
    green, sys.modules["select"] = sys.modules["select"], hub.eventlet.patcher.original("select")
    try:
        real = runpy.run_module("selectors")["DefaultSelector"]()
    finally:
        sys.modules["select"] = green
    # Watched once and for all: each time that one epoll joins another, Linux walks all its sockets.
    ready, loop = hub.Event(), hub.eventlet.hubs.get_hub()
    loop.add(loop.READ, real.fileno(), lambda _: ready.set(), lambda _: None, None)

    def select() -> list[Any]:
        ready.wait()
        ready.clear()
        return real.select(0)

    return real, select


def end_threads(datapath: Any) -> None:
    """A native thread cannot be killed, so the sender of a closed connection is told to end.

    This waits little if at all: a sender that writes to a proxy is never held up.
    """
    if not _IS_GREEN:
        with suppress(AttributeError):  # the sender may drop its queue at any moment
            datapath.send(b"", close_socket=True)


def prepare_listener(tls: ssl.SSLContext | None, adopt: Callable[[Any, str], Any]) -> None:
    """Call before the framework starts to listen. `adopt` swaps each socket for its proxy.

    It also repairs four things in the framework's server. A backlog of 50 turns most of a large
    network away at every start. Ryu uses up its TLS settings on the first connection. A peer may
    stall a TLS handshake for ever. And one that talks nonsense leaves a traceback.
    """

    def serve(handle: Callable[[Any, Any], None], connection: Any, address: Any) -> None:
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.settimeout(HANDSHAKE_S)
            if tls:
                connection = tls.wrap_socket(connection, server_side=True)
            connection = adopt(connection, address[0])
            handle(connection, address)
        except Exception as error:
            log.warning("switch.fault %s: not used: %s", address[0], error)
        finally:
            connection.close()

    def listen(address: Any, handle: Callable[[Any, Any], None], **_: Any) -> Any:
        server = hub.StreamServer(address, partial(serve, handle))
        server.server.listen(BACKLOG)
        return server

    _controller.StreamServer = listen
    _module("ofproto.ofproto_parser").register_msg_parser(wire.VERSION)(_parse)
    _controller.LOG.addFilter(lambda record: "Error in the datapath" not in str(record.msg))
    handshake = _module("controller.ofp_handler").OFPHandler
    logging.getLogger(handshake.__name__).addFilter(_explain_version)


def _parse(datapath: Any, version: int, kind: int, size: int, xid: int, data: bytes) -> Any:
    try:
        message = _parse_1_3(datapath, version, kind, size, xid, data)
    except Exception:
        # Any other exception would be logged whole, and the connection kept.
        raise _Malformed(None, data, data, None) from None
    if datapath.state == HANDSHAKE and kind != _HELLO:
        raise _Malformed(None, data, data, None)
    return message


def _explain_version(record: logging.LogRecord) -> bool:
    """The framework's advice is to use version "[4]", its number for 1.3."""
    if " version" in (text := record.getMessage()) and record.levelno >= logging.ERROR:
        record.msg, record.args = "a switch does not speak OpenFlow 1.3: %s", (text,)
    return True


def start_application(module: str, **arguments: Any) -> None:
    """What `ryu-manager` does, for os-ken, which has no such command."""
    CONF(args=[], project=_PACKAGE, default_config_files=[])
    manager = _app_manager.AppManager.get_instance()
    manager.load_apps([module])
    manager.instantiate_apps(**manager.create_contexts(), **arguments)
