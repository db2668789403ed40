"""procova(): from a formula and frames to a result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from procova.display.calls import changed_arguments
from procova.errors import (
    DataError,
    FitError,
    FormulaError,
    OptionError,
    check_choice,
    check_column_name,
    counted,
    quoted,
    recording_warnings,
    warn,
)
from procova.estimation.arrays import Array, Seed
from procova.estimation.second_stage import HC_TYPES
from procova.formula.missing import Source, fill, learn_fills, settle_missing
from procova.formula.nodes import Name
from procova.formula.outcome import resolve_outcome
from procova.formula.scope import Scope, caller_scope
from procova.formula.sides import read_right_side
from procova.formula.syntax import parse_formula
from procova.formula.table import Frame, Table, strata_names
from procova.formula.terms import as_summand
from procova.formula.text_checks import check_same_kind
from procova.formula.variables import columns_of
from procova.learners.estimators import learner_name
from procova.prognostic.coefficients import COV_TYPES
from procova.prognostic.first_stage import (
    check_first_stage_options,
    check_survival_options,
    fit_first_stage,
)
from procova.prognostic.historical import check_against_trial, check_untreated
from procova.prognostic.locking.envelope import is_model_file
from procova.prognostic.locking.reading import load_model
from procova.prognostic.model import LinearScore, PrognosticModel
from procova.prognostic.participants import Participants, why_no_estimated
from procova.prognostic.specification import Specification, check_outcome_is_apart, specify
from procova.prognostic.strata import read_strata
from procova.prognostic.survival_fit import fit_survival
from procova.prognostic.trial_fit import fit_trial


def procova(
    formula: str,
    trial: Frame,
    historical: Frame | PrognosticModel | None = None,
    *,
    treatment: str | None = None,
    control: object = None,
    family: str = "gaussian",
    learner: Any = "linear",
    strata: str | Sequence[str] | None = None,
    center: bool | None = None,
    cov_type: str | None = None,
    hc: str = "HC0",
    missing: str = "drop",
    seed: Seed = 0,
) -> Any:
    """Analyse a randomized trial, adjusting for a score learned on historical controls.

    Args:
        formula: An R formula such as `"Y ~ A + prog(age + baseline)"`. The terms inside
            `prog(...)` make the score. `Surv(time, event)` on the left selects survival.
        trial: A pandas, Polars or Arrow table, a dict of columns, or a file for `read_table`.
        historical: Controls, in any of those forms; or a `PrognosticModel` or its file (then
            write `prog()`). Without it and without `prog`, the analysis is plain covariate
            adjustment.
        treatment: The arm column. By default, the first term outside `prog`. Its values are
            always arms, never doses.
        control: The reference arm. By default 0, False or the smallest number; the one label
            that reads "placebo" or "control"; or the first level of a Categorical.
        family: `"gaussian"`, `"binomial"` or `"poisson"`, each with its canonical link.
        learner: `"linear"`, `"ridge"`, `"lasso"`, `"forest"`, `"boosting"`, `"super"`, or a
            scikit-learn estimator. It sees the historical data only.
        strata: The column or columns within which permuted blocks were randomized.
        center: Subtract the score's trial mean. By default, exactly when the score interacts
            with the treatment.
        cov_type: `"fixed"` takes the score as given; `"estimated"` also counts its estimation,
            and is the default where it exists.
        hc: The small-sample correction, `"HC0"` to `"HC3"`.
        missing: `"drop"` incomplete rows with a warning, `"raise"`, or `"impute"` baseline
            covariates.
        seed: Makes a random learner repeatable.

    Returns:
        A `ProcovaResult`, or a `SurvivalResult` for a `Surv` outcome.

    Raises:
        ProcovaError: The formula, the data or an option cannot give a valid analysis.
    """
    arguments = changed_arguments(procova, locals())
    scope = caller_scope()
    check_first_stage_options(family, learner, missing, seed)
    _check_options(treatment, center, cov_type, hc)
    parsed = parse_formula(formula)
    with recording_warnings() as warned:
        table = Table(trial, "trial")
        if is_model_file(historical):
            historical = load_model(historical)
        spec, table = specify(parsed, table, scope, treatment, control, strata_names(strata, table))
        if spec.outcome.is_survival:
            check_survival_options(family, bool(spec.offsets))
        _check_options_apply(spec, historical, family, learner, center, cov_type, hc)
        if isinstance(historical, PrognosticModel) or historical is None:
            model = historical
        else:
            model = _learn(spec, table, historical, scope, family, learner, missing, seed, warned)
        participants, rows, loadings = _enrol(spec, table, model, missing)
        if model is not None:
            check_against_trial(model, spec, table)
        if spec.outcome.is_survival:
            return replace(fit_survival(spec, participants, rows, warned), _arguments=arguments)
        if center is None:
            center = spec.interacts_with_arm(spec.score)
        fit = fit_trial(
            spec, participants, rows, loadings, family, bool(center), cov_type, hc, warned
        )
        return replace(fit, _arguments=arguments)


def _check_options(treatment: object, center: object, cov_type: object, hc: object) -> None:
    check_choice("hc", hc, HC_TYPES)
    if cov_type is not None:
        if isinstance(cov_type, str) and cov_type in HC_TYPES:
            raise OptionError(f'cov_type is "fixed" or "estimated". Write hc="{cov_type}".')
        check_choice("cov_type", cov_type, COV_TYPES)
    if not (center is None or isinstance(center, bool | np.bool_)):
        raise OptionError(f"center must be True, False or None, not {quoted(center)}.")
    if treatment is not None:
        check_column_name("treatment", treatment)


def _check_options_apply(
    spec: Specification,
    historical: object,
    family: str,
    learner: Any,
    center: bool | None,
    cov_type: str | None,
    hc: str,
) -> None:
    name, survival = learner_name(learner), spec.outcome.is_survival
    if survival and (center or hc != "HC0"):
        option = "center=True" if center else f'hc="{hc}"'
        raise OptionError(f"{option} does not apply to a Surv outcome. Leave it out.")
    if spec.score is None:
        if historical is not None:
            raise FormulaError(
                "Historical data was given, but the formula has no prog(...) to use it. "
                "Add one, as in Y ~ A + prog(W), or leave the historical data out."
            )
        if center or name != "linear":
            option = "center=True" if center else "learner="
            raise OptionError(f"{option} applies to a score, and the formula has no prog(...).")
    elif historical is None:
        raise FormulaError(
            "prog(...) is learned on historical controls, and none were given. "
            "Write procova(formula, trial, historical), or remove prog(...)."
        )
    elif isinstance(historical, PrognosticModel):
        _check_model_applies(spec, historical, "survival" if survival else family, name)
        name = historical.learner
    elif spec.score_terms is None:
        raise FormulaError(
            "An empty prog() needs a PrognosticModel. With a frame of historical controls, name "
            "the covariates, as in prog(age + baseline), or write prog(.)."
        )
    if cov_type == "estimated" and (survival or spec.score is None or name != "linear"):
        raise OptionError(why_no_estimated(name if spec.score else None, survival))


def _check_model_applies(
    spec: Specification, model: PrognosticModel, family: str, learner: str
) -> None:
    if spec.score_terms is not None:
        raise FormulaError(
            "A PrognosticModel already has its covariates. Write prog() with nothing inside."
        )
    if learner != "linear":
        raise OptionError("A PrognosticModel is already fitted. Leave learner= out.")
    if model.family != family:
        raise OptionError(
            f"The prognostic model's family is {model.family}, but this analysis's is {family}. "
            "Use one family for both, or add model.predict(trial) to the trial as a covariate."
        )
    _check_score_columns(spec, list(model._design.kinds))
    if bool(model._offsets) != bool(spec.offsets):
        has, lacks = ("model", "formula") if model._offsets else ("formula", "model")
        warn(f"The {has} has an offset and the {lacks} has none. It usually belongs in both.")


def _check_score_columns(spec: Specification, columns: Sequence[str]) -> None:
    check_outcome_is_apart(spec.outcome, columns, "inside prog(...)")
    if spec.arms.column in columns:
        raise FormulaError(
            f"The treatment {quoted(spec.arms.column)} cannot be inside prog(...): the score "
            "predicts the outcome under control. Remove it there. If another column holds the "
            "arms, name it with treatment=."
        )


def _learn(
    spec: Specification,
    trial: Table,
    frame: Frame,
    scope: Scope,
    family: str,
    learner: Any,
    missing: str,
    seed: Seed,
    warned: list[str],
) -> PrognosticModel:
    assert spec.score_terms is not None
    historical = Table(frame, "historical")
    exposures = columns_of(spec.offsets)
    spoken_for = {*spec.outcome.columns, *exposures, spec.arms.column}
    shared = [name for name in historical.names if name in trial and name not in spoken_for]
    if spec.arms.column not in historical and Name("", spec.arms.column) in spec.score_terms.walk():
        _check_score_columns(spec, [spec.arms.column])
    inside = read_right_side(spec.score_terms, [historical, trial], scope, shared)
    if inside.offsets:
        raise FormulaError("Write offset(...) outside prog(...). It then enters both stages.")
    _check_score_columns(spec, inside.terms.columns)
    check_untreated(historical, spec.arms)
    for name in (*spec.outcome.columns, *exposures):
        historical.require(name)
    for name in inside.terms.columns:
        check_same_kind(name, trial, historical)

    outcome = resolve_outcome(spec.formula.left, [historical, trial], scope)
    right = as_summand(spec.score_terms) if spec.offsets else spec.score_terms.text
    text = f"{spec.formula.left.text} ~ {right}"
    text += "".join(f" + offset({offset.expression.text})" for offset in spec.offsets)
    side = replace(inside, offsets=spec.offsets)
    return fit_first_stage(text, outcome, side, historical, family, learner, missing, seed, warned)


def _enrol(
    spec: Specification, table: Table, model: PrognosticModel | None, missing: str
) -> tuple[Participants, Table, Array | None]:
    """Settle who is analysed, and score them. Also returns their rows and the score's loadings."""
    essential = [spec.arm, *spec.outcome.variables, *spec.strata, *spec.offsets]
    if model is not None:
        model._design.check_kinds(table)
    covariates = [*spec.covariates, *(model._variables if model else [])]
    sample = settle_missing(table, essential, covariates, missing)
    rows = table.where(sample.kept)
    assigned = spec.arms.codes(table)
    sizes = np.bincount(assigned[sample.kept], minlength=len(spec.arms.levels))
    if sizes.min() < 2:
        raise DataError(
            f"Arm {quoted(spec.arms.levels[int(sizes.argmin())])} of {quoted(spec.arms.column)} "
            f"has {counted(int(sizes.min()), 'usable row')}, and an arm needs at least 2. Correct "
            "or remove its rows. If another column holds the arms, name it with treatment=."
        )

    score = loadings = None
    if model is not None:
        matrix = model._matrix(rows, sample.imputed)
        score = model._scorer.predict(matrix)
        if not np.ptp(score) > 1e-11 * model._spread:
            raise FitError(
                "The prognostic score is constant in the trial: its covariates do not vary there, "
                "or the learner found no use for them. Remove prog(...), or change its covariates."
            )
        if isinstance(model._scorer, LinearScore) and not spec.outcome.is_survival:
            loadings = model._scorer.rule.centred(matrix) @ model._scorer.root

    fills = learn_fills(table, spec.covariates) if missing == "impute" else {}
    rows = fill(rows, [name for name in sample.imputed if name in spec.terms.columns], fills)
    # The log-rank test with no covariates is exact in its strata, however small they are.
    check_cells = not spec.outcome.is_survival or bool(covariates)
    strata = read_strata(spec.strata, rows, spec.arms, check_cells=check_cells)
    used = table.snapshot(columns_of([*essential, *spec.terms.variables, *covariates]))
    participants = Participants(
        spec.arms, assigned, Source(used, sample, fills), rows.index, strata, model, score, missing
    )
    return participants, rows, loadings
