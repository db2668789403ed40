"""The tasks of benchmarks.simulation. Run as a script, it answers as plain_loop.R does.

It uses only the released interface, so that it can time an earlier release too.
"""

import sys
import time
import warnings

from procova import datasets, procova, simulate

COVARIATES = "baseline + age + bmi + sex + stage"
SIZES = {"n": 200, "n_historical": 400}
CONTROLS = datasets.simulated_trial(4, 1000, seed=1)[1].drop(columns="A")
EVENTS = CONTROLS.assign(Y=(CONTROLS.Y > 48) * 1)
TRIAL, HISTORICAL = datasets.simulated_trial(**SIZES)


def generator(random, n, n_historical):
    return datasets.simulated_trial(n, n_historical, effect=2, seed=random)


def study(scenario, **options):
    def run(count):
        table = simulate(scenario, replicates=count, **options).table
        row = table[table["unadjusted_power"].notna()].iloc[0]
        return row.mean_estimate, row.mean_se_fixed

    return run


def single_fits(count):
    for _ in range(count):
        effect = procova(f"Y ~ A + prog({COVARIATES})", TRIAL, HISTORICAL).effect()
    return effect.iloc[0, :2].tolist()


SPLINES = "Y ~ A + prog(ns(baseline, 3) + ns(age, 3) + bmi + sex + stage)"
TASKS = {
    "continuous": study(CONTROLS, formula=f"Y ~ A * prog({COVARIATES})", effect=2, **SIZES),
    "binary": study(
        EVENTS, formula=f"Y ~ A + prog({COVARIATES})", family="binomial", effect=0.1, **SIZES
    ),
    "splines": study(CONTROLS, formula=SPLINES, effect=2, **SIZES),
    "generator": study(generator, formula=f"Y ~ A + prog({COVARIATES})", effect=2, **SIZES),
    "paper": study("D-5", n=100, n_historical=100),
    "A-1": study("A-1", n=100, n_historical=100),
    "fit": single_fits,
}


def timed(task, count):
    """The processor's seconds for each run, then whatever the task returns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.process_time()
        results = task(count) or ()
        return [(time.process_time() - start) / count, *results]


if __name__ == "__main__":
    for line in sys.stdin:
        name, count = line.split()
        print(*timed(TASKS[name], int(count)), flush=True)
