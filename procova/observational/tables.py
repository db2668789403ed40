"""Tests and intervals for the arms' means and their contrasts, with or without a covariance."""

from typing import Any

import numpy as np

from procova.errors import FitError, OptionError, check_choice, quoted
from procova.estimation.arrays import Array, Codes
from procova.estimation.contrasts import CONTRASTS, LOGGED, Contrast, compare_means
from procova.estimation.inference import Inference, infer, standard_errors
from procova.observational.nuisance import Units


def means_table(means: Array, covariance: Array | None, alpha: float) -> Inference:
    errors = np.zeros(len(means)) if covariance is None else standard_errors(covariance)
    # An arm whose outcome never varies has no standard error, rather than one of 0.
    known = errors > 1e-14 * np.abs(means)
    return infer(means, np.where(known, errors, np.nan), None, alpha=alpha)


def contrast_table(
    units: Units,
    means: Array,
    covariance: Array | None,
    pairs: Codes,
    contrast: Contrast,
    **options: Any,
) -> Inference:
    if not callable(contrast):
        check_choice("contrast", contrast, CONTRASTS)
    if contrast in LOGGED:
        _check_ratio(units, means, str(contrast))
    if covariance is None:
        # Any small covariance will do: only the estimates are kept.
        stand_in = np.eye(len(means)) * (1e-4 * units.outcome.std()) ** 2
        table = compare_means(means, stand_in, pairs, contrast, None, **options)
        return Inference(table.estimate, *np.full((len(table) - 1, len(pairs)), np.nan))
    arm, reference = pairs.T
    variances = covariance[arm, arm] + covariance[reference, reference]
    if not (variances - 2 * covariance[arm, reference] > 1e-14 * variances).all():
        raise FitError(
            "The effect has no sampling variance: the outcome is constant in both arms, or is "
            "predicted exactly. Check how it is coded, and that no covariate was computed from it."
        )
    table = compare_means(means, covariance, pairs, contrast, None, **options)
    if options.get("alternative") != "greater" and not np.isfinite(table.conf_high).all():
        raise FitError(
            "A mean is so near 0, for its standard error, that the ratio has no finite interval. "
            'Use contrast="difference".'
        )
    return table


def _check_ratio(units: Units, means: Array, contrast: str) -> None:
    is_odds = contrast == "odds_ratio"
    if is_odds and not units.binary:
        raise OptionError(
            'contrast="odds_ratio" needs a binary outcome. Use "difference" or "ratio".'
        )
    for level, mean, seen in zip(units.levels, means, units.observed_means, strict=True):
        if units.binary and (seen == 0 or (is_odds and seen == 1)):
            problem = f"arm {quoted(level)} has {'only' if seen else 'no'} events"
        elif not 0 < mean < (1 if is_odds else np.inf):
            problem = f"arm {quoted(level)} has {mean:.4g}"
        else:
            continue
        raise FitError(
            f'contrast="{contrast}" needs means {"between 0 and 1" if is_odds else "above 0"}, '
            f'but {problem}. Use contrast="difference".'
        )
