"""Least squares and canonical-link regression."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from procova.estimation.arrays import Array, Mask, gram, product, row_blocks, times
from procova.estimation.decomposition import (
    back_substitute,
    column_centres,
    invert,
    r_factor,
    weak_columns,
)
from procova.estimation.families import GAUSSIAN, Family, Gaussian

MAX_ITERATIONS = 100
MAX_HALVINGS = 60
# Newton's method converges quadratically: after a step this small, the error is rounding.
STEP_TOLERANCE = 1e-8
# Under separation the predictor moves about 1 a step; by now the rest of the fit has settled.
SEPARATION_ITERATIONS = 22


@dataclass(frozen=True)
class LinearRule:
    """Coefficients kept for the centred columns, where a far origin costs no digits."""

    centres: Array
    centred_coefficients: Array
    constant_columns: int

    @property
    def coefficients(self) -> Array:
        return self.uncentre(self.centred_coefficients[..., None])[..., 0]

    def uncentre(self, matrix: Array) -> Array:
        """Map each column of `matrix` from centred coefficients to the user's."""
        result = matrix.copy()
        result[..., : self.constant_columns, :] -= self.centres[..., None, :] @ matrix
        return result

    def centred(self, design: Array) -> Array:
        return design - self.centres[..., None, :]

    def predict(self, design: Array) -> Array:
        parts = [
            times(self.centred(design[..., rows, :]), self.centred_coefficients)
            for rows in row_blocks(design)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


@dataclass(frozen=True)
class Regression:
    """A fit. One that failed is flagged, not raised, so that the rest of a batch stands."""

    family: Family
    rule: LinearRule
    inverse_r: Array  # B = R⁻¹R⁻ᵀ for the centred columns
    predictor: Array  # x'β + offset
    residuals: Array
    deficient: Mask
    converged: Mask
    separating_step: Array  # where the fit is separated, the coefficients' way to infinity
    weights: Array | None = None  # the rows' own, if they have any

    @property
    def working_weights(self) -> Array:
        return _weighted(self.family.weight(self.predictor), self.weights)

    @property
    def weighted_residuals(self) -> Array:
        return _weighted(self.residuals, self.weights)

    def whiten(self, design: Array) -> Array:
        """The design in coordinates where the bread B is the identity."""
        return product(self.rule.centred(design), self.inverse_r)

    def covariance_root(self, design: Array) -> Array:
        """L such that LL' is the HC0 covariance of the centred coefficients."""
        meat = np.zeros(self.inverse_r.shape)
        for rows in row_blocks(design):
            scores = self.whiten(design[..., rows, :])
            scores *= self.residuals[..., rows, None]
            meat += gram(scores)
        if meat.ndim > 2:  # ten times as quick on a batch
            with suppress(np.linalg.LinAlgError):
                return np.asarray(self.inverse_r @ np.linalg.cholesky(meat))
        # Cholesky's method fails when a row is fitted exactly, which makes the meat singular.
        values, vectors = np.linalg.eigh(np.where(np.isfinite(meat), meat, 0))
        root = self.inverse_r @ (vectors * np.sqrt(np.maximum(values, 0))[..., None, :])
        return np.where(np.isfinite(meat), root, np.nan)


def _weighted(values: Array, weights: Array | None) -> Array:
    return values if weights is None else values * weights


def fit_regression(
    design: Array,
    outcome: Array,
    family: Family = GAUSSIAN,
    *,
    offset: Array | None = None,
    constant_columns: int = 1,
    shares: Array | float = 1.0,
    weights: Array | None = None,
) -> Regression:
    """Regress (..., n) `outcome` on (..., n, k) `design`, for n > k.

    The first `constant_columns` columns of the design must add up to 1. `shares` is as for
    `weak_columns`. `weights` should have a mean near 1.
    """
    centres = column_centres(design, constant_columns)
    known = np.zeros(()) if offset is None else offset
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        if isinstance(family, Gaussian):
            return _least_squares(
                design, outcome, known, centres, constant_columns, shares, weights
            )
        return _newton(design, outcome, family, known, centres, constant_columns, shares, weights)


def _least_squares(
    design: Array,
    outcome: Array,
    offset: Array,
    centres: Array,
    constant_columns: int,
    shares: Array | float,
    prior: Array | None,
) -> Regression:
    rows, columns = design.shape[-2:]
    response = outcome - offset
    level = response.sum(axis=-1, keepdims=True) / rows * bool(constant_columns)
    response -= level
    augmented = r_factor(design, centres, weights=prior, response=response)
    r = augmented[..., :columns, :columns]
    inverse_r = invert(r)
    deficient = np.asarray(weak_columns(r, inverse_r, centres, rows, shares).any(axis=-1))
    # Back-substitution, unlike a product with R⁻¹, leaves small residuals on collinear columns.
    solvable = r
    if np.count_nonzero(deficient):
        solvable = np.where(deficient[..., None, None], np.eye(columns), r)
    coefficients = back_substitute(solvable, augmented[..., :columns, columns:])[..., 0]
    residuals = response - LinearRule(centres, coefficients, constant_columns).predict(design)
    coefficients[..., :constant_columns] += level
    return Regression(
        family=GAUSSIAN,
        rule=LinearRule(centres, coefficients, constant_columns),
        inverse_r=inverse_r,
        predictor=outcome - residuals,
        residuals=residuals,
        deficient=deficient,
        converged=~deficient,
        separating_step=np.zeros(coefficients.shape),
        weights=prior,
    )


def _newton(
    design: Array,
    outcome: Array,
    family: Family,
    offset: Array,
    centres: Array,
    constant_columns: int,
    shares: Array | float,
    prior: Array | None,
) -> Regression:
    coefficients = np.zeros_like(centres)
    start = family.link(outcome.mean(axis=-1, keepdims=True))
    start = np.where(np.isfinite(start), start, 0) - np.atleast_1d(offset).mean(-1, keepdims=True)
    coefficients[..., :constant_columns] = start
    predictor = LinearRule(centres, coefficients, constant_columns).predict(design) + offset
    free = family.free_direction(outcome)
    converged = np.zeros(outcome.shape[:-1], dtype=bool)
    separating_step = np.zeros_like(centres)

    for iteration in range(MAX_ITERATIONS):
        weights = _weighted(family.slope(predictor), prior)
        residuals = family.residuals(outcome, predictor)
        r = r_factor(design, centres, weights=weights)
        inverse_r = invert(r)
        if iteration == 0:
            weak = weak_columns(r, inverse_r, centres, weights.sum(axis=-1), shares)
            deficient = np.asarray(weak.any(axis=-1))
        active = ~(converged | deficient | separating_step.any(axis=-1))
        if not active.any():
            break
        gradient, pulls = np.zeros_like(centres), _weighted(residuals, prior)
        for rows in row_blocks(design):
            gradient += times(design[..., rows, :].mT - centres[..., None], pulls[..., rows])
        step = np.where(active[..., None], times(inverse_r, times(inverse_r.mT, gradient)), 0)
        change = LinearRule(centres, step, constant_columns).predict(design)
        size = np.abs(change).max(axis=-1)

        # A step that worsens no row's fit, however far it is followed, proves separation.
        harm = np.where(free == 0, np.abs(change), -free * change).max(axis=-1)
        slack = 1e-8 if iteration >= SEPARATION_ITERATIONS else 0
        separated = active & (size > 0.1) & (harm <= slack * size)
        separating_step = np.where(separated[..., None], step, separating_step)

        length = _step_length(family, outcome, predictor, change, prior)
        coefficients = coefficients + length * step
        predictor = predictor + length * change
        small = np.abs(change) <= STEP_TOLERANCE * np.maximum(np.abs(predictor), 1)
        converged = converged | (active & small.all(axis=-1))

    return Regression(
        family=family,
        rule=LinearRule(centres, coefficients, constant_columns),
        inverse_r=inverse_r,
        predictor=predictor,
        residuals=residuals,
        deficient=deficient,
        converged=np.asarray(converged),
        separating_step=separating_step,
        weights=prior,
    )


def _step_length(
    family: Family, outcome: Array, predictor: Array, change: Array, prior: Array | None
) -> Array:
    """The largest of 1, ½, ¼, ... for which the step does not lower the likelihood."""
    length = np.ones((*outcome.shape[:-1], 1))
    # No weight changes by more than e^½ over such a step, so it is sure to be uphill.
    short = np.abs(change).max(axis=-1, keepdims=True) < 0.5
    if short.all():
        return length
    losses = _weighted(family.loss(outcome, predictor), prior)
    bound = losses.sum(-1, keepdims=True) + 1e-12 * np.abs(losses).sum(-1, keepdims=True)
    for _ in range(MAX_HALVINGS):
        losses = _weighted(family.loss(outcome, predictor + length * change), prior)
        worse = ~(short | (losses.sum(axis=-1, keepdims=True) <= bound))
        if not worse.any():
            break
        length[worse] /= 2
    return length
