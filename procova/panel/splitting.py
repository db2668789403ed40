"""The baseline that learns the effects from half the units' starts, and tests on the others."""

import numpy as np

from procova.estimation.arrays import Array, Mask
from procova.estimation.row_order import order_by_covariates
from procova.estimation.scaling import root_mean_square
from procova.panel.effect_model import EffectFit, Settings
from procova.panel.experiment import View


def training_half(features: Array, fixed_outcomes: Array, random: np.random.Generator) -> Mask:
    """`fixed_outcomes`, which no shuffle changes, order the units whose covariates tie.

    Labels come last, because they may have been given after the starts were known.
    """
    order = order_by_covariates(features, *fixed_outcomes.T)
    training = np.zeros(len(order), dtype=bool)
    training[random.permutation(order)[: len(order) // 2]] = True
    return training


def fit_split(view: View, training: Mask, settings: Settings) -> EffectFit:
    """`view` must show the `training` units in full."""
    regressor, features = settings.regressor, view.features
    shown = view.shown_periods
    residuals = np.empty_like(view.outcomes)
    residuals[:, shown] = regressor.residuals(features, view.outcomes[:, shown], view.strata)
    if not shown.all():
        later = view.outcomes[:, ~shown]
        residuals[:, ~shown] = later - regressor.predict(features, later, training)
    scale = root_mean_square(residuals[:, shown])
    residuals /= scale

    # m_tl/π + Σ_j m_tj/(1 − π_≤t) is the regression of one inverse-weighted contrast.
    targets, lags = [], []
    for each in view.schedule.comparisons():
        treated, controls = view.shares[:, each.cohort], view.shares @ each.controls
        if (both := (treated > 0) & (controls > 0)).any():
            weights = np.zeros(len(both))
            weights[both] = (view.cohorts[both] == each.cohort) / treated[both]
            weights[both] -= each.controls[view.cohorts[both]] / controls[both]
            targets.append(np.where(training, weights * residuals[:, each.period], 0))
            lags.append(each.lag)
    learned = regressor.predict(features, np.column_stack(targets), training)
    averaging = np.eye(view.schedule.lag_count)[lags]
    if settings.constant:
        averaging = np.ones_like(averaging)
    effects = learned @ (averaging / np.maximum(averaging.sum(axis=0), 1))
    return EffectFit(scale, residuals, effects[None], effects.mean(axis=1))
