"""Commands and network namespaces."""

import ctypes
import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from typer.testing import CliRunner

from qos_app.cli import build_app

CLONE_NEWNET = 0x40000000


def sh(line):
    done = subprocess.run(line, shell=True, text=True, capture_output=True)
    assert done.returncode == 0, f"{line}: {done.stderr}"
    return done.stdout


def qos(*words):
    """The items that the command prints with --json. It runs in this process, which is quicker."""
    done = CliRunner().invoke(build_app(), [*words, "--json"], catch_exceptions=False)
    print("$ qos", *words, done.stderr)
    items = json.loads(done.stdout)["items"]
    print(*items, sep="\n")
    assert done.exit_code == (1 if items and words[0] == "doctor" else 0)
    return items


@contextmanager
def never_idle():
    """Keeps the processor busy, at the lowest priority, while delays are measured.

    An idle guest's clock follows the real one, and its timers are then as late as its host is busy.
    """
    if not os.environ.get("STOCK_KERNEL"):  # no guest
        yield
        return
    command = ["chrt", "--idle", "0", sys.executable, "-S", Path(__file__).with_name("spin.py")]
    with subprocess.Popen(command) as spinner:
        try:
            yield
            assert spinner.poll() is None, "the spinner has stopped"
        finally:
            spinner.kill()


@contextmanager
def namespace(pid=None):
    """Put this thread, and what it starts, in the network namespace of a process or a new one."""
    with open("/proc/thread-self/ns/net") as home:
        if pid is None:
            _libc("unshare", CLONE_NEWNET)
        else:
            with open(f"/proc/{pid}/ns/net") as theirs:
                _libc("setns", theirs.fileno(), CLONE_NEWNET)
        try:
            yield
        finally:
            _libc("setns", home.fileno(), CLONE_NEWNET)


def _libc(function, *arguments):
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(f"{function}: {os.strerror(ctypes.get_errno())}")
