"""Share work among the processor's cores, or among the workers of a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from types import ModuleType
from typing import Any, TypeVar

from tqdm import tqdm

from pipeline.errors import InputError, ServiceError

Job = TypeVar("Job")
Result = TypeVar("Result")
Shared = TypeVar("Shared")

_MAX_WORKERS = 8
# A forked process starts at once, and a spawned one has to import its libraries again.
_MIN_SECONDS_FOR_POOL = {"fork": 0.3, "spawn": 4.0}
# Otherwise the first progress bar leaves a thread behind, and no later pool can fork.
tqdm.monitor_interval = 0
_worker_function: list[Callable[[Any], Any]] = []


def parallel_map(
    function: Callable[[Job], Result], jobs: Sequence[Job], seconds: float
) -> Iterator[Result]:
    """Yield `function(job)` for each job, in order, using a process pool if that is faster.

    The jobs run in this process if there is one core or one job, if they are too short to repay
    starting a pool, or if this process is itself a worker.

    Args:
        function: The function to apply. It, the jobs and the results must be picklable.
        jobs: The argument of each call.
        seconds: An estimate of the time that one core would take for all the jobs.
    """
    workers = _worker_count(len(jobs))
    start_method = _start_method()
    if workers < 2 or seconds < _MIN_SECONDS_FOR_POOL[start_method]:
        yield from map(function, jobs)
        return
    pool = ProcessPoolExecutor(
        workers, multiprocessing.get_context(start_method), _start_worker, (function,)
    )
    try:
        with _main_module_hidden():
            results = pool.map(_run_job, jobs)  # this starts the workers
        yield from results
    finally:
        pool.shutdown(cancel_futures=True)


def fork_map(
    function: Callable[[Job], Result], jobs: Sequence[Job], seconds: float
) -> list[Result]:
    """Return what `parallel_map` yields, for a function that cannot be pickled.

    The jobs run in this process wherever it cannot fork.
    """
    return list(parallel_map(function, jobs, seconds if _start_method() == "fork" else 0))


def thread_map(function: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
    """Return `function(job)` for each job, from a thread on each core.

    Threads start at once and copy nothing, but only compiled code and NumPy's work on long arrays
    run side by side in them. Other work belongs in `parallel_map`.
    """
    if (workers := _worker_count(len(jobs))) < 2:
        return list(map(function, jobs))
    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(function, jobs))
    finally:
        pool.shutdown(cancel_futures=True)


def map_anywhere(
    function: Callable[[Shared, Job], Result],
    shared: Shared,
    jobs: Sequence[Job],
    seconds: float,
    scheduler: str | None,
) -> list[Result]:
    """Return `function(shared, job)` for each job, from the cluster if there is a `scheduler`.

    The other arguments are those of `on_cluster` and `parallel_map`. Local jobs that are too short
    to repay starting a pool run in threads.
    """
    if scheduler:
        finished = dict(on_cluster(function, shared, jobs, scheduler))
        return [finished[number] for number in range(len(jobs))]
    if seconds < _MIN_SECONDS_FOR_POOL[_start_method()]:
        return thread_map(partial(function, shared), jobs)
    return list(parallel_map(partial(function, shared), jobs, seconds))


def on_cluster(
    function: Callable[[Shared, Job], Result], shared: Shared, jobs: Sequence[Job], scheduler: str
) -> Iterator[tuple[int, Result]]:
    """Run `function(shared, job)` for each job on a Dask cluster.

    Args:
        function: The function to apply.
        shared: Data that every job needs. It is sent to each worker only once.
        jobs: The second argument of each call.
        scheduler: The address of the Dask scheduler.

    Yields:
        A job's position in `jobs` and its result, in the order in which the jobs finish.

    Raises:
        InputError: Dask is not installed.
        ServiceError: No scheduler with workers answers at that address.
    """
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install firesite with its `cluster` extra."
        ) from None
    dask: Any = distributed
    try:
        client = dask.Client(scheduler, timeout=20)
        client.wait_for_workers(1, timeout=120)
    except (OSError, ValueError) as error:
        raise ServiceError(
            f"No Dask scheduler with workers answers at {scheduler} ({error})."
        ) from None
    with client:
        (scattered,) = client.scatter([_Opaque(shared)], broadcast=True, hash=False)
        futures = {
            client.submit(_run_opaque_job, function, scattered, _Opaque(job), pure=False): position
            for position, job in enumerate(jobs)
        }
        for future in dask.as_completed(futures):
            yield futures[future], future.result().content


def leave_with_parent() -> None:
    """Make this worker process exit as soon as its parent does, even if the parent is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep the workers that are spawned within the block from running the user's script again.

    They need only firesite's own functions, and few scripts have the guard that Python asks for.
    """
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _start_method() -> str:
    # A fork would copy the locks of other threads, which nothing would ever release.
    return "fork" if sys.platform == "linux" and threading.active_count() == 1 else "spawn"


def _worker_count(jobs: int) -> int:
    """Return the workers to share so many jobs among. A worker does its own jobs alone."""
    if _worker_function or multiprocessing.current_process().daemon:
        return 1
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min(cores, jobs, _MAX_WORKERS)


def _start_worker(function: Callable[[Any], Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the parent stops the work, quietly
    _worker_function.append(function)
    leave_with_parent()


def _run_job(job: Any) -> Any:
    return _worker_function[0](job)


class _Opaque:
    """A wrapper that Dask passes on intact. It takes dataclasses apart in search of tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _run_opaque_job(function: Callable[[Any, Any], Any], shared: _Opaque, job: _Opaque) -> _Opaque:
    return _Opaque(function(shared.content, job.content))
