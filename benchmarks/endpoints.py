"""The further endpoints: python -m benchmarks.endpoints [coverage | designs | speed]"""

import sys
import time
import warnings

import numpy as np

from benchmarks.reporting import print_machine, print_table
from benchmarks.studies import endpoints
from procova import ProcovaWarning, procova


def coverage(replicates=2000, **design):
    found = endpoints.coverage(replicates, endpoints.truths(), **design)
    rows = [[name, f"{share:.1%}"] for name, share in found.items()]
    print_table(f"n = 400, {replicates:,} replicates {design or ''}", ["", "Coverage"], rows)


def designs():
    """Balanced within one factor, as both blocks and minimization on it would leave them."""
    for scheme in ("blocks", "minimization"):
        coverage(1000, strata="site", randomization=scheme)


def speed(rows=1_000_000):
    frame = endpoints.trial(rows, np.random.default_rng(0))
    formula = "Surv(time, status) ~ A + x"
    fit = procova(formula, frame)
    calls = {
        "Survival fit": lambda: procova(formula, frame).effect(),
        "`restricted_mean`": lambda: fit.restricted_mean(endpoints.TAU).effect(),
        "`survival_at`": lambda: fit.survival_at(endpoints.TIME).effect(),
        "Ordinal, 5 levels": lambda: procova("grade ~ A + x", frame, family="ordinal").effect(),
        "Ordinal, no ties": lambda: procova("time ~ A + x", frame, family="ordinal").effect(),
    }
    seconds = np.empty((3, len(calls)))
    for repeat, position in np.ndindex(seconds.shape):
        start = time.process_time()
        list(calls.values())[position]()
        seconds[repeat, position] = time.process_time() - start
    medians = np.median(seconds, axis=0)
    table = [[n, f"{s:.2f}", f"{s / medians[0]:.2f}"] for n, s in zip(calls, medians, strict=True)]
    print_table(f"{rows:,} rows", ["", "CPU seconds", "Ratio to the survival fit"], table)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ProcovaWarning)
    print_machine()
    for part in sys.argv[1:] or ["coverage", "designs", "speed"]:
        {"coverage": coverage, "designs": designs, "speed": speed}[part]()
