"""Helpers that tests of every layer share. Benchmarks use them too, and so they need no pytest."""

import random
import socket
import time
from contextlib import suppress


def wait_for(condition, what, timeout=20.0, interval=0.05):
    """Return the first true result of `condition()`, or fail at the deadline."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what}")
        time.sleep(interval)
    return result


def free_port():
    """One below the kernel's own range, where an outgoing connection might take it first."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_768)
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
