"""Learn a prognostic score on historical controls."""

from dataclasses import replace
from typing import Any

import numpy as np

from procova.display.progress import progress
from procova.errors import FormulaError, OptionError, check_choice, recording_warnings, warn
from procova.estimation.arrays import Array, Seed, check_seed, generator
from procova.estimation.decomposition import redundant_columns
from procova.estimation.families import FAMILIES, Family
from procova.estimation.regression import fit_regression
from procova.formula.arms import MAX_ARMS
from procova.formula.design import Design, Values, learn_design, pooled_error
from procova.formula.missing import MISSING_MODES, Source, fill, learn_fills, settle_missing
from procova.formula.nodes import Dot
from procova.formula.outcome import Outcome, resolve_outcome
from procova.formula.scope import caller_scope
from procova.formula.sides import RightSide, read_right_side, total_offset
from procova.formula.syntax import parse_formula
from procova.formula.table import Frame, Table
from procova.formula.terms import term_leaves
from procova.formula.variables import columns_of
from procova.learners.estimators import check_learner, learner_name, unfitted_copy
from procova.learners.scores import learn_score
from procova.prognostic.fitting import (
    check_converged,
    check_enough_rows,
    check_representable,
    rounding_error,
    warn_redundant,
)
from procova.prognostic.history import Rows
from procova.prognostic.model import LinearScore, PrognosticModel, Scorer
from procova.prognostic.specification import check_outcome_is_apart


def prognostic_model(
    formula: str,
    historical: Frame,
    *,
    family: str = "gaussian",
    learner: Any = "linear",
    missing: str = "drop",
    seed: Seed = 0,
) -> PrognosticModel:
    """Fit the first stage alone, to inspect it or to reuse it in several analyses.

    Args:
        formula: The outcome and its predictors, such as `"Y ~ W1 + W2"`.
        historical: Control participants, as a frame or a file.
        family: `"gaussian"`, `"binomial"` or `"poisson"`.
        learner: `"linear"`, `"ridge"`, `"lasso"`, `"forest"`, `"boosting"`, `"super"`, or a
            scikit-learn estimator.
        missing: `"drop"`, `"raise"` or `"impute"`.
        seed: Makes a random learner repeatable.

    Returns:
        A model for `procova("Y ~ A + prog()", trial, model)`.
    """
    scope = caller_scope()
    check_first_stage_options(family, learner, missing, seed)
    parsed = parse_formula(formula)
    table = Table(historical, "historical")
    with recording_warnings() as warned:
        outcome = resolve_outcome(parsed.left, [table], scope)
        others = [name for name in table.names if name not in outcome.columns]
        levels = {name: table.few_levels(name, MAX_ARMS) or () for name in others}
        # A constant column is usually the arm, which a model must not carry to the trial.
        constant = [n for n in others if len(levels[n]) == 1 and not table.missing(n).any()]
        dot = [name for name in others if name not in constant]
        if constant and any(isinstance(leaf, Dot) for leaf in term_leaves(parsed.right)):
            named = {node.text for node in parsed.right.walk()}
            if unnamed := [name for name in constant if name not in named]:
                warn_redundant(unnamed, table.role)
        side = read_right_side(parsed.right, [table], scope, dot)
        check_outcome_is_apart(outcome, side.terms.columns, "among its own predictors")
        model = fit_first_stage(
            parsed.text, outcome, side, table, family, learner, missing, seed, warned
        )
    assert isinstance(model._history, Rows)
    return replace(model, _history=replace(model._history, other_levels=levels))


def check_first_stage_options(family: str, learner: Any, missing: str, seed: Seed) -> None:
    check_choice("family", family, FAMILIES)
    check_choice("missing", missing, MISSING_MODES)
    advice = 'Pass a regressor, or for a 0/1 outcome family="binomial".'
    check_learner(learner, for_classes=None if family == "binomial" else False, advice=advice)
    check_seed(seed)


def check_survival_options(family: str, has_offset: bool) -> None:
    if family != "gaussian":
        raise OptionError(f'family="{family}" does not apply to a Surv outcome. Leave it out.')
    if has_offset:
        raise FormulaError("An offset does not apply to a Surv outcome. Remove it.")


def fit_first_stage(
    formula: str,
    outcome: Outcome,
    side: RightSide,
    table: Table,
    family: str,
    learner: Any,
    missing: str,
    seed: Seed,
    warned: list[str],
) -> PrognosticModel:
    """`warned` is the list in which the caller is recording warnings."""
    terms = side.terms
    if not terms.terms:
        raise FormulaError(
            "The score has no covariates, so it would be constant. Name some that both data "
            "sets have, as in prog(age + baseline)."
        )
    if outcome.is_survival:
        check_survival_options(family, bool(side.offsets))
    essential = [*outcome.variables, *side.offsets]
    sample = settle_missing(table, essential, terms.variables, missing)
    fills = learn_fills(table, terms.variables)
    rows = fill(table.where(sample.kept), sample.imputed, fills)
    response = outcome.target(rows, family)
    offset = total_offset(side.offsets, rows)

    is_linear = isinstance(learner, str) and learner == "linear"
    design, values = learn_design(
        terms, rows, every_level=isinstance(learner, str) and not is_linear
    )
    for variable in terms.variables:
        if variable in design.pooled:
            raise pooled_error(variable)
    if not design.constant_columns:
        raise FormulaError("The score's model needs an intercept. Remove its '- 1' or '0 +'.")
    scorer: Scorer
    state = int(generator(seed).integers(2**31))
    if is_linear:
        design, scorer = _fit_linear(design, values, rows, response, FAMILIES[family], offset)
    else:
        if terms.intercept:
            design = design.without(np.arange(design.size) == 0)
        with progress("Learning the score") as report:
            scorer = learn_score(
                learner,
                design.matrix(rows, values),
                response,
                FAMILIES[family],
                offset,
                state,
                report,
            )
    used = columns_of([*essential, *terms.variables])
    return PrognosticModel(
        formula=formula,
        family="survival" if outcome.is_survival else family,
        learner=learner_name(learner),
        nobs=len(rows),
        _design=design,
        _scorer=scorer,
        _outcome=outcome,
        _side=side,
        _history=Rows(Source(table.snapshot(used), sample, fills), unfitted_copy(learner), state),
        _fills=fills,
        _dropped={name: len(positions) for name, positions in sample.dropped.items()},
        _imputed={name: len(positions) for name, positions in sample.imputed.items()},
        _missing=missing,
        _spread=float(np.abs(response - response.mean()).mean()) if family == "gaussian" else 1.0,
        _warnings=tuple(warned),
    )


def _fit_linear(
    design: Design,
    values: Values,
    table: Table,
    response: Array,
    family: Family,
    offset: Array | None,
) -> tuple[Design, LinearScore]:
    check_enough_rows(design, table)
    matrix = design.matrix(table, values)
    constant = design.constant_columns
    shares = design.informative_shares()
    fit = fit_regression(
        matrix, response, family, offset=offset, constant_columns=constant, shares=shares
    )
    if fit.deficient and (redundant := redundant_columns(matrix, constant, shares)).any():
        check_representable(table.role, fit.rule.centres)
        warn_redundant([design.names[i] for i in np.flatnonzero(redundant)], table.role)
        del matrix, fit
        return _fit_linear(design.without(redundant), values, table, response, family, offset)
    check_converged(fit, matrix, design.names, table.role)
    with np.errstate(all="ignore"):
        score = LinearScore(fit.rule, fit.covariance_root(matrix))
        estimates = score.estimates
        check_representable(table.role, estimates.values, estimates.fixed)
        # A variance that underflows to 0 from a root that is not 0 would pass for certainty.
        uncertain = fit.rule.uncentre(score.root).any(axis=1)
        check_representable(table.role, 1 / np.diag(estimates.fixed)[uncertain])
    if np.abs(fit.residuals).max() <= rounding_error(response):
        warn(
            "The score fits the historical outcome exactly. Check that none of its covariates "
            "was computed from the outcome."
        )
    return design, score
