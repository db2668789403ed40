"""Predict each row with a model that was learned without it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from procova.errors import FitError
from procova.estimation.arrays import Array, Codes
from procova.estimation.decomposition import redundant_columns
from procova.estimation.families import Family
from procova.estimation.regression import fit_regression
from procova.estimation.row_order import order_by_score
from procova.learners.base import Report
from procova.learners.folds import folds_by_outcome
from procova.learners.scores import learn_score
from procova.workers import in_parallel

FoldModel = Callable[[Codes, Codes], Array]
"""Learns from the first rows and predicts the second, which make the last axis of its result."""


def out_of_fold(model: FoldModel, folds: Codes, *, n_jobs: int = 1, report: Report) -> Array:
    """Each row's predictions from the `model` of the other folds. The rows are the last axis."""
    present = np.flatnonzero(np.bincount(folds)).tolist()
    predictions = np.empty(0)
    for done, part in enumerate(in_parallel(partial(_hold_out, model, folds), present, n_jobs)):
        if not done:
            predictions = np.empty((*part.shape[:-1], len(folds)))
        predictions[..., np.flatnonzero(folds == present[done])] = part
        report(done + 1, len(present))
    return predictions


def _hold_out(model: FoldModel, folds: Codes, fold: int) -> Array:
    return model(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold))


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
    clusters: Codes | None = None,
) -> Array:
    """Out-of-sample scores, on the link scale.

    Ties in the outcome are ordered by the `in_sample` score, so that the folds depend on neither
    row order, units nor labels.
    """

    def score(training: Codes, held_out: Codes) -> Array:
        x, y, new = features[training], outcome[training], features[held_out]
        known = None if offset is None else offset[training]
        if isinstance(learner, str) and learner == "linear":
            return _linear(x, y, family, known, constant_columns, new)
        own = None if clusters is None else clusters[training]
        return learn_score(learner, x, y, family, known, seed, clusters=own).predict(new)

    order = order_by_score(outcome, in_sample, offset)
    dealt = folds_by_outcome(outcome, order, folds, seed, clusters)
    return out_of_fold(score, dealt, report=report)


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
