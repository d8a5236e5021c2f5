"""A user's algorithm in a process of its own, where no loop, crash or leak can reach the caller.

A new process also makes a run repeatable: its globals are fresh, and its generators are seeded.
Each call goes there as a pickle. The answer comes back as a line of JSON, already checked.
"""

import contextlib
import json
import os
import pickle
import signal
import socket
import subprocess
import sys
from pathlib import Path
from typing import Any

from qos_app.routing.errors import AlgorithmError
from qos_app.routing.plugins.call import Asker, Caller, PluginRequest, too_slow
from qos_app.routing.plugins.context import RequestOutcome, RunSetup
from qos_app.routing.plugins.loading import load_function

LOAD_LIMIT_S = 60.0  # also for `feedback`, which may train, and for `close`, which may save
FIRST_CALL_FACTOR = 10  # the first search may take this many time limits, to load a model
# A worker whose caller has died ends itself, this long after the caller would have ended it.
GRACE_S = 2.0
LONGEST_S = 1e6  # timers do not take infinity
NICENESS = 10


class Worker(Asker):
    """For one thread at a time. After a hang or a crash, the next request starts a new process."""

    def __init__(
        self,
        name: str,
        code: str | bytes,
        setup: RunSetup | None = None,
        folder: Path | None = None,
    ) -> None:
        """`code` is a reference for `load_function`, or a pickle. The process runs in `folder`."""
        self.name = name
        self.takes_context = self.takes_feedback = False
        self._code, self._setup, self._folder = code, setup or RunSetup(), folder
        self._process: subprocess.Popen[bytes] | None = None
        self._sent: PluginRequest | None = None
        self._may_be_loading = True

    def __enter__(self) -> "Worker":
        self.start()
        return self

    def __exit__(self, error: object, *_: object) -> None:
        """After an error the algorithm is not closed, so that it saves nothing half done."""
        if error:
            self.kill()
        self.close()

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        """Return once the algorithm is loaded, so that loading uses up no request's time."""
        if self.running:
            return
        self.kill()
        self._socket, theirs = socket.socketpair()
        self._replies = self._socket.makefile("rb")
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=2,  # standard output is for results, which a print would spoil
                cwd=self._folder,
                env=os.environ | {"PYTHONHASHSEED": "0"},  # the order of a set of names
                pass_fds=[theirs.fileno()],
            )
        try:
            loaded = self._call("load", (self.name, self._code, self._setup, sys.path))
        except AlgorithmError:
            self.kill()
            raise
        self.takes_context, self.takes_feedback = loaded

    def __call__(self, request: PluginRequest, time_limit_s: float) -> list[int] | None:
        if self._process is None:
            self.start()
        if not self._sent and self._may_be_loading:
            time_limit_s *= FIRST_CALL_FACTOR
        changes, self._sent = _changes(self._sent, request), request
        self._may_be_loading = False  # an algorithm that hangs does not get the long limit again
        path = self._call("ask", changes, min(max(time_limit_s, 0.001), LONGEST_S))
        self._may_be_loading = True
        return path

    def feedback(self, outcome: RequestOutcome) -> None:
        if self.takes_feedback and self.running:
            self._call("feedback", outcome)

    def close(self) -> None:
        """Let the algorithm save itself, and end its process."""
        try:
            if self.running:
                self._call("close", None)
        finally:
            self.kill()

    def kill(self) -> int | None:
        """End the process and any that it started. Returns its exit status."""
        process, self._process, self._sent = self._process, None, None
        if process is None:
            return None
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()  # in case it has no group yet
        status = process.wait()
        self._replies.close()
        self._socket.close()
        return status

    def _call(self, method: str, argument: object, time_limit_s: float = LOAD_LIMIT_S) -> Any:
        try:
            self._socket.settimeout(time_limit_s)
            self._socket.sendall(pickle.dumps((method, argument, time_limit_s)))
            reply = json.loads(self._replies.readline())
        except TimeoutError:
            self.kill()
            raise too_slow(self.name, time_limit_s) from None
        except (OSError, ValueError):
            status = self.kill() or 0
            how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            raise AlgorithmError(f"algorithm {self.name} ended its process: {how}") from None
        if "error" in reply:
            raise AlgorithmError(reply["error"])
        return reply["result"]


def _changes(before: PluginRequest | None, request: PluginRequest) -> PluginRequest:
    """The request, without those parts of the graph that the process has already."""
    if before is None or before.layout != request.layout:
        return request
    columns = {name: c for name, c in request.columns.items() if c != before.columns.get(name)}
    return request._replace(layout=None, columns=columns)


def _load(name: str, code: str | bytes, setup: RunSetup, path: list[str]) -> Caller:
    setup.seed_process()
    try:
        if isinstance(code, str):
            algorithm = load_function(code)
        else:
            sys.path[:] = path  # a pickle names modules, which must be the ones its maker found
            algorithm = pickle.loads(code)
    except Exception as error:
        raise AlgorithmError(f"algorithm {name}: {error}") from None
    return Caller(algorithm, name, setup)


def _serve(channel: socket.socket) -> None:
    os.setpgid(0, 0)  # not a session, which Linux would give an equal share however nice it is
    _give_way()
    calls = channel.makefile("rb")
    while calls.peek(1):
        method, argument, time_limit_s = pickle.load(calls)
        signal.setitimer(signal.ITIMER_REAL, time_limit_s + GRACE_S)
        reply: dict[str, object] = {"result": None}
        try:
            if method == "load":
                caller = _load(*argument)
                reply["result"] = caller.takes_context, caller.takes_feedback
            elif method == "ask":
                reply["result"] = caller(argument)
            elif method == "feedback":
                caller.feedback(argument)
            else:
                caller.close()
                sys.stdout.flush()
        except AlgorithmError as error:
            reply = {"error": str(error)}
        signal.setitimer(signal.ITIMER_REAL, 0)
        channel.sendall(json.dumps(reply).encode() + b"\n")


def _give_way() -> None:
    """Be the last to get the processor, and the first to go when memory runs out."""
    os.setpriority(os.PRIO_PROCESS, 0, max(NICENESS, os.getpriority(os.PRIO_PROCESS, 0)))
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


if __name__ == "__main__":
    with contextlib.suppress(ConnectionError):
        _serve(socket.socket(fileno=int(sys.argv[1])))
    sys.stdout.flush()
    os._exit(0)  # whatever threads the algorithm has left
