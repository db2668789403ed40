"""Validate a model: on held-out folds of its own rows, or on new ones."""

from procova.display.progress import progress
from procova.errors import FitError, silenced_warnings
from procova.estimation.families import FAMILIES, GAUSSIAN
from procova.formula.missing import settle_missing
from procova.formula.sides import total_offset
from procova.formula.table import Frame, Table
from procova.learners.cross_fitting import cross_fit
from procova.prognostic.historical import check_new_controls
from procova.prognostic.history import Record
from procova.prognostic.model import PrognosticModel
from procova.prognostic.validation import Validation, assess, check_enough_to_validate

LINEAR_FOLDS, LEARNER_FOLDS = 10, 5


def cross_validate(model: PrognosticModel) -> Validation:
    """Levels, knots and imputed values stay as learned: none of them has seen the outcome."""
    history = model._history
    if isinstance(history, Record):
        if history.validation is None:
            raise FitError(
                "This model was saved without validation figures, because it had too few rows "
                "to cross-validate. Pass new controls to validate(frame)."
            )
        return history.validation
    check_enough_to_validate(model.nobs)
    rows = history.source.rows()
    with silenced_warnings():
        features, outcome = model._design.matrix(rows), model._outcome.target(rows, model.family)
        offset = total_offset(model._offsets, rows)
    folds = LINEAR_FOLDS if model.learner == "linear" else LEARNER_FOLDS
    with progress("Cross-validating the score") as report:
        scores = cross_fit(
            history.learner,
            features,
            outcome,
            FAMILIES.get(model.family, GAUSSIAN),
            offset,
            in_sample=model._scorer.predict(features),
            constant_columns=model._design.constant_columns,
            folds=folds,
            seed=history.seed,
            report=report,
        )
    return assess(scores, outcome, offset, model.family, folds)


def on_new_rows(model: PrognosticModel, frame: Frame) -> Validation:
    table = Table(frame, "validation")
    model._design.check_kinds(table)
    essential = [*model._outcome.variables, *model._offsets]
    sample = settle_missing(table, essential, model._variables, model._missing)
    rows = table.where(sample.kept)
    check_enough_to_validate(len(rows))
    check_new_controls(model, table)
    scores = model._scorer.predict(model._matrix(rows, sample.imputed))
    outcome = model._outcome.target(rows, model.family)
    return assess(scores, outcome, total_offset(model._offsets, rows), model.family, folds=0)
