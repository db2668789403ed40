"""The studies of Robust Causal Learning, beside its published tables."""

import argparse
from functools import reduce
from pathlib import Path

import numpy as np

from benchmarks.reporting import print_table
from benchmarks.studies.observational.held_out import (
    METHODS,
    MODELS,
    TEST_SHARES,
    CrossFitted,
    HeldOut,
)
from benchmarks.studies.observational.samples import ASSIGNMENTS, Simulation, Twins, load_ihdp
from procova.studies.runner import concatenated, run_study

INFINITE = float("inf")
# The means of its Tables I and II, in the order of MODELS and METHODS.
PUBLISHED = {
    "ihdp": [
        (0.096, 0.092, 1.517, 0.106, 0.106, 0.105),
        (0.096, 0.092, INFINITE, INFINITE, 0.111, 0.103),
        (0.096, 0.093, 4.481, 0.224, 0.193, 0.103),
        (0.098, 0.093, 1.517, 0.129, 0.129, 0.129),
        (0.098, 0.094, INFINITE, INFINITE, 0.128, 0.125),
        (0.098, 0.095, 4.481, 0.240, 0.211, 0.121),
        (0.080, 0.079, 1.517, 0.141, 0.141, 0.105),
        (0.080, 0.079, INFINITE, INFINITE, 0.142, 0.104),
        (0.080, 0.079, 4.481, 0.389, 0.340, 0.112),
        (0.054, 0.053, 1.276, 0.089, 0.089, 0.083),
        (0.056, 0.056, 1.716, 0.141, 0.135, 0.082),
    ],
    "twins": [
        (0.667, 0.646, 0.997, 0.863, 0.863, 0.861),
        (0.667, 0.640, 1.068, 0.913, 0.913, 0.851),
        (0.667, 0.652, 2.717, 0.941, 0.925, 0.883),
        (0.604, 0.576, 0.997, 0.783, 0.783, 0.774),
        (0.604, 0.574, 1.068, 0.898, 0.898, 0.809),
        (0.604, 0.582, 2.717, 0.879, 0.863, 0.816),
        (0.660, 0.624, 0.997, 0.822, 0.822, 0.817),
        (0.660, 0.619, 1.068, 0.940, 0.940, 0.845),
        (0.660, 0.630, 2.717, 0.905, 0.899, 0.850),
        (0.656, 0.621, 2.469, 0.938, 0.938, 0.865),
        (0.677, 0.642, 1.669, 0.795, 0.795, 0.790),
    ],
}
SETTINGS = [
    *((10_000 * 2**power, 5, 1.0) for power in range(5)),
    (10_000, 20, 1.0),
    *((10_000, 100, ratio) for ratio in (1.0, 0.6, 0.2)),
]


def mean_errors(errors):
    """A cell for each method. Where it refused some replicates, their number is in brackets."""
    cells = []
    for column in errors.T:
        refused = np.isnan(column).sum()
        mean = f"{np.nanmean(column):.3f}" if refused < len(column) else "none"
        cells.append(f"{mean} [{refused}]" if refused else mean)
    return cells


def beside_published(title, name, results):
    published = dict(zip(MODELS, PUBLISHED[name], strict=True))
    rows, spreads = [], []
    for model in [key for key in results if key != "failures"]:
        cells, errors = mean_errors(results[model]), results[model]
        for position, value in enumerate(published.get(model, ())):
            cells[position] += " (∞)" if value == INFINITE else f" ({value:.3f})"
        rows.append([model, *cells])
        spreads.append(errors.std(axis=0, ddof=1) / np.sqrt(len(errors)))
    print_table(f"{title}, {len(errors)} experiments", ["Learners", *METHODS], rows)
    print("\nMonte Carlo error, median over the rows:", np.nanmedian(spreads, axis=0).round(3))


def pooled(results):
    return reduce(concatenated, results.values())


def ihdp(run, models):
    draws = {f"realization {number}": draw for number, draw in enumerate(load_ihdp(), start=1)}
    cells = {
        name: HeldOut(draw, TEST_SHARES["ihdp"], models or (*MODELS, "smooth")).cell()
        for name, draw in draws.items()
    }
    beside_published("IHDP, on a held-out 10%", "ihdp", pooled(run("ihdp", cells, 5)))
    models = models or ("Lasso+LR", "Lasso+RF", "smooth")
    cells = {name: CrossFitted(draw, models).cell() for name, draw in draws.items()}
    results = pooled(run("ihdp-cross-fitted", cells, 1))
    rows = [[model, *mean_errors(results[model])] for model in models]
    print_table("IHDP, cross-fitted on all 747 units", ["Learners", *METHODS], rows)


def twins(run, models):
    cell = HeldOut(Twins.load(), TEST_SHARES["twins"], models or (*MODELS, "smooth")).cell()
    # In five cells, because a checkpoint keeps only those that are finished.
    cells = {f"part {number}": cell for number in range(5)}
    results = pooled(run("twins", cells, 10))
    beside_published("Twins, on a held-out 20%", "twins", results)
    # The true effect can be near 0 in a held-out sample, and that one ratio then carries a mean.
    errors = np.array([each for model, each in results.items() if model != "failures"])
    rows = [
        [name, *(f"{each:.3f}" for each in np.nanmedian(summary(errors, axis=1), axis=0))]
        for name, summary in (("Median", np.nanmedian), ("Largest", np.nanmax))
    ]
    print_table("Over the experiments, and then the median over the rows", ["", *METHODS], rows)


def simulation(run, models):
    """By default the forests and perceptrons, which are slow, run in one setting only."""
    quick, slow = ["Lasso+LR"], ["RF+RF", "MLP+MLP"]
    for assignment in ASSIGNMENTS:
        cells = {}
        for n, p, ratio in SETTINGS:
            chosen = models or (quick + slow if (p, ratio) == (100, 1) else quick)
            study = HeldOut(Simulation(n, p, ratio, assignment), TEST_SHARES["simulation"], chosen)
            cells[f"{n:,} | {p} | {ratio:g}"] = study.cell()
        results = run(f"simulation-{assignment.split()[0]}", cells, 100)
        rows = [
            [model, setting, *mean_errors(result[model])]
            for model in models or quick + slow
            for setting, result in results.items()
            if model in result
        ]
        header = ["Learners", "N", "p", "Confounding ratio", *METHODS]
        print_table(f"Simulation, arm {assignment}", header, rows)
        print("\nFailed replicates:", sum(len(each["failures"]) for each in results.values()))


def main():
    studies = {"ihdp": ihdp, "twins": twins, "simulation": simulation}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--models", nargs="+", help="such as Lasso+LR, RF+MLP, TARNet or smooth")
    parser.add_argument("--replicates", type=int, help="for each cell")
    parser.add_argument("--n-jobs", type=int, default=1)
    parser.add_argument("--checkpoint", type=Path, help="a folder, to resume from")
    options = parser.parse_args()

    def run(name, cells, replicates):
        return run_study(
            cells,
            options.replicates or replicates,
            n_jobs=options.n_jobs,
            checkpoint=options.checkpoint and options.checkpoint / name,
            settings={"models": options.models},
        )

    studies[options.study](run, options.models)


if __name__ == "__main__":
    main()
