"""The mixture likelihood: R_i ~ Σ_a π_a N(G(a) Cφ_i, Σ), with the start a latent class."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from procova.estimation.arrays import Array
from procova.panel.experiment import View
from procova.panel.schedule import centred_paths

ITERATIONS = 30
# The likelihood barely tells an effect from its negative, so EM starts from each.
FIRST_INTERCEPTS = (0.5, -0.5)
SMOOTHING = 100.0
PRIOR_UNITS = 5.0


@dataclass(frozen=True)
class Mixture:
    """One run of EM, on the scale of the residuals that it was given."""

    effects: Array  # units by effects
    log_densities: Array  # units by cohorts
    log_likelihood: float
    own_effects: Array  # a constant effect for each unit, from its own outcomes


def effect_penalty(effects: int, features: int) -> Array:
    """The Hessian of ½(|C|² + 100 Σ_l |C_{l+1} − C_l|²), with C flattened by rows."""
    steps = np.diff(np.eye(effects), axis=0)
    return np.kron(np.eye(effects) + SMOOTHING * steps.T @ steps, np.eye(features))


def shrunk(scatter: Array, units: float) -> Array:
    """A covariance, drawn toward I so that it is never singular."""
    return (scatter + PRIOR_UNITS * np.eye(len(scatter))) / (units + PRIOR_UNITS)


def fit_mixture(
    view: View, residuals: Array, exposure: Array, intercept: float, iterations: int = ITERATIONS
) -> Mixture:
    """`residuals` have a standard deviation of 1."""
    features, shares = view.features, view.shares
    (units, width), (cohorts, periods, effects) = features.shape, exposure.shape
    prior = np.where(view.known[:, None], np.eye(cohorts)[view.cohorts], shares)
    with np.errstate(divide="ignore"):
        log_prior = np.log(prior)
    by_share = _by_cohort(shares, features)
    share_gram, penalty = by_share.T @ by_share, effect_penalty(effects, width)
    stacked, each = exposure.transpose(1, 0, 2).reshape(periods, -1), np.arange(cohorts)

    coefficients: Array = np.zeros((effects, width))
    coefficients[:, 0] = intercept
    errors = residuals[:, None] - centred_paths(exposure, shares, features @ coefficients.T)
    covariance = shrunk(residuals.T @ residuals, units)
    for _ in range(iterations):
        weights = _posterior(_log_densities(errors, covariance) + log_prior)
        # G(a) = D_a − Σ_b π_b D_b, so Σ_a w_a G(a)′PG(a) = Σ_ab W_ab D_a′PD_b, with
        # W = diag(w) − wπ′ − πw′ + ππ′.
        by_weight = _by_cohort(weights, features)
        cross = by_weight.T @ by_share
        grams = (share_gram - cross - cross.T).reshape(cohorts, width, cohorts, width)
        grams[each, :, each] += (by_weight.T @ features).reshape(cohorts, width, width)
        weighted = np.linalg.solve(covariance, stacked)
        forms = (stacked.T @ weighted).reshape(cohorts, effects, cohorts, effects)
        normal = np.tensordot(forms, grams, ((0, 2), (0, 2))).transpose(0, 2, 1, 3)
        moments = (residuals.T @ (by_weight - by_share)).reshape(-1, width)
        right = weighted.reshape(-1, effects).T @ moments
        solution = np.linalg.solve(normal.reshape(penalty.shape) + penalty, right.ravel())
        coefficients = solution.reshape(effects, width)

        errors = residuals[:, None] - centred_paths(exposure, shares, features @ coefficients.T)
        flat = errors.reshape(-1, periods)
        covariance = shrunk((flat * weights.reshape(-1, 1)).T @ flat, units)

    densities = _log_densities(errors, covariance)
    weights = _posterior(densities + log_prior)
    return Mixture(
        features @ coefficients.T,
        densities,
        float(special.logsumexp(densities + log_prior, axis=1).sum()),
        _own_effects(residuals, exposure, shares, weights, covariance),
    )


def plain_scores(view: View, residuals: Array) -> Array:
    """± the scores at zero for a flat effect and for a rising one: four tables of units by cohorts.

    Blind to the starts, EM can take a delayed effect for a later start, or chase outliers. These
    need no fit, and keep the test's power then.
    """
    whitened = residuals @ np.linalg.inv(shrunk(residuals.T @ residuals, len(residuals)))
    lags = view.schedule.lags
    tables = np.array([whitened @ (lags >= 0).T, whitened @ np.maximum(lags, 0).T])
    return np.concatenate([tables, -tables])


def _posterior(log_weights: Array) -> Array:
    # numpy is several times as quick along the long axis.
    weights = np.ascontiguousarray(log_weights.T)
    weights = np.exp(weights - weights.max(axis=0))
    return np.asarray((weights / weights.sum(axis=0)).T)


def _by_cohort(weights: Array, features: Array) -> Array:
    return np.asarray(np.einsum("ia,ij->iaj", weights, features).reshape(len(features), -1))


def _log_densities(errors: Array, covariance: Array) -> Array:
    root = np.linalg.cholesky(covariance)
    white = errors.reshape(-1, len(root)) @ linalg.lapack.dtrtri(root, lower=1)[0].T
    constant = np.log(np.diag(root)).sum() + len(root) / 2 * np.log(2 * np.pi)
    return np.asarray(-np.einsum("it,it->i", white, white).reshape(errors.shape[:2]) / 2 - constant)


def _own_effects(
    residuals: Array, exposure: Array, shares: Array, weights: Array, covariance: Array
) -> Array:
    """One more M-step, for each unit alone. Unlike Cφ, it can show a step in a covariate."""
    paths = centred_paths(exposure, shares, np.ones((len(shares), exposure.shape[-1])))
    weighted = weights[..., None] * paths @ np.linalg.inv(covariance)
    information = np.einsum("iat,iat->i", weighted, paths)
    return np.asarray(np.vecdot(weighted.sum(axis=1), residuals) / np.maximum(information, 1e-9))
