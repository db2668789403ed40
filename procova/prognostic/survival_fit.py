"""Compare each arm's time to event with the control's."""

import numpy as np
from numpy.typing import NDArray

from procova.errors import FitError, FormulaError, listed, quoted, warn
from procova.estimation.arrays import Array, Codes, Mask
from procova.estimation.survival import LogRank, log_rank, redundant_within
from procova.formula.design import learn_design
from procova.formula.table import Table
from procova.prognostic.fitting import FEW_ROWS_PER_COEFFICIENT, check_enough_rows
from procova.prognostic.participants import Participants
from procova.prognostic.specification import Specification
from procova.prognostic.survival_result import SurvivalResult


def fit_survival(
    spec: Specification, participants: Participants, table: Table, warned: list[str]
) -> SurvivalResult:
    time, event = spec.outcome.times(table)
    arms, levels = participants.codes, spec.arms.levels
    strata = participants.strata_codes
    if strata is None:
        strata = np.zeros(len(table), dtype=np.intp)
    if not (events := np.bincount(arms, event)).all():
        raise FitError(
            f"Arm {quoted(levels[int(events.argmin())])} has no events, so the hazard ratio is 0 "
            "or infinite. Use an exact method for this comparison."
        )
    covariates, names = _covariates(spec, participants, table, strata)
    for arm, level in enumerate(levels):
        rows = arms == arm
        if (weak := redundant_within(covariates[rows], strata[rows])).any():
            raise FitError(
                f"Covariates are fitted within each arm, but in arm {quoted(level)}, "
                f"{listed(names[weak])} is constant or collinear with the others. Merge rare "
                "levels, or use fewer covariates."
            )
    if len(names) > 1 and participants.sizes.min() < FEW_ROWS_PER_COEFFICIENT * len(names):
        warn(
            f"With {len(names)} covariate columns and an arm of {participants.sizes.min()}, the "
            "adjusted log-rank test rejects too often and the interval is too short. Use fewer "
            "covariates, or combine them in prog(...)."
        )
    tests = [
        _compare(time, event, arms, arm, covariates, strata, spec) for arm in range(1, len(levels))
    ]
    return SurvivalResult(
        formula=spec.formula.text,
        family="survival",
        cov_type="fixed",
        _participants=participants,
        _warnings=tuple(warned),
        _specification=spec,
        _time=time,
        _event=event,
        _strata=strata,
        _tests=tuple(tests),
        _adjusted=bool(len(names)),
    )


def _covariates(
    spec: Specification, participants: Participants, table: Table, strata: Codes
) -> tuple[Array, NDArray[np.object_]]:
    arm_terms = [t for t in spec.terms.terms if any(spec.arms.column in v.columns for v in t)]
    if arm_terms != [(spec.arm,)]:
        raise FormulaError(
            f"With a Surv outcome, write the arm once and alone: Surv(...) ~ {spec.arms.column} + "
            "covariates. The method already fits the covariates separately in each arm."
        )
    design, values = learn_design(spec.terms, table, preset={spec.arm: spec.arms.coding})
    check_enough_rows(design, table)
    # The baseline hazard stands in for the intercept.
    intercept = (np.arange(design.size) == 0) & spec.terms.intercept
    design = design.without(intercept | design.columns_with(spec.arm))
    matrix, names = design.matrix(table, values), np.array(design.names, dtype=object)
    scored = design.columns_with(spec.score)
    if participants.score is not None:
        matrix[:, scored] *= participants.score[:, None]
    redundant = redundant_within(matrix, strata)
    if not redundant.any():
        return matrix, names
    if scored.any() and redundant.sum() > redundant_within(matrix[:, ~scored], strata).sum():
        raise FitError(
            "The prognostic score is collinear with the other terms or the strata. Remove the "
            "score's covariates outside prog(...), or remove prog(...)."
        )
    warn(
        f"Dropped {listed(names[redundant])} from the trial's covariates: redundant, being "
        "constant, or collinear with the strata or earlier terms."
    )
    return matrix[:, ~redundant], names[~redundant]


def _compare(
    time: Array,
    event: Mask,
    arms: Codes,
    arm: int,
    covariates: Array,
    strata: Codes,
    spec: Specification,
) -> LogRank:
    try:
        return log_rank(time, event, arms, arm, covariates, strata)
    except FitError as error:
        levels = spec.arms.levels
        raise FitError(
            f"For arm {quoted(levels[arm])} against {quoted(levels[0])}, {error}."
        ) from None
