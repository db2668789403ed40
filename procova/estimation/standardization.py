"""Arm means from any predictions, which stay consistent however wrong the predictions are.

docs/method-endpoints.md has the notation.
"""

import numpy as np

from procova.estimation.arrays import Array, Codes, by_column
from procova.estimation.averaging import CellShift, Standardized
from procova.estimation.regression import fit_regression
from procova.estimation.second_stage import FULL_LEVERAGE, inflation


def standardize(
    outcome: Array,
    predictions: Array,
    arms: Codes,
    factor: Array | float = 1.0,
    exposure: Array | None = None,
    wanted: Array | None = None,
) -> Standardized:
    """Add each arm's mean residual to its predictions m, and average them over everyone.

    u_ia = 1[A_i = a] c_i (Y_i − m_ia)/n_a + (m_ia − μ_a)/n, where c is a small-sample `factor`.
    A row whose arm is −1 only helps to average.

    With an `exposure`, the predictions are rates. The residual is then shared out by exposure,
    which may differ between the arms, and each row is predicted at its `wanted` exposure.
    """
    rows, count = predictions.shape
    had = np.ones(rows) if exposure is None else exposure
    given = had if wanted is None else wanted
    shifted, influence = by_column((rows,), count), by_column((rows,), count)
    for arm in range(count):
        weights = (arms == arm) / had[arms == arm].sum()
        rates = predictions[:, arm] + weights @ (outcome - had * predictions[:, arm])
        shifted[:, arm] = given * rates
        influence[:, arm] = given.mean() * weights * factor * (outcome - had * rates)
    means = shifted.mean(axis=0)
    return Standardized(means, shifted, influence + (shifted - means) / rows)


def standardize_linear(
    outcome: Array, covariates: Array, arms: Codes, hc: str = "HC0", strata: Codes | None = None
) -> Standardized:
    """From least squares within each arm, where the covariates must have full rank.

    With `strata`, the predictions are shifted within each one.
    """
    rows, count = len(outcome), int(arms.max()) + 1
    design = np.column_stack([np.ones(rows), covariates])
    predictions, leverage = by_column((rows,), count), np.zeros(rows)
    for arm in range(count):
        own = design[members := arms == arm]
        fit = fit_regression(own, outcome[members])
        predictions[:, arm] = fit.rule.predict(design)
        if hc != "HC0":
            leverage[members] = (fit.whiten(own) ** 2).sum(axis=1)
    leverage[leverage > FULL_LEVERAGE] = 0  # such a row has no residual to inflate
    factor = inflation(hc, leverage, int((arms >= 0).sum()), count * design.shape[1])
    if strata is None:
        return standardize(outcome, predictions, arms, factor)
    residuals, shift = (
        outcome - predictions[np.arange(rows), arms],
        CellShift(arms=arms, strata=strata),
    )
    return shift.average(predictions, residuals, factor, np.zeros(()))
