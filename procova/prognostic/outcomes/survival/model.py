"""Compare each arm's time to event with the control's."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from procova.errors import FitError, FormulaError, listed, quoted, warn
from procova.estimation.arrays import Array, Codes, Mask
from procova.estimation.survival import LogRank, log_rank, redundant_within
from procova.formula.design import learn_design
from procova.formula.outcome import Outcome
from procova.prognostic.options import Options
from procova.prognostic.outcomes.model import OutcomeModel
from procova.prognostic.outcomes.survival.fit import WHY_SCORE_IS_FIXED, SurvivalFit
from procova.prognostic.outcomes.survival.result import SurvivalResult
from procova.prognostic.regression_checks import FEW_ROWS_PER_COEFFICIENT, check_enough_rows
from procova.prognostic.score.model import PrognosticModel
from procova.prognostic.score.targets import TARGETS, Target
from procova.prognostic.trial.fit import PreparedTrial
from procova.prognostic.trial.specification import Specification


class SurvivalModel(OutcomeModel[SurvivalFit, SurvivalResult]):
    subject = "a Surv outcome"
    accepts: ClassVar = {"center": (False,), "hc": ("HC0",)}
    why_score_is_fixed = WHY_SCORE_IS_FIXED

    def suits(self, outcome: Outcome, options: Options) -> bool:
        return outcome.is_survival

    def target(self, options: Options) -> Target:
        return TARGETS["survival"]

    def _fit(self, trial: PreparedTrial) -> SurvivalFit:
        # The log-rank test with no covariates is exact in its strata, however small they are.
        if trial.spec.covariates or trial.score:
            trial.randomization.check()
        return _fit_survival(trial)

    def result(self, fit: SurvivalFit, model: PrognosticModel | None) -> SurvivalResult:
        return SurvivalResult(fit, model)


def _fit_survival(trial: PreparedTrial) -> SurvivalFit:
    spec, people, strata = trial.spec, trial.people, trial.randomization.stratum_codes
    time, event = spec.outcome.times(people.rows)
    arms, levels = people.codes, spec.arms.levels
    if not (events := np.bincount(arms, event)).all():
        raise FitError(
            f"Arm {quoted(levels[int(events.argmin())])} has no events, so the hazard ratio is 0 "
            "or infinite. Use an exact method for this comparison."
        )
    covariates, names = _covariates(trial, strata)
    for arm, level in enumerate(levels):
        rows = arms == arm
        if (weak := redundant_within(covariates[rows], strata[rows])).any():
            raise FitError(
                f"Covariates are fitted within each arm, but in arm {quoted(level)}, "
                f"{listed(names[weak])} is constant or collinear with the others. Merge rare "
                "levels, or use fewer covariates."
            )
    if len(names) > 1 and people.sizes.min() < FEW_ROWS_PER_COEFFICIENT * len(names):
        warn(
            f"With {len(names)} covariate columns and an arm of {people.sizes.min()}, the "
            "adjusted log-rank test rejects too often and the interval is too short. Use fewer "
            "covariates, or combine them in prog(...)."
        )
    tests = [
        _compare(time, event, arms, arm, covariates, strata, spec) for arm in range(1, len(levels))
    ]
    return SurvivalFit(trial, time, event, tuple(tests), is_adjusted=bool(len(names)))


def _covariates(trial: PreparedTrial, strata: Codes) -> tuple[Array, NDArray[np.object_]]:
    spec, table = trial.spec, trial.people.rows
    if not spec.arm_stands_alone:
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
    if trial.scores is not None:
        matrix[:, scored] *= trial.scores[:, None]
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
