"""How often the checks on suspicious values fire on clean data, and what they cost.

Run `python -m benchmarks.screening rates` or `python -m benchmarks.screening time`.
"""

import sys
import time
from unittest.mock import patch

import numpy as np
import pandas as pd

import procova
from procova.formula.screening import screen
from procova.formula.screening.missing_codes import find_codes
from procova.formula.screening.repeats import doubt_repeats
from procova.formula.table import Table

SIZES = (20, 50, 200, 1000, 10_000)


def _significant(values, digits):
    unit = 10 ** (np.floor(np.log10(values)) - digits + 1)
    return np.round(values / unit) * unit


# Each takes a generator, a size, and a scale between 1 and 1,000.
COLUMNS = {
    "Log-normal": lambda r, n, s: s * r.lognormal(0, 1.5, n),
    "Log-normal, whole": lambda r, n, s: np.round(s * r.lognormal(0, 1.5, n)),
    "Log-normal, one decimal": lambda r, n, s: np.round(s / 100 * r.lognormal(0, 1, n), 1),
    "Log-normal, two digits": lambda r, n, s: _significant(s * r.lognormal(0, 2, n), 2),
    "Log-normal, in hundreds": lambda r, n, s: np.round(10 * s * r.lognormal(0, 1, n), -2),
    "Cauchy, whole": lambda r, n, s: np.round(s / 10 * r.standard_cauchy(n)),
    "Student's t(2), whole": lambda r, n, s: np.round(s * r.standard_t(2, n)),
    "Pareto(1), whole": lambda r, n, s: np.round(s**0.5 * r.pareto(1, n)),
    "Normal, whole": lambda r, n, s: np.round(r.normal(2.5 * s**0.7, s**0.7, n)),
    "Poisson": lambda r, n, s: r.poisson(s / 10, n) * 1.0,
    "Negative binomial": lambda r, n, s: r.poisson(r.gamma(0.3, s**0.7, n)) * 1.0,
    "Rare counts": lambda r, n, s: r.poisson(r.gamma(0.1, 3, n)) * 1.0,
    "Costs, 70% zero": lambda r, n, s: np.round(s * r.lognormal(2, 1, n)) * (r.random(n) < 0.3),
}


def false_alarms(name, size, draws):
    """The shares of clean columns that look coded, and of clean trials that look copied."""
    random, coded, copied = np.random.default_rng(size), 0, 0
    for _ in range(draws):
        scale = 10 ** random.uniform(0, 3)
        values = COLUMNS[name](random, size, scale)
        coded += bool(find_codes(values))
        frame = {"Y": values, "A": random.integers(0, 2, size), "sex": random.integers(0, 2, size)}
        copied += bool(doubt_repeats(Table(frame, "trial"), list(frame), []))
    return coded / draws, copied / draws


def rates():
    print("| Column | " + " | ".join(f"n = {size:,}" for size in SIZES) + " | Copies |")
    print("| --- |" + " ---: |" * (len(SIZES) + 1))
    for name in COLUMNS:
        found = [false_alarms(name, size, 2000 if size < 5000 else 500) for size in SIZES]
        cells = [coded for coded, _ in found] + [max(copied for _, copied in found)]
        print(f"| {name} | " + " | ".join(f"{100 * cell:.2f}" for cell in cells) + " |", flush=True)


def _rounded(frame):
    people = pd.Series(np.arange(len(frame))).map("P{:07d}".format)
    return frame.round().assign(USUBJID=people)


def cost(formula, trial, historical, repeats):
    """The median CPU seconds of a fit, and the checks' time over that of the rest of it."""
    spent, totals, checks = [], [], []

    def timed(*arguments, **keywords):
        start = time.process_time()
        screen.screen_values(*arguments, **keywords)
        spent.append(time.process_time() - start)

    with (
        patch("procova.prognostic.trial.analysis_set.screen_values", timed),
        patch("procova.prognostic.score.learning.screen_values", timed),
    ):
        for _ in range(repeats):
            spent.clear()
            start = time.process_time()
            procova.procova(formula, trial, historical)
            totals.append(time.process_time() - start)
            checks.append(sum(spent))
    return np.median(totals), np.median(np.divide(checks, np.subtract(totals, checks)))


def times():
    print("| Data | Rows in each frame | Fit (ms) | Added by the checks |")
    print("| --- | ---: | ---: | ---: |")
    for size, repeats in ((200, 200), (10_000, 30), (1_000_000, 5)):
        frames = procova.datasets.simulated_trial(size, size)
        scored, trial = "Y ~ A + prog(baseline + age)", frames[0]
        events = trial.assign(Y=(trial.Y.median() < trial.Y) * 1)
        for label, *analysis in (
            ("A score", scored, *frames),
            ("A score, on whole numbers", scored, *(frame.round() for frame in frames)),
            ("The same, with a text identifier", scored, *map(_rounded, frames)),
            ("No score", "Y ~ A + baseline", trial, None),
            ("No score, and a 0/1 outcome", "Y ~ A + sex + age", events, None),
        ):
            seconds, share = cost(*analysis, repeats)
            print(f"| {label} | {size:,} | {1000 * seconds:.1f} | {share:.1%} |", flush=True)


if __name__ == "__main__":
    {"rates": rates, "time": times}[sys.argv[1]]()
