"""Each arm's restricted mean or survival probability, from pseudo-values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame
from procova.errors import FitError, check_choice, quoted, warn, withheld_warnings
from procova.estimation.arrays import Array, Mask, gram
from procova.estimation.averaging import Standardized
from procova.estimation.contrasts import (
    CONTRASTS,
    Contrast,
    Pairs,
    arm_pairs,
    check_positive,
    compare_means,
    from_control,
    joint_covariance,
    linearize,
)
from procova.estimation.inference import Alternative, infer, standard_errors
from procova.estimation.multiplicity import Adjustment
from procova.estimation.pseudo_values import pseudo_values
from procova.estimation.second_stage import Estimates
from procova.estimation.standardization import standardize_linear
from procova.estimation.ye import ye_covariance
from procova.prognostic.coefficients import CoefficientSet, joint_test
from procova.prognostic.options import CovType
from procova.prognostic.outcomes.survival_means.horizon import Horizon
from procova.prognostic.regression_checks import FEW_ROWS_PER_COEFFICIENT
from procova.prognostic.trial.covariates import covariates_by_arm
from procova.prognostic.trial.fit import (
    Comparisons,
    Estimand,
    PreparedTrial,
    TrialFit,
    correlation_of,
    why_no_estimated,
)

Method = Literal["sandwich", "ye"]
_WHY_SCORE_IS_FIXED = (
    "the arms' means are valid for any score learned on other data, and take it as fixed"
)


@dataclass(frozen=True, eq=False)
class SurvivalMeansFit(TrialFit):
    horizon: Horizon
    time: Array
    event: Mask
    pseudo: Array
    adjusted: Standardized
    is_adjusted: bool

    @property
    def family(self) -> str:
        return "survival"

    @property
    def estimand(self) -> Estimand:
        return Estimand("difference", f"Difference in {self.horizon.words}")

    @property
    def derivation(self) -> str:
        return f".{self.horizon.kind}({self.horizon.time!r})"

    @property
    def effects_are_coefficients(self) -> bool:
        return True

    @cached_property
    def coefficients(self) -> CoefficientSet:
        arms, learner = self.people.arms, self.stage.learner if self.stage else None
        return CoefficientSet(
            arms.coding.names(arms.column, full=False),
            _from_control(self.adjusted.means, self._sandwich(self.adjusted)),
            why_no_estimated=why_no_estimated(learner, _WHY_SCORE_IS_FIXED),
        )

    def _sandwich(self, found: Standardized) -> Array:
        return gram(self.trial.randomization.uncorrelated(found.influence))

    def _covariance(self, cov_type: CovType | None, method: Method) -> Array:
        self.coefficients.covariance(cov_type)  # which refuses one that there is not
        check_choice("method", method, get_args(Method))
        if method == "sandwich":
            return self._sandwich(self.adjusted)
        blocks = self.trial.randomization.block_codes
        return ye_covariance(self.pseudo, self.adjusted.predictions, self.people.codes, blocks)

    def means(self, cov_type: CovType | None, method: Method, alpha: float = 0.05) -> pd.DataFrame:
        covariance, arms = self._covariance(cov_type, method), self.people.arms
        # An arm whose curve is flat, or has reached 0, has no variance and so no test.
        varies = np.bincount(self.people.codes, self.pseudo != self._first_in_arm) > 0
        check_positive(np.diag(covariance)[varies])
        errors = np.sqrt(np.where(varies, np.diag(covariance), np.nan))
        table = infer(self.adjusted.means, errors, None, alpha=alpha)
        table = table._replace(std_error=np.nan_to_num(errors))
        return estimate_frame(table, arms.levels, arms.column)

    @property
    def _first_in_arm(self) -> Array:
        codes = self.people.codes
        return self.pseudo[np.unique(codes, return_index=True)[1]][codes]

    def effect(
        self,
        contrast: Contrast = "difference",
        *,
        cov_type: CovType | None = None,
        method: Method = "sandwich",
        alpha: float = 0.05,
        margin: float | None = None,
        alternative: Alternative = "two-sided",
        pairs: Pairs = "control",
        adjust: Adjustment | None = None,
    ) -> pd.DataFrame:
        arms, means = self.people.arms, self.adjusted.means
        if not callable(contrast):
            check_choice("contrast", contrast, CONTRASTS[:2])
        if contrast == "ratio" and means.min() <= 0:
            raise FitError(
                f'contrast="ratio" needs means above 0, but arm '
                f"{quoted(arms.levels[int(means.argmin())])} has {means.min():.4g}. Use "
                'contrast="difference".'
            )
        chosen, covariance = arm_pairs(len(means), pairs), self._covariance(cov_type, method)
        test: dict[str, Any] = {"alpha": alpha, "margin": margin, "alternative": alternative}
        table = compare_means(means, covariance, chosen, contrast, None, adjust=adjust, **test)
        return estimate_frame(table, arms.comparisons(chosen), "comparison")

    def joint_test(self, cov_type: CovType | None, method: Method) -> Any:
        gaps = _from_control(self.adjusted.means, self._covariance(cov_type, method))
        check_positive(np.linalg.eigvalsh(gaps.fixed))
        return joint_test(gaps.values, gaps.fixed, None)

    def comparisons(self, cov_type: CovType | None = None) -> Comparisons:
        errors = standard_errors(self.coefficients.covariance(cov_type))
        return Comparisons(self.coefficients.estimates.values, errors, None)

    @cached_property
    def unadjusted(self) -> Comparisons:
        nothing, strata = np.empty((len(self.pseudo), 0)), self.trial.randomization.averaging.strata
        plain = standardize_linear(self.pseudo, nothing, self.people.codes, strata=strata)
        gaps = _from_control(plain.means, self._sandwich(plain))
        return Comparisons(gaps.values, standard_errors(gaps.fixed), None)

    def influence(self) -> Array:
        values = self.adjusted.influence
        return np.asarray((values[:, 1:] - values[:, :1]) / self.comparisons().std_error)

    def _effect_correlation(self, asked: Mapping[str, Any]) -> Array:
        means, contrast = self.adjusted.means, asked.get("contrast", "difference")
        covariance = self._covariance(None, asked.get("method", "sandwich"))
        pairs = arm_pairs(len(means))
        gradient = linearize(means, standard_errors(covariance), pairs, contrast, 1.0)[1]
        return correlation_of(joint_covariance(gradient, pairs, covariance))


def _from_control(means: Array, covariance: Array) -> Estimates:
    gaps = from_control(len(means))
    return Estimates(gaps @ means, gaps @ covariance @ gaps.T)


def fit_survival_means(horizon: Horizon, trial: PreparedTrial) -> SurvivalMeansFit:
    """It gives no warning: what it finds is in the fit's `cautions`."""
    with withheld_warnings() as cautions:
        fit = _fit(horizon, trial)
    return replace(fit, cautions=tuple(cautions), fitter=partial(fit_survival_means, horizon))


def _fit(horizon: Horizon, trial: PreparedTrial) -> SurvivalMeansFit:
    people = trial.people
    time, event = trial.spec.outcome.times(people.rows)
    horizon.check(time, event, people)
    trial.randomization.check()
    covariates, names = covariates_by_arm(trial)
    if len(names) and people.sizes.min() < FEW_ROWS_PER_COEFFICIENT * (len(names) + 1):
        warn(
            f"With {len(names) + 1} coefficients in each arm and an arm of {people.sizes.min()}, "
            "the interval is too short. Use fewer covariates, or combine them in prog(...)."
        )
    # Within each arm, so that the arms may be censored differently.
    pseudo = np.empty(len(time))
    for arm in range(len(people.sizes)):
        own = people.codes == arm
        pseudo[own] = pseudo_values(time[own], event[own], horizon.time, area=horizon.is_area)
    strata = trial.randomization.averaging.strata
    adjusted = standardize_linear(pseudo, covariates, people.codes, strata=strata)
    fit = SurvivalMeansFit(trial, horizon, time, event, pseudo, adjusted, bool(len(names)))
    if not (fit.comparisons().std_error > 1e-12 * np.abs(pseudo).max()).all():
        raise FitError(
            f"The {horizon.words} does not vary in the control and another arm, so their "
            "difference has no standard error. Choose another time."
        )
    return fit
