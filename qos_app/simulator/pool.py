"""A study's runs, spread over this machine's cores."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from qos_app.routing import warm_up
from qos_app.simulator.replication import Tally
from qos_app.simulator.study import RunKey, Study

REPORT_EVERY_S = 0.2


def run_here(study: Study, jobs: int | None, report: Callable[[float], None]) -> list[Tally]:
    """A tally for each of the study's keys. `report` is told the share that is done."""
    for name in ("auto", *(name for name, code in study.algorithms if not code)):
        warm_up(name)  # once, for all the processes that are forked from this one
    keys, shared = study.run_keys(), _WorkerState(study)
    total = sum(sum(study.sizes(key)) for key in keys)
    jobs = min(jobs or os.cpu_count() or 1, len(keys))
    with ProcessPoolExecutor(jobs, shared.context, _begin, (shared,)) as pool:
        try:
            futures = [pool.submit(_run, key) for key in keys]
            waiting = set(futures)
            while waiting:
                done, waiting = wait(waiting, REPORT_EVERY_S, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                report(min(1.0, shared.arrivals.value / total))
        except BrokenProcessPool:
            raise OSError("a simulating process was killed; try fewer --jobs") from None
        finally:
            shared.stop.value = True
            pool.shutdown(cancel_futures=True)
    return [future.result() for future in futures]


class _WorkerState:
    """What the processes inherit."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.context = multiprocessing.get_context("fork")
        self.arrivals = self.context.Value("q", 0)
        self.stop = self.context.RawValue("b", False)

    def count(self, arrivals: int) -> None:
        if self.stop.value:
            raise CancelledError
        with self.arrivals.get_lock():
            self.arrivals.value += arrivals


_shared: _WorkerState


def _begin(shared: _WorkerState) -> None:
    global _shared
    _shared = shared
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent takes Ctrl-C, and stops us
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.freeze()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(key: RunKey) -> Tally:
    _shared.count(0)  # a run that was queued before a failure does not begin
    return _shared.study.run(key, _shared.count)
