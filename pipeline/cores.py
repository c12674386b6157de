"""Share work among the processor's cores, where that is worth starting processes for."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

_MOST_WORKERS = 8
# A forked process starts at once, and a spawned one has to import its libraries again.
_LEAST_SECONDS = {"fork": 0.3, "spawn": 4.0}
_worker_function: list[Callable[[Any], Any]] = []


def on_all_cores(
    function: Callable[[Job], Result], jobs: Sequence[Job], seconds: float
) -> Iterator[Result]:
    """`map(function, jobs)`. `seconds` is a guess at the time that one core would take."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    count = min(cores, len(jobs), _MOST_WORKERS)
    # A fork would copy the locks of other threads, which nothing would ever release.
    method = "fork" if sys.platform == "linux" and threading.active_count() == 1 else "spawn"
    in_worker = bool(_worker_function) or multiprocessing.current_process().daemon
    if count < 2 or seconds < _LEAST_SECONDS[method] or in_worker:
        yield from map(function, jobs)
        return
    pool = ProcessPoolExecutor(count, multiprocessing.get_context(method), _start, (function,))
    try:
        yield from pool.map(_work, jobs)
    finally:
        pool.shutdown(cancel_futures=True)


def leave_with_parent() -> None:
    """In a worker process: end as soon as the parent does, even if it was killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _start(function: Callable[[Any], Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the parent stops the work, quietly
    _worker_function.append(function)
    leave_with_parent()


def _work(job: Any) -> Any:
    return _worker_function[0](job)
