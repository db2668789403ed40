"""The trial's regression and its standardized arm means, each with both covariances.

Seya and Taguri's (2026) Theorem 1 in closed form; docs/method.md has the notation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from procova.estimation.arrays import (
    Array,
    Codes,
    Mask,
    by_column,
    gram,
    product,
    times,
)
from procova.estimation.regression import Regression

Hc = Literal["HC0", "HC1", "HC2", "HC3"]
HC_TYPES: tuple[Hc, ...] = get_args(Hc)
FULL_LEVERAGE = 1 - 1e-10


@dataclass(frozen=True)
class Estimates:
    values: Array
    fixed: Array  # the covariance with the score taken as given
    estimated: Array | None = None  # with the first stage's uncertainty added


@dataclass(frozen=True)
class Score:
    values: Array  # (..., n), as they enter the design: less their mean if `centred`
    columns: Mask  # (k,): the design columns that are multiples of the score
    centred: bool
    # (..., n, p): W L, where LL' = V_θ. None if the first stage has no covariance.
    loadings: Array | None = None


@dataclass(frozen=True)
class Trial:
    """`unit_designs[a]` is the (..., n, k) design with everyone in arm a and a score of 1."""

    unit_designs: Sequence[Array]
    arms: Codes
    score: Score | None = None
    offset: Array | None = None
    # The randomization's map from the rows' influence values to parts that are uncorrelated.
    uncorrelated: Callable[[Array], Array] | None = None

    def unit_design(self) -> Array:
        """Each row taken from the design of its own arm."""
        first, *others = self.unit_designs
        design = by_column(self.arms.shape, first.shape[-1])
        design[...] = first
        for arm, other in enumerate(others, start=1):
            members = self.arms == arm
            for column in np.flatnonzero(_may_differ(first, other)):
                design[..., column] = np.where(members, other[..., column], design[..., column])
        return design

    @property
    def design(self) -> Array:
        return self.with_score(self.unit_design())

    def keeping(self, columns: Mask) -> "Trial":
        score = self.score and replace(self.score, columns=self.score.columns[columns])
        designs = [design[..., columns] for design in self.unit_designs]
        return replace(self, unit_designs=designs, score=score)

    def with_score(self, unit_design: Array) -> Array:
        if self.score is None:
            return unit_design
        design = unit_design.copy(order="K")
        for column in np.flatnonzero(self.score.columns):
            design[..., column] *= self.score.values
        return design


@dataclass(frozen=True)
class SecondStage:
    coefficients: Estimates
    means: Estimates
    predictions: Array  # (..., n, arms): each participant's fitted mean under each arm
    leverage: Array
    mean_influence: Array  # (..., n, arms)
    to_means: Array  # (..., k, arms): the means' gradient, in coordinates where B = I


def _may_differ(first: Array, other: Array) -> Mask:
    """Which columns to copy. A design that is one row repeated shows that at no cost."""
    if any(first.strides[:-1] + other.strides[:-1]):
        return np.ones(first.shape[-1], dtype=bool)
    corner = (0,) * (first.ndim - 1)
    return np.asarray(first[corner] != other[corner])


def second_stage(trial: Trial, fit: Regression, hc: str = "HC0") -> SecondStage:
    """Inference for `fit`, the regression on `trial.design`."""
    rows, family, rule = trial.arms.shape[-1], fit.family, fit.rule
    leverage, influence, q = _whitened(trial, fit, hc)

    predictions, gradients, slopes = [], [], []
    for unit_design in trial.unit_designs:
        design = rule.centred(trial.with_score(unit_design))
        predictor = times(design, rule.centred_coefficients)
        if trial.offset is not None:
            predictor = predictor + trial.offset
        predictions.append(family.mean(predictor))
        slopes.append(family.slope(predictor))
        gradients.append(times(design.mT, slopes[-1]) / rows)
    predicted = np.stack(predictions, axis=-1)
    means = predicted.mean(axis=-2)
    to_means = fit.inverse_r.mT @ np.stack(gradients, axis=-1)  # G, one column for each arm
    mean_influence = influence @ to_means
    if hc != "classical":  # which holds the covariates fixed
        mean_influence += (predicted - means[..., None, :]) / rows

    mean_pull = None
    if trial.score is not None and q is not None:
        on_score = rule.centred_coefficients * trial.score.columns
        k = [d * times(x, on_score) for d, x in zip(slopes, trial.unit_designs, strict=True)]
        mean_pull = q @ to_means + np.stack(k, axis=-1) / rows

    return SecondStage(
        coefficients=_coefficients(trial, fit, influence, q, hc),
        means=_estimates(trial, means, mean_influence, mean_pull, hc != "classical"),
        predictions=predicted,
        leverage=leverage,
        mean_influence=mean_influence,
        to_means=to_means,
    )


def least_squares_means(
    trial: Trial, fit: Regression, hc: str, unit_rows: Array, offset: float
) -> Estimates:
    """The fitted mean at one design row for each arm, with the score at its own mean.

    `unit_rows` is (arms, k), with a score of 1. As in emmeans, the covariates are held fixed.
    """
    _, influence, q = _whitened(trial, fit, hc)
    rows, score, coefficients = unit_rows.copy(), trial.score, fit.rule.centred_coefficients
    if score is not None:
        rows[:, score.columns] *= score.values.mean()
    rows = fit.rule.centred(rows)
    predictor = rows @ coefficients + offset
    slopes = fit.family.slope(predictor)
    to_means, pull = fit.inverse_r.T @ rows.T * slopes, None
    if score is not None and q is not None:
        pull = q @ to_means + slopes * (unit_rows @ (coefficients * score.columns)) / len(q)
    return _estimates(trial, fit.family.mean(predictor), influence @ to_means, pull, False)


def dispersion(fit: Regression, columns: int) -> Array | float:
    """φ, as in R's lm and glm."""
    if fit.family.name != "gaussian":
        return 1.0
    squares = (fit.residuals**2).sum(axis=-1, keepdims=True)
    return np.asarray(squares / (fit.residuals.shape[-1] - columns))


def coefficient_stage(trial: Trial, fit: Regression, hc: str) -> tuple[Estimates, Array]:
    """The coefficients and leverages of `second_stage`, without the work on the means."""
    leverage, influence, q = _whitened(trial, fit, hc)
    return _coefficients(trial, fit, influence, q, hc), leverage


def _whitened(trial: Trial, fit: Regression, hc: str) -> tuple[Array, Array, Array | None]:
    """Each row's leverage, influence U_i and pull q_i, in coordinates where B = I."""
    unit = trial.unit_design()
    whitened = fit.whiten(trial.with_score(unit))
    weights = fit.family.weight(fit.predictor)
    leverage = weights * np.einsum("...ij,...ij->...i", whitened, whitened)
    if hc == "classical":  # U_i = √(φ w_i) x_i, whose sum of squares is φB
        errors = np.sqrt(dispersion(fit, unit.shape[-1]) * weights)
    else:  # U_i = c_i e_i x_i
        errors = inflation(hc, leverage, *unit.shape[-2:]) * fit.residuals
    influence = whitened * errors[..., None]
    if trial.score is None:
        return leverage, influence, None
    # z_i = ∂x_i/∂s_i, and q_i = e_i z_i − w_i (z_i'β) x_i = ∂β/∂s_i.
    scored = trial.score.columns
    q = product(unit, fit.inverse_r * scored[:, None])
    q *= fit.residuals[..., None]
    whitened *= (weights * times(unit, fit.rule.centred_coefficients * scored))[..., None]
    q -= whitened
    return leverage, influence, q


def _coefficients(
    trial: Trial, fit: Regression, influence: Array, q: Array | None, hc: str
) -> Estimates:
    unwhiten = fit.rule.uncentre(fit.inverse_r).mT
    pull = None if q is None else product(q, unwhiten)
    return _estimates(
        trial, fit.rule.coefficients, product(influence, unwhiten), pull, hc != "classical"
    )


def _estimates(
    trial: Trial, values: Array, influence: Array, pull: Array | None, sampled: bool
) -> Estimates:
    """Both covariances, from each row's influence and its pull ∂estimate/∂s_i.

    `sampled` says that the covariates are random, and not held fixed.
    """
    score = trial.score
    if score is not None and pull is not None and score.centred:
        # The score's trial mean is an estimate too, and it moves every row's score at once.
        mean_pull = pull.mean(axis=-2, keepdims=True)
        if sampled:
            influence = influence - mean_pull * score.values[..., None]
        pull = pull - mean_pull
    fixed = gram(influence if trial.uncorrelated is None else trial.uncorrelated(influence))
    if score is None or pull is None or score.loadings is None:
        return Estimates(values, fixed)
    # J V_θ J' = (JL)(JL)', with JL = Σ_i pull_i (W_i'L).
    return Estimates(values, fixed, fixed + gram(score.loadings.mT @ pull))


def inflation(hc: str, leverage: Array, rows: int, columns: int) -> Array | float:
    """c_i, the small-sample factor on each residual."""
    if hc == "HC0":
        return 1.0
    if hc == "HC1":
        return float(np.sqrt(rows / (rows - columns)))
    return np.asarray((1 - leverage) ** (-0.5 if hc == "HC2" else -1.0))
