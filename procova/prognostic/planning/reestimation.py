"""A plan's assumptions, estimated again from interim data in which the arms are pooled."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from procova.errors import (
    DataError,
    FormulaError,
    OptionError,
    counted,
    listed,
    quoted,
    silenced_warnings,
)
from procova.estimation.arrays import Array
from procova.estimation.decomposition import redundant_columns
from procova.estimation.families import Family
from procova.estimation.regression import fit_regression
from procova.formula.arms import MAX_ARMS, NAMED_LIKE_ARMS
from procova.formula.covariance_term import split_covariance
from procova.formula.design import learn_design
from procova.formula.missing import fill, learn_fills, settle_missing
from procova.formula.nodes import Call, Name, is_call
from procova.formula.outcome import resolve_outcome
from procova.formula.scope import Captures, Scope
from procova.formula.sides import read_right_side, total_offset
from procova.formula.syntax import Formula, parse_formula
from procova.formula.table import Frame, Table
from procova.formula.terms import term_leaves
from procova.formula.variables import Variable
from procova.prognostic.planning.assumptions import Assumptions, assume
from procova.prognostic.planning.history import Figures, read_model
from procova.prognostic.planning.moments import arm_means
from procova.prognostic.score.first_stage import FirstStage
from procova.prognostic.score.targets import TARGETS
from procova.prognostic.trial.scoring import warn_of_another_outcome
from procova.prognostic.trial.specification import check_outcome_is_apart

FEWEST_SPARE_ROWS = 10  # beyond the coefficients


def reassume(
    stated: Assumptions, formula: str, blinded: Frame, model: object, scope: Scope
) -> tuple[Assumptions, int]:
    """The plan's effect and test, with the interim data's figures; and the rows that gave them."""
    parsed = parse_formula(formula)
    right, term = split_covariance(parsed.right)
    stage = _stage(parsed, model, stated.family)
    table, visit = _blinded_table(parsed, blinded), stated.visit
    if visit is None and (term or (stage and stage.by_visit)):
        raise OptionError(
            "This plan is not for one visit of a model by visit. Make it with sample_size(..., "
            "model=, visit=); or give one visit's rows, and a formula and model without visits."
        )
    if visit:
        stage = stage.at(visit.label) if stage else None
        table.require(visit.visits.column)
        if not (at_visit := visit.visits.codes(table) == visit.position).any():
            raise DataError(f"The blinded data has no row for {visit.visits.words(visit.label)}.")
        table = table.where(at_visit)
    figures, rows = _pooled(parsed._replace(right=right), table, stage, stated.family, scope)
    figures = replace(figures, visit=visit)
    # The safety factors stood for a difference from the history, which has now been measured.
    measured = {"sd": None, "correlation": None, "inflation": 1, "deflation": 1}
    control_mean = _control_mean(stated, figures.mean)
    return assume(
        **{**stated.given, **measured, "control_mean": control_mean}, figures=figures
    ), rows


def _stage(formula: Formula, model: object, family: str) -> FirstStage | None:
    calls = [node for node in formula.right.walk() if is_call(node, "prog")]
    if any(call.children for call in calls) or bool(calls) != (model is not None):
        raise FormulaError(
            "To use a score, write prog() with nothing inside, and give its model, as in "
            'plan.reestimate("Y ~ prog()", blinded, model). Without one, write "Y ~ 1".'
        )
    stage = None if model is None else read_model(model)
    if stage and stage.target.name != family:
        raise OptionError(
            f"The model's family is {stage.target.name}, but the plan's is {family}. Give the "
            "model that the trial will be analysed with."
        )
    return stage


def _blinded_table(formula: Formula, blinded: Frame) -> Table:
    table = Table(blinded, "blinded")
    for name in filter(NAMED_LIKE_ARMS.fullmatch, table.names):
        if len(levels := table.few_levels(name, MAX_ARMS) or ()) > 1:
            raise DataError(
                f"Column {quoted(name)} has {listed(levels)}, and looks like the arms. A size "
                "that is chosen with the arms in view does not keep the test's level. Remove the "
                "column, or if it is no arm, rename it."
            )
    # The analysis's own formula will do: an arm that is the same for everyone drops out.
    for leaf in term_leaves(formula.right):
        if (
            isinstance(leaf, Name)
            and leaf.name not in table
            and NAMED_LIKE_ARMS.fullmatch(leaf.name)
        ):
            table = table.adding(leaf.name, pd.Series(np.zeros(len(table))))
    return table


def _pooled(
    formula: Formula, table: Table, stage: FirstStage | None, family: str, scope: Scope
) -> tuple[Figures, int]:
    outcome = resolve_outcome(formula.left, [table], scope)
    if outcome.is_survival != (family == "survival"):
        raise FormulaError(f"The plan's family is {family}, which {outcome.label} is not.")
    score = Variable("prog", Call("prog()", "prog", ()), (), Captures())
    dot = [name for name in table.names if name not in outcome.columns]
    side = read_right_side(
        formula.right, [table], scope, dot, lambda node: score if is_call(node, "prog") else None
    )
    check_outcome_is_apart(outcome, side.terms.columns, "on the right of ~")
    own = [variable for variable in side.terms.variables if variable.columns]
    if stage:
        warn_of_another_outcome(stage, outcome)
        stage.design.check_kinds(table)
    covariates = [*own, *(stage.variables if stage else ())]
    essential = [*outcome.variables, *side.offsets]
    sample = settle_missing(table, essential, covariates, stage.missing if stage else "drop")
    kept = table.where(sample.kept)
    rows = fill(kept, sample.imputed.keys() & side.terms.columns, learn_fills(kept, own))
    with silenced_warnings():  # of the visit, which is the same in every row
        design, values = learn_design(replace(side.terms, intercept=True), rows)
    if stage:
        values[score] = stage.scores(kept, sample.imputed)
    matrix = design.matrix(rows, values)
    matrix = matrix[:, ~redundant_columns(matrix, 1)]
    if len(rows) < (fewest := matrix.shape[1] + FEWEST_SPARE_ROWS):
        raise DataError(
            f"The blinded data has {counted(len(rows), 'complete row')}, and this formula needs "
            f"{fewest}. Wait for more outcomes."
        )
    target = TARGETS[family]
    y, offset = target.values(outcome, rows), total_offset(side.offsets, rows)
    correlation = _correlation(matrix, y, target.family, offset) if matrix.shape[1] > 1 else None
    by_offset = 0.0 if offset is None else _correlation(matrix[:, :1], y, target.family, offset)
    return Figures(family, y.mean(), y.std(ddof=1), correlation, by_offset), len(rows)


def _correlation(matrix: Array, outcome: Array, family: Family, offset: Array | None) -> float:
    """The r for which s²(1 − r²) is the residual variance, or 0 if that is above s²."""
    fit = fit_regression(matrix, outcome, family, offset=offset, constant_columns=1)
    left = (fit.residuals**2).sum() / (len(outcome) - matrix.shape[1]) / outcome.var(ddof=1)
    if not (fit.converged and left > 1e-12):
        raise DataError(
            "The formula predicts the blinded outcomes exactly, or separates their events. Wait "
            "for more outcomes, or use fewer terms."
        )
    return math.sqrt(max(1 - left, 0))


def _control_mean(stated: Assumptions, pooled: float) -> float | None:
    """The control's mean at which the planned effect gives the mean of both arms together."""
    from scipy import optimize

    if stated.family == "survival":
        return None
    contrast = stated.given["contrast"]

    def excess(control: float) -> float:
        means = arm_means(stated.family, contrast, stated.effect, float(control))
        assert means is not None
        return float(np.average(means, weights=[1, stated.ratio])) - pooled

    try:
        if contrast == "odds_ratio":
            return float(optimize.brentq(excess, 1e-9, 1 - 1e-9))
        start = stated.means[0] if stated.means else pooled
        step = 1e-4 * (abs(start) or abs(stated.effect) or 1)
        return float(optimize.newton(excess, start, x1=start + step, tol=1e-6 * step))
    except (ValueError, RuntimeError):
        raise DataError(
            f"The blinded outcomes have a mean of {pooled:.3g}, at which the planned effect, "
            f"{stated.effect:g}, is impossible. Make a new plan with sample_size()."
        ) from None
