"""Solve estimating equations numerically, and form Theorem 1's two covariances."""

from collections.abc import Callable

import numpy as np

from procova.errors import FitError
from procova.estimation.arrays import Array, diagonal, gram
from procova.estimation.derivatives import jacobian
from procova.estimation.second_stage import Estimates

Rows = Callable[[Array], Array]
"""Parameters in; one row for each observation and one column for each equation out."""

MAX_ITERATIONS = 200
# A derivative's step moves the rows by about this share of their spread.
RELATIVE_STEP = 1e-3


def solve_two_stage(
    first: Rows, second: Callable[[Array, Array], Array], theta0: Array, beta0: Array
) -> tuple[Array, Estimates]:
    """θ, and β with fixed = Σ U_i U_i' and estimated = fixed + J V_θ J'."""
    theta, first_inverse = _solve(first, theta0, "first")
    beta, inverse = _solve(lambda beta: second(beta, theta), beta0, "second")
    first_rows, rows = first(theta), second(beta, theta)
    first_influence = first_rows @ first_inverse.T / len(first_rows)
    fixed = gram(rows @ inverse.T / len(rows))

    def given_beta(theta: Array) -> Array:
        return second(beta, theta)

    first_errors = np.linalg.norm(first_influence, axis=0)
    _check_smooth(first, theta, first_errors, "first")
    _check_smooth(given_beta, theta, first_errors, "second")
    _check_smooth(lambda beta: second(beta, theta), beta, np.sqrt(diagonal(fixed)), "second")
    sensitivity = inverse @ _slopes(given_beta, theta, _steps(given_beta, theta))
    added = gram(first_influence @ sensitivity.T)
    if not (np.isfinite(fixed + added).all() and (diagonal(fixed) > 0).all()):
        raise FitError(
            "A second-stage parameter has no finite, positive variance. Check that each "
            "depends on the second sample, and that the function returns a row per observation."
        )
    return theta, Estimates(beta, fixed, fixed + added)


def _solve(rows: Rows, point: Array, stage: str) -> tuple[Array, Array]:
    """The root of the rows' mean and the inverse Jacobian there, by damped Newton steps."""
    if not (finite := np.isfinite(rows(point)).all(axis=1)).all():
        raise FitError(
            f"The {stage} stage's function is not finite at the starting values, in "
            f"{np.count_nonzero(~finite):,} rows (the first is row {finite.argmin()}, from 0). "
            "Remove missing values, or start elsewhere."
        )
    for _ in range(MAX_ITERATIONS):
        steps = _steps(rows, point)
        inverse = _inverse(_slopes(rows, point, steps), steps, stage)
        move = inverse @ rows(point).mean(axis=0)
        # Measured in derivative steps, progress depends on no one's units.
        distance = np.linalg.norm(move / steps)
        if (np.abs(move) <= 1e-5 * steps + 1e-14 * np.abs(point)).all():
            point = point - move
            return point, _inverse(_slopes(rows, point, steps), steps, stage)
        for length in 0.5 ** np.arange(60):
            remaining = inverse @ rows(point - length * move).mean(axis=0)
            if np.linalg.norm(remaining / steps) < distance:
                break
        else:
            break
        point = point - length * move
    raise FitError(
        f"The {stage} stage's equations did not converge. Check that they have a solution and "
        "are smooth, or give better starting values."
    )


def _steps(rows: Rows, point: Array) -> Array:
    """A step for each parameter, suited to its own scale."""
    base = rows(point)
    spread = base.std(axis=0)
    varies = spread > 1e-10 * np.abs(base).max(axis=0)
    steps = np.where(point != 0, RELATIVE_STEP * np.abs(point), RELATIVE_STEP)
    for index, unit in enumerate(np.eye(len(point))):
        step = max(steps[index], 1e-8)
        for _ in range(30 if varies.any() else 0):
            change = (rows(point + step * unit) - base)[:, varies] / spread[varies]
            ratio = np.sqrt((change**2).mean(axis=0)).max() / RELATIVE_STEP
            if ratio == 0:
                break
            if 0.3 < ratio < 3:
                steps[index] = step
                break
            step /= np.clip(ratio, 1e-3, 1e3) if np.isfinite(ratio) else 1e3
    return steps


def _slopes(rows: Rows, point: Array, steps: Array) -> Array:
    return jacobian(lambda moved: rows(moved).mean(axis=0), point, steps)


def _check_smooth(rows: Rows, point: Array, errors: Array, stage: str) -> None:
    """Within a standard error, each row's change must be the integral of its derivative.

    A step function has derivative 0 almost everywhere, which would pass for no sensitivity.
    """
    steps, spread = _steps(rows, point), rows(point).std(axis=0)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    for unit, step, error in zip(np.eye(len(point)), steps, errors, strict=True):
        reach = error / 2
        for _ in range(20):
            if np.isfinite(change := rows(point + reach * unit) - rows(point - reach * unit)).all():
                break
            reach /= 2
        small = min(step, reach / 1000)
        unexplained = change.copy()
        for node, weight in zip(nodes * reach, weights * reach, strict=True):
            above, below = rows(point + (node + small) * unit), rows(point + (node - small) * unit)
            unexplained -= weight * (above - below) / (2 * small or 1)
        bound = 0.25 * np.linalg.norm(change, axis=0) + 1e-6 * spread + 1e-9 * np.abs(change).max()
        if (np.linalg.norm(unexplained, axis=0) > bound).any():
            raise FitError(
                f"The {stage} stage's function is not smooth in the parameters, so its derivative "
                "cannot be taken numerically. Replace steps and indicators with smooth functions."
            )


def _inverse(slopes: Array, steps: Array, stage: str) -> Array:
    scaled = slopes * steps
    sizes = np.abs(scaled).max(axis=1, keepdims=True)
    balanced = scaled / sizes
    if not np.isfinite(balanced).all() or np.linalg.cond(balanced) > 1e10:
        raise FitError(
            f"The {stage} stage's equations do not determine its parameters: their derivative "
            "is singular. Remove redundant parameters, centre covariates that are far from 0, "
            "check that the function is smooth, or start elsewhere."
        )
    return np.asarray(steps[:, None] * np.linalg.inv(balanced) / sizes.T)
