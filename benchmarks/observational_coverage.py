"""The error and the coverage of ate(): in four situations, with its defaults, and by bootstrap."""

import argparse
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.reporting import print_table
from benchmarks.studies.observational.situations import METHODS, SITUATIONS, Situation, accuracy
from benchmarks.studies.one_at_a_time import OneAtATime
from procova import ate, datasets
from procova.studies.runner import Cell, run_study

HEADINGS = ["DML", "DML-trim", "RCL(2, 1)", "Calibrated"]
COLUMNS = ("estimate", "conf_low", "conf_high")


@dataclass(frozen=True)
class Defaults:
    """The example cohort. With three arms, the last against the control."""

    n: int
    outcome: str = "Y"
    arms: int = 2
    confounding: float = 1.0
    learner: str | None = None

    def __call__(self, random):
        cohort = datasets.simulated_cohort(
            self.n, arms=self.arms, confounding=self.confounding, seed=random
        )
        fit = ate(
            f"{self.outcome} ~ D | severity + age + bmi + sex + stage",
            cohort,
            outcome_learner=self.learner,
            propensity_learner=self.learner,
            seed=random,
        )
        table = fit.compare().xs(f"{self.arms - 1} vs 0", level="comparison").loc[list(METHODS)]
        return {name: table[name].to_numpy() for name in COLUMNS}

    @property
    def truth(self):
        return 3.0 * (self.arms - 1) if self.outcome == "Y" else risk_difference()


@cache
def risk_difference():
    """One seed gives the same people, so two large cohorts differ only by the effect."""
    treated, untreated = (
        datasets.simulated_cohort(2_000_000, effect=effect, confounding=0).query("D == 1")["event"]
        for effect in (3, 0)
    )
    return treated.mean() - untreated.mean()


DEFAULTS = {
    "2,000 rows": Defaults(2000),
    "300 rows": Defaults(300),
    "Binary outcome, 2,000 rows": Defaults(2000, "event"),
    "Three arms, 2,000 rows": Defaults(2000, arms=3),
    "Poor overlap, 2,000 rows": Defaults(2000, confounding=2.5),
    '2,000 rows, both learners `"linear"`': Defaults(2000, learner="linear"),
}


def bootstrapped(random, n=400, draws=100):
    frame = Situation(0.7, n=n).draw(random)
    learners = {"outcome_learner": "linear", "propensity_learner": "logistic"}
    fit = ate("Y ~ D | Z1 + Z2 + Z3", frame, draws=draws, seed=random, **learners)
    table = fit.compare().loc[["regression", "ipw"]]
    return {name: table[name].to_numpy() for name in (*COLUMNS, "std_error")}


def cells_of(results, truth=1.0):
    refused = np.isnan(results["estimate"]).sum(axis=0)
    return [
        f"refused in {count}" if count else f"{error:.3f}, {100 * coverage:.1f}"
        for error, coverage, count in zip(*accuracy(results, truth), refused, strict=True)
    ]


def situations(run):
    results = run({name: each.cell() for name, each in SITUATIONS.items()}, 1000)
    rows = [[name, *cells_of(result)] for name, result in results.items()]
    print_table("Root mean squared error, and coverage", ["Situation", *HEADINGS], rows)
    large = replace(SITUATIONS["Outcome model omits Z1, s = 1.5"], n=1_000_000)
    bias = large(np.random.default_rng(0))["estimate"] - 1
    print_table("Error in the last situation at 1,000,000 rows", HEADINGS, [bias.round(3)])


def defaults(run):
    results = run({name: Cell(OneAtATime(each)) for name, each in DEFAULTS.items()}, 200)
    rows = [[name, *cells_of(results[name], each.truth)] for name, each in DEFAULTS.items()]
    print_table("The default learners", ["Cohort", *HEADINGS], rows)


def bootstrap(run):
    (results,) = run({"bootstrap": Cell(OneAtATime(bootstrapped))}, 200).values()
    row = [*cells_of(results), *np.sqrt((results["std_error"] ** 2).mean(axis=0)).round(3)]
    print_table("The bootstrap", ["Regression", "IPW", "Regression's SE", "IPW's SE"], [row])


def main():
    studies = {"situations": situations, "defaults": defaults, "bootstrap": bootstrap}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--n-jobs", type=int, default=1)
    parser.add_argument("--checkpoint", type=Path, help="a folder, to resume from")
    options = parser.parse_args()
    studies[options.study](
        lambda cells, replicates: run_study(
            cells,
            options.replicates or replicates,
            n_jobs=options.n_jobs,
            checkpoint=options.checkpoint,
        )
    )


if __name__ == "__main__":
    main()
