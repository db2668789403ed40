"""ate()'s estimands, repeats and clusters: on real data, under poor overlap, with a wrong model."""

import argparse

import numpy as np

from benchmarks.reporting import print_table
from benchmarks.studies.observational import real
from benchmarks.studies.observational.estimands import LINEAR, Clustered, WrongModel, coverage
from benchmarks.studies.one_at_a_time import OneAtATime
from procova import ate
from procova.errors import silenced_warnings
from procova.observational.estimands import ESTIMANDS
from procova.studies.runner import Cell, run_study


def interval(fit, form):
    row = fit.effect().iloc[0]
    return f"{row['estimate']:{form}} ({row['conf_low']:{form}} to {row['conf_high']:{form}})"


def real_data(_run):
    frames = {
        "LaLonde": (real.LALONDE, real.lalonde(), ",.0f"),
        "NHEFS": (real.NHEFS, real.read("nhefs_complete"), ".2f"),
    }
    rows = []
    for name, (formula, frame, form) in frames.items():
        for label, learners in (("default", {}), ("linear", LINEAR)):
            given = ate(formula, frame, **learners).predictions
            fits = [ate(formula, frame, predictions=given, estimand=each) for each in ESTIMANDS]
            rows.append([name, label, *(interval(fit, form) for fit in fits)])
    print_table("Effects, with 95% intervals", ["Data", "Learners", *ESTIMANDS], rows)


def seeds(_run):
    frame, rows = real.read("rhc"), []
    for repeats in (1, 10):
        fits = [
            ate("survival ~ RHC | .", frame, repeats=repeats, seed=s, **LINEAR) for s in range(10)
        ]
        values = np.array([fit.effect().iloc[0][["estimate", "p_value"]] for fit in fits])
        rows.append([repeats, *(f"{each.min():.2g} to {each.max():.2g}" for each in values.T)])
    print_table("Right heart catheterization, over ten seeds", ["Repeats", "Effect", "p"], rows)


def print_coverage(title, results):
    rows = [
        [
            name,
            len(each["ATE dml"]),
            *(
                ", ".join(f"{100 * coverage(each[f'{e} {m}']):.1f}" for m in ("calibrated", "dml"))
                for e in ESTIMANDS
            ),
        ]
        for name, each in results.items()
    ]
    print_table(f"{title}: coverage by calibrated, and by DML", ["", "Runs", *ESTIMANDS], rows)


def poor_overlap(run):
    results = run({"linear": real.PoorOverlap("linear")}, 1000)
    results |= run({"default": real.PoorOverlap()}, 400)
    results |= run({"ridge": real.PoorOverlap("ridge")}, 200)
    print_coverage("Poor overlap", results)


def wrong_model(run):
    cells = {
        "Both right": WrongModel(),
        "Outcome model wrong": WrongModel("outcome"),
        "Propensity model wrong": WrongModel("propensity"),
        "Propensity model wrong, constant effect": WrongModel("propensity", heterogeneity=0),
    }
    print_coverage("A wrong model", run(cells, 1000))


def clusters(run):
    cells = {
        f"{count} clusters, {'one arm' if whole else 'both arms'} in each": Clustered(count, whole)
        for whole in (False, True)
        for count in (30, 100)
    }
    rows = [
        [name, *(f"{100 * coverage(each[key]):.1f}" for key in ("By cluster", "By row"))]
        for name, each in run(cells, 500).items()
    ]
    print_table("Coverage with clustered rows", ["", "With `cluster=`", "Without"], rows)


def main():
    studies = {
        "real": real_data,
        "seeds": seeds,
        "overlap": poor_overlap,
        "wrong": wrong_model,
        "clusters": clusters,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--n-jobs", type=int, default=1)
    options = parser.parse_args()

    def run(work, replicates):
        cells = {name: Cell(OneAtATime(each)) for name, each in work.items()}
        results = run_study(cells, options.replicates or replicates, n_jobs=options.n_jobs)
        for name, each in results.items():
            if len(failures := each["failures"]):
                print(f"{name}: {len(failures)} replicates failed. {failures[0]}")
        return results

    with silenced_warnings():
        studies[options.study](run)


if __name__ == "__main__":
    main()
