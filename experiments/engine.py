"""Run one function on many cases, here or in several processes."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from typing import TypeVar

from anytraffic.topo.errors import AnyTrafficError, InputError

Case = TypeVar("Case")
Result = TypeVar("Result")

MAX_JOBS = 256


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_JOBS)


def map_cases(
    work: Callable[[Case], Result],
    cases: Sequence[Case],
    jobs: int = 1,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Result]:
    """The result of each case, in the order of the cases, however many `jobs` there are.

    `work` must be a module's own function that depends on its case alone. Cases and results
    must be picklable. The first error ends the run, and no process outlives it.
    """
    if not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"the number of jobs must lie between 1 and {MAX_JOBS}, not {jobs}")
    jobs = min(jobs, len(cases))
    results: dict[int, Result] = {}
    progress(0, len(cases))
    finished = _in_processes(work, cases, jobs) if jobs > 1 else _here(work, cases)
    with closing(finished):
        for place, result in finished:
            results[place] = result
            progress(len(results), len(cases))
    return [results[place] for place in range(len(cases))]


def _here(
    work: Callable[[Case], Result], cases: Sequence[Case]
) -> Generator[tuple[int, Result], None, None]:
    yield from enumerate(map(work, cases))


def _in_processes(
    work: Callable[[Case], Result], cases: Sequence[Case], jobs: int
) -> Generator[tuple[int, Result], None, None]:
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker) as pool:
        try:
            places = {pool.submit(work, case): place for place, case in enumerate(cases)}
            for future in as_completed(places):
                yield places[future], future.result()
        except BrokenProcessPool:
            raise AnyTrafficError(
                "a worker process died; if memory ran out, try fewer --jobs"
            ) from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
