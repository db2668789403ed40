"""Run the cells of any simulation study: in parallel, repeatably, and so that it can resume.

A cell's replicates are cut into chunks. Each chunk has its own random stream, which depends only
on the seed, the cell's name and the chunk's number, and chunks are merged in order. So a cell's
result is the same whatever the workers, and whatever other cells the study has.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from dataclasses import dataclass
from pickle import PicklingError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from procova.display.progress import progress
from procova.errors import FitError, OptionError, check_size, silenced_warnings
from procova.estimation.arrays import Seed, check_seed
from procova.files import PathLike
from procova.studies.checkpoint import Checkpoint
from procova.workers import check_n_jobs, keep_freed_memory, on_workers, single_threaded

Results = dict[str, NDArray[Any]]
Seeds = Sequence[np.random.SeedSequence]
MOST_REPLICATES = 1_000_000_000
MOST_RESTARTS = 3  # in a row, with no chunk finished in between


def concatenated(first: Results, second: Results) -> Results:
    return {
        name: np.concatenate([part[name] for part in (first, second) if name in part])
        for name in first | second
    }


@dataclass(frozen=True)
class Cell:
    """`work(random, count)` runs `count` replicates, and `merge` joins the results of two calls."""

    work: Callable[[np.random.Generator, int], Results]
    chunk: int = 10
    merge: Callable[[Results, Results], Results] = concatenated

    def run(self, root: int, name: str, start: int, count: int) -> Results:
        return self.work(stream(root, name, start // self.chunk), count)


@dataclass(frozen=True)
class SeededCell:
    """`work(seeds)` runs one replicate for each seed, and so can draw any of them again.

    The seeds are spawned from the cell's streams, `siblings` from each. They do not depend on
    `chunk`.
    """

    work: Callable[[Seeds], Results]
    chunk: int
    merge: Callable[[Results, Results], Results]
    siblings: int

    def run(self, root: int, name: str, start: int, count: int) -> Results:
        key, places = _key(name), (divmod(at, self.siblings) for at in range(start, start + count))
        return self.work([np.random.SeedSequence(root, spawn_key=key + each) for each in places])


def run_study(
    cells: Mapping[str, Cell | SeededCell],
    replicates: int,
    *,
    seed: Seed = 0,
    n_jobs: int = 1,
    checkpoint: PathLike | None = None,
    settings: Mapping[str, object] | None = None,
    notes: list[str] | None = None,
) -> dict[str, Results]:
    """Each cell's results, by its name.

    `settings` holds, as JSON values, whatever else decides the results. A `checkpoint` folder is
    resumed only by a study with the same cells, replicates, seed and settings. If its cells are
    all from another version of procova or numpy, a sentence that says so is added to `notes`.
    """
    check_size("replicates", replicates, 1, MOST_REPLICATES)
    check_seed(seed)
    check_n_jobs(n_jobs)
    root = int(seed.integers(2**63) if isinstance(seed, np.random.Generator) else seed)
    study = {"cells": list(cells), "replicates": int(replicates), "seed": root, **(settings or {})}
    store = None if checkpoint is None else Checkpoint(checkpoint, study)
    results = store.load(cells) if store else {}
    done = {name: int(replicates) * (name in results) for name in cells}
    total, finished = int(replicates) * len(cells), sum(done.values())

    with progress("Simulating") as show:
        show(finished, total)
        for name, count, part in _run_chunks(cells, int(replicates), done, root, n_jobs):
            results[name] = cells[name].merge(results[name], part) if done[name] else part
            done[name] += count
            if store and done[name] == replicates:
                store.save(name, results[name])
            finished += count
            show(finished, total)
    if store:
        store.report_versions([] if notes is None else notes)
    return {name: results[name] for name in cells}


def _run_chunks(
    cells: Mapping[str, Cell | SeededCell],
    replicates: int,
    done: Mapping[str, int],
    root: int,
    n_jobs: int,
) -> Iterator[tuple[str, int, Results]]:
    """The chunks past `done`, in order. The caller keeps `done` up to date."""

    def tasks(starts: Mapping[str, int]) -> Iterator[Any]:
        for name, cell in cells.items():
            for start in range(starts[name], replicates, cell.chunk):
                count = min(cell.chunk, replicates - start)
                yield _run_chunk, cell, name, start, count, root

    restarts = 0
    while True:
        try:
            for outcome in on_workers(tasks(dict(done)), n_jobs, batch_size=1, max_nbytes=None):
                restarts = 0
                yield outcome
            return
        except PicklingError as error:
            raise OptionError(
                "The study cannot be sent to workers: something that it uses, such as an open file "
                "or a connection, cannot be pickled. Remove that, or pass n_jobs=1."
            ) from error
        # Dask's classes are known by name, so that Dask need not be installed.
        except Exception as error:
            lost = isinstance(error, BrokenExecutor | CancelledError)
            if not (lost or type(error).__name__ in ("KilledWorker", "FutureCancelledError")):
                raise
            restarts += 1
            if restarts > MOST_RESTARTS:
                raise FitError(
                    f"The workers died {restarts} times in a row ({type(error).__name__}). They "
                    "may be out of memory: use fewer, or n_jobs=1 to see the cause."
                ) from error


def stream(root: int, name: str, number: int) -> np.random.Generator:
    """The random numbers of chunk `number` of the cell `name`."""
    return generator_of(np.random.SeedSequence(root, spawn_key=(*_key(name), number)))


def generator_of(seed: np.random.SeedSequence) -> np.random.Generator:
    """The quickest of numpy's generators, since drawing is most of a fast study's time."""
    # A seed counts what it has spawned, so a replicate that is drawn again must start afresh.
    if seed.n_children_spawned:
        seed = np.random.SeedSequence(seed.entropy, spawn_key=seed.spawn_key)
    return np.random.Generator(np.random.SFC64(seed))


def _key(name: str) -> tuple[int, ...]:
    return tuple(np.frombuffer(hashlib.sha256(name.encode()).digest()[:16], dtype="<u4").tolist())


def _run_chunk(
    cell: Cell | SeededCell, name: str, start: int, count: int, root: int
) -> tuple[str, int, Results]:
    keep_freed_memory()
    with single_threaded(), silenced_warnings():
        return name, count, cell.run(root, name, start, count)
