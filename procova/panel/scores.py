"""Each statistic as a table: what a shuffled unit adds to it under each label it could get."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from procova.estimation.arrays import Array, Mask
from procova.panel.effect_model import EffectFit
from procova.panel.experiment import View
from procova.panel.mixture import FIRST_INTERCEPTS, plain_scores
from procova.panel.schedule import Comparison, mean_effects

Statistic = Literal["likelihood", "aipw", "dm", "cdm", "split"]
STATISTICS: tuple[Statistic, ...] = get_args(Statistic)
# A larger value of these is evidence of an effect of either sign.
RIGHT_TAILED = ("likelihood", "split")
# In standard deviations. It keeps the fitted models' power where they are right.
PLAIN_HANDICAP = 1.0


def handicaps(candidates: int) -> Array:
    """The fits from EM come first among the candidates, and any others are plain scores."""
    return np.where(np.arange(candidates) < len(FIRST_INTERCEPTS), 0.0, PLAIN_HANDICAP)


def excess_outcomes(view: View, fit: EffectFit) -> Array:
    """Y − μ0 = R + δ, for each candidate."""
    exposure = view.schedule.exposure()
    return np.array([fit.residuals + mean_effects(exposure, view.shares, e) for e in fit.effects])


def likelihood_scores(excess: Array, effects: Array) -> Array:
    """The log ratio of N(τ, 1) to N(0, 1)."""
    return effects * excess - effects**2 / 2


def contrast_scores(
    values: Array, effects: Array | float, treated: Array, controls: Array
) -> Array | None:
    """The AIPW scores as a control, as treated and as neither; None with no comparison to make.

    `treated` and `controls` are shares of the unit's stratum. With no effects, the scores add up
    to the difference in means, averaged over the strata that have both groups.
    """
    both = (treated > 0) & (controls > 0)
    if not both.any():
        return None
    as_control = -values / np.where(both, controls, 1)
    as_treated = (values - effects) / np.where(both, treated, 1)
    scores = np.array([as_control, as_treated, np.zeros(len(both))]) + effects
    return np.asarray(scores * both / np.count_nonzero(both))


def global_likelihood(view: View, fit: EffectFit, rows: Mask) -> Array:
    """Candidates by `rows` by cohorts."""
    if fit.log_densities is not None:
        return np.concatenate([fit.log_densities, plain_scores(view, fit.residuals)])[:, rows]
    excess, effects = excess_outcomes(view, fit)[:, rows], fit.effects[:, rows]
    tables = np.zeros((*effects.shape[:2], len(view.schedule.starts)))
    comparisons = view.schedule.comparisons()
    for each, weight in zip(comparisons, _weights(comparisons), strict=True):
        scores = likelihood_scores(excess[..., each.period], effects[..., each.lag])
        tables[..., each.cohort] += weight * scores
    return tables


def global_contrast(
    view: View, values: Array, effects: Array | None, shares: Array, seen: Mask
) -> Array:
    """One table for all comparisons. The arrays have a row for each shuffled unit."""
    present = shares > 0
    comparisons = [
        each
        for each in view.schedule.comparisons()
        if (present[:, each.cohort] & present[:, each.controls].any(axis=1)).any()
    ]
    table = np.zeros(shares.shape)
    for each, weight in zip(comparisons, _weights(comparisons), strict=True):
        scores = contrast_scores(
            values[:, each.period],
            0.0 if effects is None else effects[:, each.lag],
            shares[:, each.cohort],
            shares @ each.controls,
        )
        assert scores is not None
        roles = np.where(each.controls, 0, 2)
        roles[each.cohort] = 1
        table += weight * (scores * seen[:, each.period])[roles].T
    return table[None]


def _weights(comparisons: Sequence[Comparison]) -> list[float]:
    """The mean over starts, then over lags."""
    counts = Counter(each.lag for each in comparisons)
    return [1 / (counts[each.lag] * len(counts)) for each in comparisons]
