"""The time of choosing the kernel's penalty beside scikit-learn's, and how sdd() grows."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import GridSearchCV

from benchmarks.reporting import print_machine, print_table
from benchmarks.studies.synthesis.scenario import Scenario, World
from procova import InkKernelRidge, sdd
from procova.errors import silenced_warnings
from procova.learners.ink_kernel import ink_kernel
from procova.learners.kernel_ridge import PENALTIES
from procova.workers import single_threaded


def timed(call):
    """The processor's time on one thread, which other work on the machine bends least."""
    with single_threaded(), silenced_warnings():
        start = time.process_time()
        value = call()
        return time.process_time() - start, value


def choosing_the_penalty(rows, repeats):
    random = np.random.default_rng(rows)
    points = random.random((rows, 6))
    target = random.normal(np.tanh((2 * points - 1).sum(axis=1)), 0.3)
    grid = {"alpha": rows * np.array(PENALTIES)}
    search = GridSearchCV(KernelRidge(kernel="precomputed"), grid, scoring="neg_mean_squared_error")
    calls = (
        lambda: InkKernelRidge().fit(points, target),
        lambda: search.fit(ink_kernel(points, points), target - target.mean()),
    )
    seconds = [[timed(call)[0] for call in calls] for _ in range(repeats + 1)]
    ours, theirs = np.median(seconds[1:], axis=0)
    return [
        f"{rows:,}",
        f"{1000 * ours:,.0f} ms",
        f"{1000 * theirs:,.0f} ms",
        f"{theirs / ours:.1f}",
    ]


def growth(rows):
    """With a row for each person, so that each regression has half of them."""
    random = np.random.default_rng(0)
    scenario, world = Scenario(6, 50, per_arm=200), World((0, 1, 2, 3), np.ones(3))
    covariates, treated = scenario.population(random, rows), np.arange(rows) % 2
    e11, e01, e10, e00 = random.normal(world.regressions(covariates), 0.3)
    observational = dict(zip(scenario.names, covariates.T, strict=True))
    observational |= {"T": treated, "Y": np.where(treated, e11, e10)}
    observational["Y0"] = np.where(treated, e01, e00)
    trial = scenario.trial(world, random)
    fitting, fit = timed(lambda: sdd(scenario.formula, trial, observational, pre="Y0"))
    intervals, _ = timed(fit.effect)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024  # Linux counts in KiB
    seconds = [f"{each:.1f} s" for each in (fitting, intervals)]
    return [
        f"{rows:,}",
        *seconds,
        f"{1e6 * (fitting + intervals) / rows:.0f} µs",
        f"{peak / 1e6:.0f} MB",
    ]


def main():
    print_machine()
    # A new process for each size, so that its peak memory is its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = list(pool.map(growth, (12_500, 25_000, 50_000, 100_000, 200_000)))
    print_table("Growth", ["Rows", "`sdd()`", "`effect()`", "Both, per row", "Peak memory"], rows)
    rows = [choosing_the_penalty(*each) for each in ((250, 21), (500, 11), (1000, 7), (2000, 5))]
    print_table("Choosing the penalty", ["Rows", "procova", "`GridSearchCV`", "Speed-up"], rows)


if __name__ == "__main__":
    main()
