"""Coverage with and without the warning on HC0. Its argument is the replicates of each design."""

import sys
import warnings
from collections import defaultdict
from itertools import product

import numpy as np
from scipy.special import expit

from benchmarks.reporting import print_table
from procova import ProcovaError, procova

MEANS = {"gaussian": lambda x: x, "binomial": expit, "poisson": lambda x: np.exp(1 + x / 2)}
FORMULAS = ("Y ~ A + a", "Y ~ A * (a + b + c)")


def predictor(arm, x):
    return 0.4 * arm + 0.6 * x[0] + 0.3 * arm * x[1] + 0.2 * (np.abs(x[2]) - 1)


def draw(random, family, n, share):
    arm, x = random.permutation(np.arange(n) < share * n) * 1, random.normal(size=(3, n))
    mean = MEANS[family](predictor(arm, x))
    outcomes = {
        "gaussian": lambda: mean + random.normal(size=n),
        "binomial": lambda: random.binomial(1, mean),
        "poisson": lambda: random.negative_binomial(3, 3 / (3 + mean)),
    }
    return {"A": arm, "Y": outcomes[family](), **dict(zip("abc", x, strict=True))}


def main(replicates):
    random, rows = np.random.default_rng(0), []
    many = random.normal(size=(3, 2_000_000))
    for family, mean in MEANS.items():
        truth = np.mean(mean(predictor(1, many)) - mean(predictor(0, many)))
        covered = defaultdict(list)
        designs = product((40, 80, 160, 320), (0.5, 0.75), FORMULAS, range(replicates))
        for n, share, formula, _ in designs:
            trial = draw(random, family, n, share)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    fits = {"HC0": procova(formula, trial, family=family)}
                    if is_warned := any("HC0" in str(each.message) for each in caught):
                        fits["HC3"] = procova(formula, trial, family=family, hc="HC3")
                except ProcovaError:
                    covered["failed"].append(True)
                    continue
            for hc, fit in fits.items():
                low, high = fit.effect().to_numpy()[0, 4:]
                covered[is_warned, hc].append(low < truth < high)
        groups = [covered[key] for key in [(False, "HC0"), (True, "HC0"), (True, "HC3")]]
        cells = [f"{np.mean(each):.1%} of {len(each):,}" for each in groups]
        rows.append([family, *cells, len(covered["failed"])])
    header = ["Family", "No warning, HC0", "Warned, HC0", "Warned, HC3", "Refused"]
    print_table("Coverage of 95% intervals", header, rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
