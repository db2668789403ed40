"""Learn a score for each visit, on historical controls who drop out too."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace

import numpy as np

from procova.errors import (
    DataError,
    FitError,
    counted,
    joined,
    recorded_warnings,
    warn,
    withheld_warnings,
)
from procova.estimation.arrays import Array, Codes, gram
from procova.estimation.decomposition import redundant_columns
from procova.estimation.regression import fit_regression
from procova.formula.covariance_term import split_covariance
from procova.formula.missing import Sample
from procova.formula.outcome import Outcome
from procova.formula.records import Records, VisitRecords, lost_participants
from procova.formula.sides import RightSide
from procova.formula.syntax import parse_formula
from procova.formula.table import Table
from procova.prognostic.options import Options
from procova.prognostic.regression_checks import warn_redundant
from procova.prognostic.score.by_visit import StageByVisit, VisitScorer
from procova.prognostic.score.first_stage import FirstStage
from procova.prognostic.score.learning import History, fit_first_stage, learn_from, read_history
from procova.prognostic.score.targets import Target

# A visit's score is mostly noise below either of these.
FEW_CONTROLS, FEW_PER_COEFFICIENT = 25, 5


def fit_stage(
    formula: str,
    outcome: Outcome,
    side: RightSide,
    table: Table,
    records: Records,
    target: Target,
    options: Options,
) -> FirstStage:
    """One score, or one for each visit if the rows are visits."""
    if not isinstance(records, VisitRecords):
        return fit_first_stage(formula, outcome, side, table, target, options)
    history = read_history(outcome, side, table, target, options, records).detached()
    if options.learner_name == "linear":
        history = _without_redundant(history)
    parsed, visits = parse_formula(formula), records.visits
    plain = f"{parsed.left.text} ~ {split_covariance(parsed.right)[0].text}"
    histories = [_at(history, records, visit) for visit in range(len(visits))]
    stages = []
    for label, own in zip(visits.labels, histories, strict=True):
        with _naming(visits.words(label)):
            own.outcome.response(own.rows, "gaussian")
            stages.append(learn_from(own, plain, options))
    _warn_if_few(stages, records)

    sample, whose = history.source.sample, records.whose
    scorer = VisitScorer(
        tuple(stage.scorer for stage in stages),
        tuple(np.isin(history.design.names, stage.design.names) for stage in stages),
        _shared_root(stages, histories, whose) if stages[0].scorer.is_regression else (),
    )
    last = stages[-1]
    assert last.training is not None
    whole = replace(
        last,
        formula=formula,
        nobs=len(history.rows),
        design=history.design,
        scorer=scorer,
        outcome=outcome,
        dropped={name: len(lost) for name, lost in lost_participants(sample, whose).items()},
        imputed={name: len(set(whose[rows])) for name, rows in sample.imputed.items()},
        cautions=recorded_warnings(),
        training=replace(last.training, source=history.source),
    )
    shared = {each.name: getattr(whole, each.name) for each in fields(whole) if each.init}
    count = len(np.unique(whose[sample.kept]))
    return StageByVisit(**shared, visits=visits, stages=tuple(stages), n_participants=count)


def _without_redundant(history: History) -> History:
    """What is redundant at every visit is dropped, and warned of, once."""
    design = history.design
    matrix = design.matrix(history.rows, history.values)
    redundant = redundant_columns(matrix, design.constant_columns, design.informative_shares())
    if redundant.any():
        warn_redundant([design.names[each] for each in np.flatnonzero(redundant)], "historical")
    return replace(history, design=design.without(redundant))


def _at(history: History, records: VisitRecords, visit: int) -> History:
    sample = history.source.sample
    kept = sample.kept & (records.visit == visit)
    imputed = {name: rows[kept[rows]] for name, rows in sample.imputed.items()}
    return replace(
        history,
        outcome=replace(history.outcome, repeated=None),
        source=replace(history.source, sample=Sample(kept, {}, imputed)),
        rows=history.rows.where(kept[sample.kept]),
        response=history.response[kept[sample.kept]],
        values={},
    )


@contextmanager
def _naming(visit: str) -> Iterator[None]:
    try:
        with withheld_warnings() as cautions:
            yield
    except (DataError, FitError) as error:
        advice = "Or leave that visit out with subset=."
        raise type(error)(f"The score for {visit} cannot be learned. {error} {advice}") from error
    for caution in cautions:
        warn(f"For {visit}: {caution}")


def _warn_if_few(stages: list[FirstStage], records: VisitRecords) -> None:
    visits, few = records.visits, []
    for label, stage in zip(visits.labels, stages, strict=True):
        coefficients = stage.design.size * stage.scorer.is_regression
        if stage.nobs < max(FEW_CONTROLS, FEW_PER_COEFFICIENT * coefficients):
            few.append(f"{counted(stage.nobs, 'historical control')} at {visits.words(label)}")
    if few:
        warn(
            f"The score rests on only {joined(few)}. The effect stays valid, but so few rows give "
            "a noisy score, which may save nothing. Use fewer covariates, or more controls."
        )


def _shared_root(
    stages: list[FirstStage], histories: list[History], whose: Codes
) -> tuple[Array, ...]:
    """From ψ_ht = (Σ ww′)⁻¹ w_h e_ht, stacked over the visits t of each participant h."""
    edges = np.cumsum([0, *(stage.design.size for stage in stages)])
    influence, unwhiten = np.zeros((int(whose.max()) + 1, edges[-1])), []
    for start, stage, own in zip(edges, stages, histories, strict=False):
        with withheld_warnings():
            matrix = stage.design.matrix(own.rows)
        fit = fit_regression(matrix, own.response, constant_columns=stage.design.constant_columns)
        people = whose[own.source.sample.kept]
        influence[people, start : start + matrix.shape[1]] = (
            fit.whiten(matrix) * fit.residuals[:, None]
        )
        unwhiten.append(fit.inverse_r)
    values, vectors = np.linalg.eigh(gram(influence))
    root = vectors * np.sqrt(np.maximum(values, 0))
    return tuple(map(np.matmul, unwhiten, np.split(root, edges[1:-1])))
