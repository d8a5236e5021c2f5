"""The framework's process: it listens for switches, and starts and outlives the core.

The core has a process of its own for two reasons. Probes are timed here, where no request, solver
or store competes for the interpreter. And the core can be plain asyncio, whether this process runs
on eventlet's green threads or on os-ken's native ones.

The core also reads the settings, so that this process does not load the libraries for that.
"""

import logging
import os
import pickle
import resource
import signal
import socket
import ssl
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any, NoReturn

from qos_app.controller.exits import BAD_INPUT, ENVIRONMENT, leave, log_to_stderr
from qos_app.openflow import framework

log = logging.getLogger("qos_app")

USUAL_PORT, OLD_PORT = 6653, 6633  # a framework that is given no port listens on both
CHANNEL_BYTES = 4 << 20  # so that rules flow on to the switches while the core makes more
GRACE_S = 1.5  # for the core to close its store
SAVING_GRACE_S = 60  # for users' algorithms to save themselves too
SWITCH_INTERVAL_S = 0.001


def run() -> int:
    """Run the controller on os-ken. The process ends when it is told to, or when the core does."""
    framework.start_application("qos_app.app", is_hosted=False)
    while True:
        # In short waits, because a signal that lands on another thread does not end a long one.
        threading.Event().wait(0.1)


class Core:
    """The child process. It reads the settings, and then waits for `proceed`."""

    def __init__(self) -> None:
        self.channel, theirs = socket.socketpair()
        theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, CHANNEL_BYTES)
        os.set_inheritable(theirs.fileno(), True)
        self._stopping = False
        self._grace_s = GRACE_S
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # inherited: Ctrl-C reaches it through `stop`
        self._process = subprocess.Popen(
            [sys.executable, "-m", "qos_app.controller.core", str(theirs.fileno())],
            close_fds=False,  # one of them may be QOS_API_FD
        )
        theirs.close()
        signal.signal(signal.SIGTERM, self.stop)
        signal.signal(signal.SIGINT, self.stop)
        try:
            self.channel.sendall(pickle.dumps((os.getpid(), framework.NAME)))
            with self.channel.makefile("rb") as answer:
                self.settings, self.given_settings = pickle.load(answer)
        except (EOFError, ConnectionError):  # the core has said what is wrong with them
            self.exit_with_it()
        if self.settings["algorithms"]:
            self._grace_s = SAVING_GRACE_S

    def proceed(self) -> None:
        with suppress(ConnectionError):  # it has ended, which the relay will notice
            self.channel.sendall(b"!")

    def stop(self, *_: Any) -> None:
        if not self._stopping:
            self._stopping = True
            self._process.terminate()
            signal.signal(signal.SIGALRM, lambda *_: leave(0))  # the core dies with its parent
            signal.setitimer(signal.ITIMER_REAL, self._grace_s)

    def exit_with_it(self) -> NoReturn:
        code = self._process.wait()
        if self._stopping or code == -signal.SIGTERM:
            leave(0)
        if code < 0:
            leave(ENVIRONMENT, f"the core was killed by signal {-code}")
        leave(code)


def start_core(is_hosted: bool) -> tuple[Core, ssl.SSLContext | None]:
    """Start the core, and check how the framework is to listen. `is_hosted` means by Ryu."""
    conf = framework.CONF
    with suppress(ValueError, OSError):  # a descriptor for each switch
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    try:
        core = Core()
    except OSError as error:
        leave(ENVIRONMENT, f"cannot start the core: {error.strerror}")
    if not is_hosted:
        log_to_stderr(core.settings["log_level"])
    _override_flags(core, is_hosted)
    tls = _tls_context()
    ports = _choose_ports(conf.ofp_ssl_listen_port if tls else conf.ofp_tcp_listen_port)
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    addresses = (f"{'ssl' if tls else 'tcp'}:{conf.ofp_listen_host}:{port}" for port in ports)
    log.info("OpenFlow 1.3 on %s, through %s", " and ".join(addresses), framework.NAME)
    core.proceed()
    return core, tls


def _choose_ports(given: int | None) -> list[int]:
    """Ryu would share a busy port with another controller, and os-ken would carry on without."""
    if cause := _why_not_listen(given or USUAL_PORT):
        leave(ENVIRONMENT, cause)
    if given:
        return [given]
    if cause := _why_not_listen(OLD_PORT):
        log.warning("%s; switches must use port %d", cause, USUAL_PORT)
        for flag in ("ofp_tcp_listen_port", "ofp_ssl_listen_port"):
            framework.CONF.set_override(flag, USUAL_PORT)
        return [USUAL_PORT]
    return [USUAL_PORT, OLD_PORT]


def _why_not_listen(port: int) -> str | None:
    host = framework.CONF.ofp_listen_host
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        return f"cannot listen for OpenFlow on {host}:{port}: {cause}"
    return None


def _override_flags(core: Core, is_hosted: bool) -> None:
    """The framework's flags and defaults stand wherever no setting is given.

    The exception is the address of `qos controller`, which is the loopback and not every address.
    """
    for flag, name in {
        "ofp_listen_host": "openflow_host",
        "ofp_tcp_listen_port": "openflow_port",
        "ofp_ssl_listen_port": "openflow_port",
        "ctl_cert": "openflow_tls_cert",
        "ctl_privkey": "openflow_tls_key",
        "ca_certs": "openflow_tls_ca",
    }.items():
        value = core.settings[name]
        has_own_default = name == "openflow_host" and not is_hosted
        if value is not None and (name in core.given_settings or has_own_default):
            framework.CONF.set_override(flag, str(value))


def _tls_context() -> ssl.SSLContext | None:
    """The frameworks answer half a configuration with plain TCP, and a bad one with silence."""
    conf = framework.CONF
    if not (conf.ctl_cert or conf.ctl_privkey or conf.ca_certs):
        return None
    if not (conf.ctl_cert and conf.ctl_privkey):
        leave(BAD_INPUT, "half a TLS configuration: give both --ctl-cert and --ctl-privkey")
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(conf.ctl_cert, conf.ctl_privkey)
        if conf.ca_certs:
            context.load_verify_locations(conf.ca_certs)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        leave(BAD_INPUT, f"cannot use the TLS files for OpenFlow ({conf.ctl_cert}): {error}")
    if conf.ofp_tcp_listen_port and not conf.ofp_ssl_listen_port:
        conf.set_override("ofp_ssl_listen_port", conf.ofp_tcp_listen_port)
    return context
