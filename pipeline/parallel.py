"""Share work among the processor's cores, or among the workers of a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import psutil
from tqdm import tqdm

from pipeline.errors import InputError, ServiceError

Job = TypeVar("Job")
Result = TypeVar("Result")

_MAX_WORKERS = 8
# A forked process starts at once, and a spawned one has to import its libraries again.
_MIN_SECONDS_TO_FORK, _MIN_SECONDS_TO_SPAWN = 0.3, 4.0
# Otherwise the first progress bar leaves a thread behind, and no later pool can fork.
tqdm.monitor_interval = 0
_worker_function: list[Callable[[Any], Any]] = []


def thread_map(function: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
    """Return `function(job)` for each job, from a thread on each core.

    Threads start at once and copy nothing, but only compiled code and NumPy's work on long arrays
    run side by side in them. Other work belongs in `parallel_map`.
    """
    workers = _worker_count(len(jobs))
    if workers < 2:
        return list(map(function, jobs))
    with futures.ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, jobs))


def parallel_map(
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    seconds: float,
    scheduler: str | None = None,
    *,
    workers: int | None = None,
    short_jobs_in_threads: bool = False,
) -> Generator[Result, None, None]:
    """Yield `function(job)` for each job, in order, from other processes if that is quicker.

    Args:
        function: The function to apply. It is sent to each process once, with all that it holds.
        jobs: The argument of each call.
        seconds: An estimate of the time that one core would take for all the jobs.
        scheduler: The address of a Dask scheduler, whose workers then do the jobs.
        workers: The number of local processes. The default is one for each core.
        short_jobs_in_threads: Whether jobs that would not repay starting a process go to
            `thread_map`. Otherwise they run one by one.

    Raises:
        InputError: There is a scheduler, and Dask is not installed.
        ServiceError: No scheduler with workers answers at that address.
    """
    count = min(workers, len(jobs)) if workers else _worker_count(len(jobs))
    if scheduler:
        yield from _on_cluster(function, jobs, scheduler)
    elif count > 1 and _repays_a_process(seconds):
        pool = _process_pool(count, function)
        try:
            yield from pool.map(_run_job, jobs)
        finally:
            pool.shutdown()
    elif short_jobs_in_threads:
        yield from thread_map(function, jobs)
    else:
        yield from map(function, jobs)


def side_by_side(tasks: Sequence[Callable[[], Any]], seconds: float) -> list[Any]:
    """Return what each task returns. They take one core about so many seconds in all."""
    return list(parallel_map(lambda number: tasks[number](), range(len(tasks)), seconds))


@contextmanager
def in_background(function: Callable[[], Result], seconds: float) -> Iterator[Callable[[], Result]]:
    """Start work of about so many seconds on another core, and yield what waits for its result.

    Where that would not repay a process, the work is done when its result is asked for.
    """
    if _worker_count(2) < 2 or not _repays_a_process(seconds):
        yield function
        return
    with _process_pool(1, lambda _: function()) as pool:
        yield pool.submit(_run_job, None).result


def _repays_a_process(seconds: float) -> bool:
    return seconds >= (_MIN_SECONDS_TO_FORK if _can_fork() else _MIN_SECONDS_TO_SPAWN)


def _can_fork() -> bool:
    # A fork would copy the locks of other threads, which nothing would ever release.
    return sys.platform == "linux" and threading.active_count() == 1


def _process_pool(workers: int, function: Callable[[Any], Any]) -> futures.Executor:
    """Start processes that each hold the function."""
    if _can_fork():
        context = multiprocessing.get_context("fork")
        return futures.ProcessPoolExecutor(workers, context, _start_worker, (function, os.getpid()))
    # loky's processes do not run the user's script again, so it needs no `__main__` guard.
    import loky

    pool: futures.Executor = loky.ProcessPoolExecutor(
        workers, initializer=_start_worker, initargs=(function, os.getpid())
    )
    return pool


def _worker_count(jobs: int) -> int:
    """Return the workers to share so many jobs among. A worker does its own jobs alone."""
    if _worker_function or multiprocessing.current_process().daemon:
        return 1
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min(cores, jobs, _MAX_WORKERS)


def _start_worker(function: Callable[[Any], Any], parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the parent stops the work, quietly
    _worker_function.append(function)
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """End this process as soon as its parent has ended, even if the parent was killed."""
    with suppress(psutil.NoSuchProcess):
        psutil.Process(parent).wait()
    os._exit(1)


def _run_job(job: Any) -> Any:
    return _worker_function[0](job)


def _on_cluster(
    function: Callable[[Job], Result], jobs: Sequence[Job], scheduler: str
) -> Iterator[Result]:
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
        (sent,) = client.scatter([_Opaque(function)], broadcast=True, hash=False)
        tasks = [client.submit(_run_opaque_job, sent, _Opaque(job), pure=False) for job in jobs]
        for task in tasks:
            yield task.result().content


class _Opaque:
    """A wrapper that Dask passes on intact. It takes dataclasses apart in search of tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _run_opaque_job(function: _Opaque, job: _Opaque) -> _Opaque:
    return _Opaque(function.content(job.content))
