"""The mixture for one comparison, fitted to a masked view: Y_i ~ N(Bφ_i + D(A_i) Cφ_i, Σ).

Units with a known start show every period. The shuffled units show only some, and for them the
latent class is "in the cohort" or "not yet treated".
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from procova.estimation.arrays import Array, Mask
from procova.estimation.scaling import root_mean_square
from procova.panel.experiment import View
from procova.panel.mixture import FIRST_INTERCEPTS, effect_penalty, shrunk
from procova.panel.regressions import Regressor
from procova.panel.schedule import Comparison

ITERATIONS = 15
# Without it, the mean of a period that nobody shows untreated is not determined.
MEAN_PENALTY = 1e-6
# With fewer treated units whose start is known, nothing tells the sign, and both are tried.
FEWEST_WITNESSES = 10


@dataclass(frozen=True)
class MaskedFit:
    """For each shuffled unit, in the comparison's period."""

    log_ratios: Array  # candidates by units: of being in the cohort, against being untreated
    effects: Array
    excess: Array  # the outcome less its untreated mean


def fit_masked(
    view: View, comparison: Comparison, chances: Array, regressor: Regressor, constant: bool
) -> MaskedFit:
    """`chances` is each shuffled unit's chance of being in the cohort."""
    shown = view.shown_periods
    # Taking out a fit of each period first makes the scale that of the noise.
    outcomes = np.zeros_like(view.outcomes)
    one_stratum = np.zeros(len(outcomes), dtype=np.intp)
    outcomes[:, shown] = regressor.residuals(view.features, view.outcomes[:, shown], one_stratum)
    if view.known.any() and not shown.all():
        later, features = view.outcomes[np.ix_(view.known, ~shown)], view.features[view.known]
        linear = Regressor("linear")  # these units may be too few for a learner
        outcomes[np.ix_(view.known, ~shown)] = later - linear.predict(features, later)
    scale = root_mean_square(outcomes[:, shown])
    model = _Model(view, comparison, outcomes / scale, shown, constant)

    exposed = (view.schedule.lags[view.cohorts[view.known]] >= 0).any(axis=1)
    log_odds = special.logit(chances)
    if np.count_nonzero(exposed) >= FEWEST_WITNESSES:
        log_ratios, effects, excess = model.run(log_odds, 0.0)
        return MaskedFit(log_ratios[None], scale * effects, scale * excess)
    fitted = [model.run(log_odds, intercept)[0] for intercept in FIRST_INTERCEPTS]
    own = model.outcomes[:, shown]
    plain = own @ np.linalg.inv(shrunk(own.T @ own, len(own)))[-1]
    return MaskedFit(np.array([*fitted, plain, -plain]), np.zeros(len(own)), scale * own[:, -1])


class _Model:
    """The two M-steps. The comparison's period is the last of those `shown`."""

    def __init__(
        self, view: View, comparison: Comparison, outcomes: Array, shown: Mask, constant: bool
    ) -> None:
        exposure = view.schedule.exposure(constant)
        _, periods, effects = exposure.shape
        known, width = view.known, view.features.shape[1]
        self.shown, self.effect = shown, periods + (0 if constant else comparison.lag)
        self.block = np.ix_(shown, shown)
        self.features, self.outcomes = view.features[~known], outcomes[~known]
        cohorts = np.unique(view.cohorts[known])
        members = [view.cohorts == cohort for cohort in cohorts]
        groups = [(view.features[rows], outcomes[rows]) for rows in members]
        self.known_squares = outcomes[known].T @ outcomes[known]
        self.known_count = int(known.sum())

        # A class for each known cohort, then the two latent ones. Its mean is Z [B; C] φ.
        paths = [*exposure[cohorts], exposure[comparison.cohort], np.zeros_like(exposure[0])]
        self.designs = np.array([np.hstack([np.eye(periods), path]) for path in paths])
        everyone = [*groups, *[(self.features, self.outcomes)] * 2]
        self.grams = np.array([x.T @ x for x, _ in everyone])
        self.moments = np.array([y.T @ x for x, y in everyone])
        self.totals = self.grams[-1].copy(), self.moments[-1].copy()
        self.penalty = linalg.block_diag(
            MEAN_PENALTY * np.eye(periods * width), effect_penalty(effects, width)
        )

    def run(self, log_odds: Array, intercept: float) -> tuple[Array, Array, Array]:
        """EM from the classes' chances under an effect of `intercept`."""
        covariance: Array = np.eye(len(self.shown))
        log_ratios = intercept * self.outcomes[:, self.shown][:, -1]
        for _ in range(ITERATIONS + 1):
            weights = special.expit(log_odds + log_ratios)
            coefficients = self.coefficients(weights, covariance)
            excess, effects = self.shuffled_errors(coefficients)
            covariance = self.covariance(coefficients, excess, effects, weights)
            precision = np.linalg.inv(covariance[self.block])[-1]
            log_ratios = effects * (excess @ precision) - precision[-1] * effects**2 / 2
        return log_ratios, effects, excess[:, -1]

    def coefficients(self, weights: Array, covariance: Array) -> Array:
        """[B; C] by penalized generalized least squares."""
        weighted = weights[:, None] * self.features
        self.grams[-2], self.moments[-2] = weighted.T @ self.features, self.outcomes.T @ weighted
        self.grams[-1] = self.totals[0] - self.grams[-2]
        self.moments[-1] = self.totals[1] - self.moments[-2]
        block = self.block
        precisions = np.zeros((len(self.designs), *covariance.shape))
        precisions[:-2] = np.linalg.inv(covariance)
        precisions[-2][block] = precisions[-1][block] = np.linalg.inv(covariance[block])
        left = self.designs.mT @ precisions
        normal = np.tensordot(left @ self.designs, self.grams, (0, 0)).swapaxes(1, 2)
        right = (left @ self.moments).sum(axis=0)
        solution = np.linalg.solve(normal.reshape(self.penalty.shape) + self.penalty, right.ravel())
        return np.asarray(solution.reshape(right.shape))

    def shuffled_errors(self, coefficients: Array) -> tuple[Array, Array]:
        """The shown outcomes less their untreated means, and the effects at the tested lag."""
        means = self.features @ coefficients[: len(self.shown)].T
        return (self.outcomes - means)[:, self.shown], self.features @ coefficients[self.effect]

    def covariance(
        self, coefficients: Array, excess: Array, effects: Array, weights: Array
    ) -> Array:
        """Everyone informs the shown periods, and the known units the rest given those."""
        shown, block = self.shown, self.block
        means = self.designs[:-2] @ coefficients
        cross = ((self.moments[:-2] - means @ self.grams[:-2] / 2) @ means.mT).sum(axis=0)
        scatter = self.known_squares - cross - cross.T
        errors = excess.copy()
        errors[:, -1] -= weights * effects
        latent = errors.T @ errors
        latent[-1, -1] += (weights * (1 - weights)) @ effects**2
        pooled = shrunk(scatter[block] + latent, self.known_count + len(errors))
        known = shrunk(scatter, self.known_count)
        slopes = np.linalg.solve(known[block], known[shown])
        return np.asarray(known + slopes.T @ (pooled - known[block]) @ slopes)
