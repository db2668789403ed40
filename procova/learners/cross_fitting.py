"""Score each row with a model that was learned without it."""

from typing import Any

import numpy as np

from procova.errors import FitError
from procova.estimation.arrays import Array
from procova.estimation.decomposition import redundant_columns
from procova.estimation.families import Family
from procova.estimation.regression import fit_regression
from procova.learners.base import Report
from procova.learners.scores import learn_score
from procova.learners.stacking import balanced_folds


def cross_fit(
    learner: Any,
    features: Array,
    outcome: Array,
    family: Family,
    offset: Array | None,
    *,
    in_sample: Array,
    constant_columns: int,
    folds: int,
    seed: int,
    report: Report,
) -> Array:
    """Out-of-sample scores, on the link scale.

    Ties in the outcome are ordered by the `in_sample` score, so that the folds depend on neither
    row order, units nor labels.
    """
    ties = np.round((in_sample - in_sample.mean()) / (np.ptp(in_sample) or 1), 9)
    order = np.lexsort((np.zeros_like(ties) if offset is None else offset, ties, outcome))
    fold_of_row = np.empty(len(outcome), dtype=np.intp)
    fold_of_row[order] = balanced_folds(outcome[order], seed, folds)
    scores = np.empty(len(outcome))
    for fold in range(folds):
        held_out = fold_of_row == fold
        x, y = features[~held_out], outcome[~held_out]
        known = None if offset is None else offset[~held_out]
        if isinstance(learner, str) and learner == "linear":
            scores[held_out] = _linear(x, y, family, known, constant_columns, features[held_out])
        else:
            fitted = learn_score(learner, x, y, family, known, seed)
            scores[held_out] = fitted.predict(features[held_out])
        report(fold + 1, folds)
    return scores


def _linear(
    x: Array, y: Array, family: Family, offset: Array | None, constant_columns: int, new: Array
) -> Array:
    if len(x) <= x.shape[1]:
        raise FitError(
            "With a fold held out, the model has fewer rows than coefficients, so it cannot be "
            "cross-validated. Use fewer covariates, or more rows."
        )
    fit = fit_regression(x, y, family, offset=offset, constant_columns=constant_columns)
    if fit.deficient:  # a rare level is all in the fold
        kept = ~redundant_columns(x, constant_columns)
        constant = int(kept[:constant_columns].sum())
        fit = fit_regression(x[:, kept], y, family, offset=offset, constant_columns=constant)
        new = new[:, kept]
    scores = fit.rule.predict(new)
    if fit.converged:
        return scores
    # Separation makes some scores infinite: hold them at half an event from certainty.
    edge = np.log(2 * len(y))
    middle = 0 if offset is None else -offset.mean()
    return np.asarray(np.clip(scores, middle - edge, middle + edge + np.log(max(y.max(), 1))))
