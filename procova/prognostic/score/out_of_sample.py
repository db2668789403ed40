"""Validate a model: on held-out folds of its own rows, or on new ones."""

from procova.display.progress import progress
from procova.errors import FitError, silenced_warnings
from procova.estimation.arrays import Array
from procova.formula.new_rows import read_new_rows
from procova.formula.screening.screen import screen_values
from procova.formula.sides import total_offset
from procova.formula.table import Frame
from procova.learners.cross_fitting import cross_fit
from procova.prognostic.score.accuracy import Accuracy, assess, check_enough_to_validate
from procova.prognostic.score.first_stage import FirstStage, once_for_each_stage
from procova.prognostic.score.repeats import check_new_controls


@once_for_each_stage
def cross_validate(stage: FirstStage) -> Accuracy:
    """For a score by visit, at the last."""
    stage = stage.at()
    if stage.file:
        if stage.file.accuracy is None:
            raise FitError(
                "This model was saved without validation figures, because it had too few rows "
                "to cross-validate. Pass new controls to validate(frame)."
            )
        return stage.file.accuracy
    return assess(*held_out(stage), stage.target, stage.folds)


@once_for_each_stage
def held_out(stage: FirstStage) -> tuple[Array, Array, Array | None]:
    """Each row's score from a fit without it, its outcome and its offset.

    Levels, knots and imputed values stay as learned: none of them has seen the outcome.
    """
    training, folds = stage.training, stage.folds
    assert training is not None
    check_enough_to_validate(stage.nobs)
    rows = training.source.rows()
    with silenced_warnings():
        features, outcome = stage.design.matrix(rows), stage.target.values(stage.outcome, rows)
        offset = total_offset(stage.offsets, rows)
    with progress("Cross-validating the score") as report:
        scores = cross_fit(
            training.learner,
            features,
            outcome,
            stage.target.family,
            offset,
            in_sample=stage.scorer.predict(features),
            constant_columns=stage.design.constant_columns,
            folds=folds,
            seed=training.seed,
            report=report,
            clusters=training.groups.codes if training.groups else None,
        )
    return scores, outcome, offset


def on_new_rows(stage: FirstStage, frame: Frame) -> Accuracy:
    new = read_new_rows(
        frame,
        [stage.design],
        essential=[*stage.outcome.variables, *stage.offsets],
        covariates=stage.variables,
        missing=stage.missing,
        role="validation",
    )
    rows = new.kept
    check_enough_to_validate(len(rows))
    check_new_controls(stage, new.table)
    scores = stage.scores(rows, new.sample.imputed)
    outcome = stage.target.values(stage.outcome, rows)
    screen_values(new.table, new.sample, stage.outcome, [*stage.variables, *stage.offsets])
    return assess(scores, outcome, total_offset(stage.offsets, rows), stage.target, folds=0)
