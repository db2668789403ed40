"""The mixture likelihood: R_i ~ Σ_a π_a N(G(a) Cφ_i, Σ), with the start a latent class."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from procova.estimation.arrays import Array
from procova.panel.experiment import View

ITERATIONS = 30
# The likelihood barely tells an effect from its negative, so EM starts from each.
FIRST_INTERCEPTS = (0.5, -0.5)
SMOOTHING = 100.0
PRIOR_UNITS = 5.0
# A log weight below this counts as 0: arithmetic on numbers near underflow is very slow.
_NEGLIGIBLE = -200.0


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
    # A unit's mean under a is M_a φ less that averaged over its shares, with M_a = D_a C. Working
    # with the M_a spares an array of units by cohorts by periods.
    loadings, mixes = _factored(view)
    by_share, by_mix = _by_cohort(shares, features), _by_cohort(loadings, features)
    mixed = np.tensordot(mixes, exposure, 1)
    share_gram, share_moments = by_share.T @ by_mix, by_share.T @ residuals
    fixed, penalty = np.hstack([features, residuals, by_mix]), effect_penalty(effects, width)

    coefficients: Array = np.zeros((effects, width))
    coefficients[:, 0] = intercept
    excess = residuals + by_mix @ _stacked(mixed @ coefficients)
    covariance = shrunk(residuals.T @ residuals, units)
    for _ in range(iterations):
        densities = _log_densities(excess, features, exposure @ coefficients, covariance)
        sums = _by_cohort(_posterior(densities + log_prior), features).T @ fixed
        own_grams, moments, cross = np.split(sums, [width, width + periods], axis=1)
        own_grams = own_grams.reshape(cohorts, width, width)
        # G(a) = D_a − Σ_b π_b D_b, so Σ_a w_a G(a)′PG(a) = Σ_ab W_ab D_a′PD_b, with
        # W = diag(w) + H + H′ and H = (π/2 − w)π′.
        weighted = _stacked(np.linalg.inv(covariance) @ exposure)
        own_forms = weighted.reshape(cohorts, effects, periods) @ exposure
        forms = (weighted @ _stacked(mixed).T).reshape(cohorts, effects, -1, effects)
        grams = (share_gram / 2 - cross).reshape(cohorts, width, -1, width)
        half = np.tensordot(forms, grams, ((0, 2), (0, 2))) + np.tensordot(
            own_forms, own_grams / 2, (0, 0)
        )
        half = half.transpose(0, 2, 1, 3).reshape(penalty.shape)
        right = np.tensordot(
            weighted.reshape(cohorts, effects, periods),
            (moments - share_moments).reshape(cohorts, width, periods),
            ((0, 2), (0, 2)),
        )
        coefficients = np.linalg.solve(half + half.T + penalty, right.ravel()).reshape(right.shape)

        paths, averaged = exposure @ coefficients, _stacked(mixed @ coefficients)
        excess = residuals + by_mix @ averaged
        # Σ_ia w_ia (e_i − M_a φ_i)(e_i − M_a φ_i)′, where e is the excess.
        shared = (moments + cross @ averaged - _stacked(paths @ own_grams) / 2).T @ _stacked(paths)
        covariance = shrunk(excess.T @ excess - shared - shared.T, units)

    densities = _log_densities(excess, features, exposure @ coefficients, covariance)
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


def _factored(view: View) -> tuple[Array, Array]:
    """The shares as a product, with as few inner columns as there are different rows of shares."""
    first = np.unique(view.strata, return_index=True)[1]
    distinct, group = np.unique(view.shares[first], axis=0, return_inverse=True)
    if len(distinct) >= distinct.shape[1]:
        return view.shares, np.eye(distinct.shape[1])
    return np.eye(len(distinct))[group.ravel()[view.strata]], distinct


def _stacked(matrices: Array) -> Array:
    """Each matrix transposed, one above the other."""
    return matrices.mT.reshape(-1, matrices.shape[1])


def _posterior(log_weights: Array) -> Array:
    # numpy is several times as quick along the long axis.
    weights = np.ascontiguousarray(log_weights.T)
    weights -= weights.max(axis=0)
    weights[weights < _NEGLIGIBLE] = -np.inf
    np.exp(weights, out=weights)
    return np.asarray((weights / weights.sum(axis=0)).T)


def _by_cohort(weights: Array, features: Array) -> Array:
    return np.asarray(np.einsum("ia,ij->iaj", weights, features).reshape(len(features), -1))


def _log_densities(excess: Array, features: Array, paths: Array, covariance: Array) -> Array:
    """log N(e_i; M_a φ_i, Σ), for each unit i and cohort a."""
    root = np.linalg.cholesky(covariance)
    whitening = linalg.lapack.dtrtri(root, lower=1)[0]
    white, paths = excess @ whitening.T, whitening @ paths
    slopes = np.hstack([_stacked(paths), -_stacked(paths.mT @ paths) / 2])
    linear = (np.hstack([white, features]) @ slopes.T).reshape(len(white), len(paths), -1)
    constant = np.log(np.diag(root)).sum() + len(root) / 2 * np.log(2 * np.pi)
    own = np.vecdot(white, white)[:, None] / 2 + constant
    return np.asarray(np.einsum("iaj,ij->ia", linear, features) - own)


def _own_effects(
    residuals: Array, exposure: Array, shares: Array, weights: Array, covariance: Array
) -> Array:
    """One more M-step, for each unit alone. Unlike Cφ, it can show a step in a covariate."""
    exposed = exposure.sum(axis=-1)
    weighted = np.linalg.solve(covariance, exposed.T).T
    forms = weighted @ exposed.T
    information = weights @ np.diag(forms) - np.vecdot(2 * weights - shares, shares @ forms)
    scores = np.vecdot((weights - shares) @ weighted, residuals)
    return np.asarray(scores / np.maximum(information, 1e-9))
