"""Data for sdd(), and slow, literal versions of its parts."""

import numpy as np
import pandas as pd

from procova import sdd
from procova.data.simulated_narrow_trial import simulated_narrow_trial
from procova.errors import silenced_warnings

FORMULA = "Y ~ T | age + severity + sex"


def example(seed=1):
    return simulated_narrow_trial(100, 240, seed=seed)


def quiet(trial, observational, formula=FORMULA, **options):
    layout = {} if "period" in options else {"pre": "Y0"}
    with silenced_warnings():
        return sdd(formula, trial, observational, **{"draws": 20, **layout, **options})


def lengthened(wide):
    wide = wide.assign(id=np.arange(len(wide)))
    periods = [wide.assign(Y=wide.Y0, M=0), wide.assign(M=1)]
    return pd.concat(periods, ignore_index=True).drop(columns="Y0")


def literal_kernel(first, second):
    def k(x, y):
        smaller = np.minimum(x, y)
        return 1 + x * y + np.abs(x - y) * smaller**2 / 2 + smaller**3 / 3

    x, y = first[:, None, :], second[None, :, :]
    return (k(x, y) / np.sqrt(k(x, x) * k(y, y))).prod(axis=2)


def literal_ridge(points, target, ridge, new):
    gram = literal_kernel(points, points) + ridge * np.eye(len(points))
    return target.mean() + literal_kernel(new, points) @ np.linalg.solve(
        gram, target - target.mean()
    )


def convex_optimum(objective, width):
    """cvxpy's minimum of `objective(weights)` between 0 and 3."""
    import cvxpy

    weights = cvxpy.Variable(width)
    problem = cvxpy.Problem(cvxpy.Minimize(objective(weights)), [weights >= 0, weights <= 3])
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return weights.value
