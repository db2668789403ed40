"""What all parallel work shares: `n_jobs`, workers, and settings that threads must not mix up."""

import multiprocessing
import numbers
import os
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from itertools import islice
from typing import Any, TypeVar

from procova.errors import OptionError, quoted

Result = TypeVar("Result")
_TASKS_EACH = 8  # in one round, for a back end that gives no results before the last


def check_n_jobs(n_jobs: object) -> None:
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise OptionError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {quoted(n_jobs)}."
        )


def in_parallel(work: Callable[[Any], Result], items: list[Any], n_jobs: int) -> Iterator[Result]:
    """The results in order, each as soon as it is ready."""
    if n_jobs == 1 or len(items) == 1:
        return map(work, items)
    return on_workers(((work, item) for item in items), n_jobs)


def on_workers(calls: Iterable[tuple[Any, ...]], n_jobs: int, **settings: Any) -> Iterator[Any]:
    """The result of each (function, *arguments), in order, on joblib's active back end."""
    from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
    from joblib.parallel import get_active_backend

    if get_active_backend()[0].supports_return_generator:
        tasks = (delayed(_call)(os.getpid(), *call) for call in calls)
        yield from Parallel(n_jobs, return_as="generator", **settings)(tasks)
        return
    # The multiprocessing back end also uses plain pickle, which cannot send a local function.
    sendable = ([wrap_non_picklable_objects(each, False) for each in call] for call in calls)
    tasks = (delayed(_call)(os.getpid(), *call) for call in (calls if n_jobs == 1 else sendable))
    with Parallel(n_jobs, **settings) as parallel:
        while batch := list(islice(tasks, _TASKS_EACH * effective_n_jobs(n_jobs))):
            yield from parallel(batch)


def _call(sender: int, function: Callable[..., Result], *arguments: Any) -> Result:
    parent = multiprocessing.parent_process()
    if parent is not None and parent.pid == sender:
        _end_with_parent(sender)
    return function(*arguments)


@cache
def _end_with_parent(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so each watches for that itself."""

    def watch() -> None:
        with suppress(OSError):
            while os.getppid() == first:
                os.kill(parent, 0)  # which sends nothing, and fails if the process is gone
                time.sleep(0.5)
        os._exit(1)

    first = os.getppid()
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class _BlasLimit:
    """BLAS has one setting for the whole process, so the last thread to leave restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limits: dict[Any, Any] = {}

    @contextmanager
    def held(self, libraries: Any) -> Iterator[None]:
        with self._lock:
            if libraries not in self._limits:
                self._limits[libraries] = libraries.limit(limits=1)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                while self._limits and not self._holders:
                    self._limits.popitem()[1].restore_original_limits()


_BLAS = _BlasLimit()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread. Their sums then do not depend on the machine's cores."""
    blas, openmp = _libraries(len(sys.modules))
    with _BLAS.held(blas), openmp.limit(limits=1):
        yield


class _InThisThread:
    """A warning filter's pattern, which matches only in its own thread and while it is active."""

    def __init__(self, pattern: str) -> None:
        self.pattern = pattern  # as a compiled one has, for whoever copies the filters
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return self.thread == threading.get_ident() and bool(re.match(self.pattern, message))


@contextmanager
def ignoring_warnings(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """For a library's warnings. `catch_warnings` would silence other threads, at times for good."""
    pattern = _InThisThread(message)
    entry = ("ignore", pattern, category, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        pattern.thread = None
        lists: Any = (filters, warnings.filters)  # another thread may have made a copy
        for each in lists:
            with suppress(ValueError):
                each.remove(entry)


@cache
def keep_freed_memory() -> None:
    """Spare a batch's temporary arrays from being handed back to the system and faulted in again.

    glibc keeps up to twice the largest block that has been freed, for blocks up to 32 MB.
    """
    import numpy as np

    np.empty(30_000_000, dtype=np.uint8)


@lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """Finding them takes milliseconds, so it is repeated only after an import."""
    from threadpoolctl import ThreadpoolController

    found = ThreadpoolController()
    return found.select(user_api="blas"), found.select(user_api="openmp")
