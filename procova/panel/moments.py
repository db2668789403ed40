"""The paper's estimators: the effects, up to sign, from second moments of the residuals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from procova.errors import FitError, counted
from procova.estimation.arrays import Array, Mask
from procova.estimation.quadratic import conditioning, solve_quadratic
from procova.panel.experiment import View, as_features
from procova.panel.regressions import Regressor

MOST_PERIODS = 30
MOST_FORM_CELLS = 50_000_000
# The conditioning is reported from this many units, spread over the sizes of their effects.
_CONDITIONING_UNITS = 1001


class Penalties(NamedTuple):
    """The paper's, for residuals with a standard deviation of 1."""

    trace: float = 0.01
    ridge: float = 0.01
    # Leaving a unit at 0 when the trace penalty puts it there keeps its noise out of the tests.
    keep_zeros: bool = True


def moment_forms(exposure: Array, shares: Array, constant: bool) -> Array:
    """H_j such that E[product j | x] = τ′H_jτ, for one stratum's shares."""
    paths = exposure - np.tensordot(shares, exposure, 1)
    if constant:
        variances = shares @ paths[..., 0] ** 2
        return np.asarray(variances - variances.mean()).reshape(-1, 1, 1)
    later, earlier = np.tril_indices(exposure.shape[1], -1)
    forms = np.einsum("a,ajl,ajm->jlm", shares, paths[:, later], paths[:, earlier], optimize=True)
    return np.asarray((forms + forms.mT) / 2)


def unsigned_effects(
    view: View,
    residuals: Array,
    regressor: Regressor,
    constant: bool,
    parametric: bool,
    penalties: Penalties,
) -> tuple[Array, float]:
    """Units by effects, and the median condition number of the moments' Jacobian."""
    exposure = view.schedule.exposure(constant)
    groups = list(_share_groups(view, exposure, constant))
    _check_identified(view, groups, constant, parametric)
    later, earlier = np.tril_indices(residuals.shape[1], -1)
    moments = residuals**2 if constant else residuals[:, later] * residuals[:, earlier]
    # Least squares on τ′Hτ is already a regression on the products of the covariates.
    if not (parametric and regressor.is_linear):
        # Strata with other shares have other moments.
        features = np.column_stack([view.features, as_features(view.shares)[:, 1:]])
        moments = regressor.predict(features, moments, products=True)
    if constant:  # takes out the noise's variance, which is the same in every period
        moments = moments - moments.mean(axis=1, keepdims=True)

    if parametric:
        effects = _parametric(view.features, groups, moments, penalties)
    else:
        effects = np.zeros((len(moments), exposure.shape[-1]))
        for rows, forms in groups:
            effects[rows] = _pointwise(forms, moments[rows], constant, penalties)
    numbers = []
    for rows, forms in groups:
        sizes = np.linalg.norm(own := effects[rows], axis=1)
        chosen = np.argsort(sizes)[np.count_nonzero(sizes == 0) :]
        if len(chosen):
            numbers += list(
                conditioning(forms, own[chosen[:: 1 + len(moments) // _CONDITIONING_UNITS]])
            )
    return effects, float(np.median(numbers)) if numbers else np.nan


def _share_groups(view: View, exposure: Array, constant: bool) -> Iterator[tuple[Mask, Array]]:
    """The units that have the same shares, and their forms. A stratum with one start has none."""
    if not constant and view.schedule.periods > MOST_PERIODS:
        raise FitError(
            f"Lagged effects are learned from moments for at most {MOST_PERIODS} periods, and "
            f'there are {view.schedule.periods}. Use method="mixture" or effects="constant".'
        )
    first = np.unique(view.strata, return_index=True)[1]
    distinct, group = np.unique(view.shares[first], axis=0, return_inverse=True)
    group_of_unit = group.ravel()[view.strata]
    for position, shares in enumerate(distinct):
        if shares.max() < 1:
            yield group_of_unit == position, moment_forms(exposure, shares, constant)


def _check_identified(
    view: View, groups: list[tuple[Mask, Array]], constant: bool, parametric: bool
) -> None:
    """A Jacobian that lacks rank at an arbitrary point lacks it everywhere."""
    size = groups[0][1].shape[-1]
    arbitrary = np.random.default_rng(0).uniform(0.5, 1.5, size)
    ranks = [np.linalg.matrix_rank(forms @ arbitrary, tol=1e-10) for _, forms in groups]
    if (max(ranks) if parametric else min(ranks)) == size:
        return
    units = sum(rows.sum() for (rows, _), rank in zip(groups, ranks, strict=True) if rank < size)
    where = f" in the strata of {counted(int(units), 'unit')}" if max(ranks) == size else ""
    if constant:
        raise FitError(
            f"This design cannot identify a constant effect from moments{where}: that needs the "
            "variance of exposure, π(1 - π) for a treated share π, to differ between periods, "
            'and it does not. Use method="mixture", or effects="lagged".'
        )
    raise FitError(
        f"This design cannot identify {counted(size, 'lagged effect')} from moments{where}: its "
        f"starts and {view.schedule.periods} periods give only "
        f"{counted(int(min(ranks)), 'independent equation')}. "
        'Use method="mixture", or effects="constant".'
    )


def _pointwise(forms: Array, moments: Array, constant: bool, penalties: Penalties) -> Array:
    if constant:
        variances = forms.ravel()
        return np.sqrt(np.maximum(moments @ variances / (variances @ variances), 0))[:, None]
    # Trees give many units the same moments.
    distinct, unit = np.unique(moments, axis=0, return_inverse=True)
    (trace, ridge, keep_zeros), guess = penalties, _common_effects(forms, moments, penalties)
    effects = solve_quadratic(forms, distinct, trace, ridge, guess=guess, keep_zeros=keep_zeros)
    return effects[unit.ravel()]


def _common_effects(forms: Array, moments: Array, penalties: Penalties) -> Array:
    """One row of effects for all the units: a second start, which their noise barely moves."""
    return solve_quadratic(forms, moments.mean(axis=0, keepdims=True), *penalties[:2])


def _parametric(
    features: Array, groups: list[tuple[Mask, Array]], moments: Array, penalties: Penalties
) -> Array:
    """τ = Cφ makes each unit's moment a quadratic form in C, with the matrix H_j ⊗ φφ′.

    The φφ′ of all units span few dimensions, so the sum over units is rotated into a short one.
    """
    left, values, _ = np.linalg.svd(features, full_matrices=False)
    # Orthonormal, so that the penalties do not depend on how the covariates are coded.
    basis = left[:, values > 1e-9 * values[0]] * np.sqrt(len(features))
    (units, width), (pairs, size, _) = basis.shape, groups[0][1].shape
    upper = np.triu_indices(width)
    if len(groups) * pairs * len(upper[0]) * (size * width) ** 2 > MOST_FORM_CELLS:
        raise FitError(
            f'method="parametric" cannot hold {counted(size * width, "coefficient")} '
            f"({width} for each effect){' with these strata' * (len(groups) > 1)}. Use fewer "
            'terms, effects="constant", or another method.'
        )
    stacked, targets = [], []
    for rows, forms in groups:
        products = basis[rows][:, upper[0]] * basis[rows][:, upper[1]]
        rotation, triangle = np.linalg.qr(products)
        squares = np.zeros((len(triangle), width, width))
        squares[:, upper[0], upper[1]] = squares[:, upper[1], upper[0]] = triangle
        lifted = np.einsum("jlm,kab->kjlamb", forms, squares)
        stacked.append(lifted.reshape(-1, size * width, size * width))
        targets.append((rotation.T @ moments[rows]).ravel())
    forms, target = np.concatenate(stacked), np.concatenate(targets)
    # The semidefinite step averages over these forms, where the paper's averages over units.
    trace = penalties.trace * units * pairs / len(forms)
    rows, largest = max(groups, key=lambda group: group[0].sum())
    common = np.outer(_common_effects(largest, moments[rows], penalties), basis.mean(axis=0))
    coefficients = solve_quadratic(
        forms, target[None], trace, penalties.ridge, guess=common.ravel()
    )
    return np.asarray(basis @ coefficients.reshape(size, width).T)
