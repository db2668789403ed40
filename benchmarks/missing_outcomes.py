"""Coverage of missing_outcome="weight". Its argument is the number of replicates."""

import sys
from itertools import product

import numpy as np
from scipy.special import expit

from benchmarks.reporting import print_table
from procova import procova, prognostic_model
from procova.errors import silenced_warnings

SIZE = 400


def mean(family, wrong, arm, w):
    curved = np.abs(w) - 0.8 if wrong == "outcome" else 0
    predictor = w + arm * (0.3 + w) + curved
    return predictor if family == "gaussian" else expit(predictor)


def draw(random, family, wrong, arm):
    w = random.normal(size=len(arm))
    risk = mean(family, wrong, arm, w)
    y = risk + random.normal(size=len(w)) if family == "gaussian" else random.binomial(1, risk)
    seen = expit(1.25 + 0.8 * w)
    if wrong == "missingness":
        seen = np.where(w > -0.25, 0.95, 0.45)
    return {"A": arm, "W": w, "Y": np.where(random.random(len(w)) < seen, y, np.nan)}


def coverage(family, wrong, replicates):
    """A quarter of the outcomes are missing. The effect and the dropout both depend on W."""
    random = np.random.default_rng(0)
    many = random.normal(size=1_000_000)
    truth = np.mean(mean(family, wrong, 1, many) - mean(family, wrong, 0, many))
    formula = "Y ~ A + prog()" if wrong == "outcome" else "Y ~ A * prog()"
    covered = dict.fromkeys(["weight", "drop"], 0.0)
    with silenced_warnings():
        for _ in range(replicates):
            past = draw(random, family, wrong, np.zeros(SIZE))
            model = prognostic_model("Y ~ W", past, family=family)
            trial = draw(random, family, wrong, random.permutation(SIZE) % 2)
            for choice in covered:
                fit = procova(formula, trial, model, family=family, missing_outcome=choice)
                low, high = fit.effect().to_numpy()[0, 4:]
                covered[choice] += (low < truth < high) / replicates
    return covered


if __name__ == "__main__":
    rows = []
    for family, wrong in product(("gaussian", "binomial"), ("outcome", "missingness")):
        found = coverage(family, wrong, int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
        rows.append([family, wrong, *(f"{100 * share:.1f}" for share in found.values())])
    print_table(
        "Coverage of 95% intervals", ["Family", "Wrong model", "Weighted", "Completers"], rows
    )
