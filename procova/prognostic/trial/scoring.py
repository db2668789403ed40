"""Get the first stage that a trial's formula asks for, and score the trial with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from procova.errors import FitError, FormulaError, OptionError, quoted, warn
from procova.estimation.arrays import Array
from procova.formula.nodes import Name, Node
from procova.formula.outcome import Outcome, resolve_outcome
from procova.formula.records import Records
from procova.formula.scope import Scope
from procova.formula.sides import read_right_side
from procova.formula.table import Frame, Table
from procova.formula.terms import as_summand
from procova.formula.text_checks import check_same_kind
from procova.formula.variables import columns_of
from procova.prognostic.options import Options
from procova.prognostic.score.first_stage import FirstStage
from procova.prognostic.score.learning_by_visit import fit_stage
from procova.prognostic.score.targets import Target
from procova.prognostic.trial.analysis_set import AnalysisSet
from procova.prognostic.trial.historical import check_untreated
from procova.prognostic.trial.records import read_records
from procova.prognostic.trial.selection import select
from procova.prognostic.trial.specification import Specification, check_outcome_is_apart


@dataclass(frozen=True)
class TrialScore:
    stage: FirstStage
    values: Array  # for the analysed rows, on the link scale
    loadings: Array | None  # as large as a design, so a finished fit does not keep them


def check_score_request(
    spec: Specification, historical: Frame | FirstStage | None, target: Target, options: Options
) -> None:
    """The formula's prog(...), the historical data and the options must fit together."""
    is_frame = historical is not None and not isinstance(historical, FirstStage)
    if options.historical_subset is not None and not is_frame:
        raise OptionError(
            "historical_subset= selects rows of the historical data, and none was given. A fitted "
            "model takes subset= in prognostic_model()."
        )
    if spec.score is None:
        if historical is not None:
            raise FormulaError(
                "Historical data was given, but the formula has no prog(...) to use it. "
                "Add one, as in Y ~ A + prog(W), or leave the historical data out."
            )
        if options.center or options.learner_name != "linear":
            option = "center=True" if options.center else "learner="
            raise OptionError(f"{option} applies to a score, and the formula has no prog(...).")
    elif historical is None:
        raise FormulaError(
            "prog(...) is learned on historical controls, and none were given. "
            "Write procova(formula, trial, historical), or remove prog(...)."
        )
    elif isinstance(historical, FirstStage):
        _check_stage_applies(spec, historical, target.name, options.learner_name)
    elif spec.score_terms is None:
        raise FormulaError(
            "An empty prog() needs a PrognosticModel. With a frame of historical controls, name "
            "the covariates, as in prog(age + baseline), or write prog(.)."
        )


def _check_stage_applies(spec: Specification, stage: FirstStage, family: str, learner: str) -> None:
    if spec.score_terms is not None:
        raise FormulaError(
            "A PrognosticModel already has its covariates. Write prog() with nothing inside."
        )
    if learner != "linear":
        raise OptionError("A PrognosticModel is already fitted. Leave learner= out.")
    if stage.target.name != family:
        raise OptionError(
            f"The prognostic model's family is {stage.target.name}, but this analysis's is "
            f"{family}. Use one family for both, or add model.predict(trial) to the trial as a "
            "covariate."
        )
    _check_score_columns(spec, list(stage.design.kinds))
    warn_of_another_outcome(stage, spec.outcome)
    if bool(stage.offsets) != bool(spec.offsets):
        has, lacks = ("model", "formula") if stage.offsets else ("formula", "model")
        warn(f"The {has} has an offset and the {lacks} has none. It usually belongs in both.")


def warn_of_another_outcome(stage: FirstStage, outcome: Outcome) -> None:
    if _written(stage.outcome) != _written(outcome):
        warn(
            f"The score was learned for {quoted(stage.outcome.label)}, and this analysis is of "
            f"{quoted(outcome.label)}. The effect stays valid, but the score may gain little. "
            "Check that this is the model meant, or give the outcome one name in both."
        )


def _written(outcome: Outcome) -> list[Node]:
    return [variable.expression for variable in outcome.variables]


def _check_score_columns(spec: Specification, columns: Sequence[str]) -> None:
    check_outcome_is_apart(spec.outcome, columns, "inside prog(...)")
    if spec.arms.column in columns:
        raise FormulaError(
            f"The treatment {quoted(spec.arms.column)} cannot be inside prog(...): the score "
            "predicts the outcome under control. Remove it there. If another column holds the "
            "arms, name it with treatment=."
        )


def learn_stage(
    spec: Specification,
    trial: Table,
    records: Records,
    frame: Frame,
    scope: Scope,
    target: Target,
    options: Options,
) -> FirstStage:
    assert spec.score_terms is not None
    historical = Table(frame, "historical")
    id = options.id if options.id in historical else None
    selected = select(historical, scope, options.historical_subset, id, option="historical_subset")
    historical = selected.table
    exposures = columns_of(spec.offsets)
    spoken_for = {
        *spec.outcome.columns,
        *exposures,
        spec.arms.column,
        options.id,
        options.cluster,
        *spec.outcome.placing,
    }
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
    outcome = outcome.measured(term := spec.outcome.repeated)
    past = read_records(selected, outcome, like=records)
    right = as_summand(spec.score_terms) if spec.offsets or term else spec.score_terms.text
    text = f"{spec.formula.left.text} ~ {right}"
    text += "".join(f" + offset({offset.expression.text})" for offset in spec.offsets)
    text += f" + {term.text(grouped=False)}" if term else ""
    side = replace(inside, offsets=spec.offsets)
    options = options if options.cluster in historical else options.unclustered()
    return fit_stage(text, outcome, side, historical, past, target, options)


def score_trial(stage: FirstStage, people: AnalysisSet, *, with_loadings: bool) -> TrialScore:
    rows = people.source.table.where(people.sample.kept)
    values, loadings = stage.scored(rows, people.sample.imputed, with_loadings=with_loadings)
    if not np.ptp(values) > 1e-11 * stage.spread:
        raise FitError(
            "The prognostic score is constant in the trial: its covariates do not vary there, "
            "or the learner found no use for them. Remove prog(...), or change its covariates."
        )
    return TrialScore(stage, values, loadings)
