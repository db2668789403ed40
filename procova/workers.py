"""What all parallel work shares: the meaning of `n_jobs`, and one thread for each worker."""

import numbers
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import cache, lru_cache
from typing import Any, TypeVar

from procova.errors import OptionError, quoted

Result = TypeVar("Result")


def check_n_jobs(n_jobs: object) -> None:
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise OptionError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {quoted(n_jobs)}."
        )


def in_parallel(work: Callable[[Any], Result], items: list[Any], n_jobs: int) -> Iterator[Result]:
    """The results in order, each as soon as it is ready."""
    if n_jobs == 1 or len(items) == 1:
        return map(work, items)
    from joblib import Parallel, delayed

    results: Iterator[Result] = Parallel(n_jobs, return_as="generator")(map(delayed(work), items))
    return results


def single_threaded() -> AbstractContextManager[Any]:
    """Hold BLAS and OpenMP to one thread. Their sums then do not depend on the machine's cores."""
    return _libraries(len(sys.modules)).limit(limits=1)  # type: ignore[no-any-return]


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

    return ThreadpoolController()
