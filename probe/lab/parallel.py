"""Runs the lab's tasks on several cores, with progress on standard error."""

import logging
import multiprocessing
import signal
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Final, TypeVar

import cv2
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from probe.errors import ProbeError

T = TypeVar("T")

_LOG_INTERVAL_S: Final = 30.0

log = logging.getLogger(__name__)


def run_all(function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], jobs: int, label: str) -> list[T]:
    """The results in the order of the tasks, whatever the number of jobs."""
    if jobs == 1 or len(tasks) < 2:
        return list(_with_progress((_run_one(function, task) for task in tasks), len(tasks), label))
    # Ctrl-C is the parent's to handle: it lets the running tasks finish and drops the others.
    pool = ProcessPoolExecutor(
        jobs, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    try:
        results = pool.map(_run_one, [function] * len(tasks), tasks)
        return list(_with_progress(results, len(tasks), label))
    except BrokenProcessPool as error:
        raise ProbeError(
            f"a worker died while making the {label}; if memory ran out, use fewer --jobs"
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


def _run_one(function: Callable[..., T], task: tuple[Any, ...]) -> T:
    cv2.setNumThreads(1)
    with threadpool_limits(1):
        return function(*task)


def _with_progress(results: Iterable[T], total: int, label: str) -> Iterator[T]:
    console = Console(stderr=True)
    if console.is_terminal:
        yield from track(results, label, total, console=console, transient=True)
        return
    reported = time.monotonic()
    for done, result in enumerate(results, 1):
        if time.monotonic() - reported > _LOG_INTERVAL_S:
            log.info("%s: %d of %d", label, done, total)
            reported = time.monotonic()
        yield result
