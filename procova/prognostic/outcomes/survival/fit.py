"""The hazard ratios and log-rank tests of a fitted trial."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from procova.display.frames import estimate_frame
from procova.errors import OptionError, quoted
from procova.estimation.arrays import Array, Mask, gram
from procova.estimation.contrasts import arm_pairs, null_value
from procova.estimation.inference import Alternative, exponentiated, infer
from procova.estimation.multiplicity import Adjustment, adjusted
from procova.estimation.second_stage import Estimates
from procova.estimation.survival import LogRank, log_rank, martingale_residuals
from procova.estimation.survival_curves import log_rank_of_all, proportional_hazards
from procova.prognostic.coefficients import CoefficientSet
from procova.prognostic.options import CovType
from procova.prognostic.trial.fit import (
    Comparisons,
    Estimand,
    TrialFit,
    correlation_of,
    why_no_estimated,
)

WHY_SCORE_IS_FIXED = (
    "the adjusted log-rank test and hazard ratio are valid for any score learned on other data, "
    "and take it as fixed"
)
_WHY_ONLY_VARIANCES = (
    "Each arm is compared with the control on its own, so the covariance between the hazard "
    "ratios is not estimated. Use bse, effect() or logrank."
)


class LogRankTest(NamedTuple):
    """Numbers for two arms; for more, Series with one entry for each comparison."""

    statistic: Any
    pvalue: Any


@dataclass(frozen=True, eq=False)
class SurvivalFit(TrialFit):
    time: Array
    event: Mask
    tests: tuple[LogRank, ...]
    is_adjusted: bool
    of_log_rank: tuple[str, ...] = ()  # the cautions that are not about the data

    @property
    def family(self) -> str:
        return "survival"

    @property
    def estimand(self) -> Estimand:
        return Estimand("hazard_ratio", "Hazard ratio", is_ratio=True)

    @property
    def effects_are_coefficients(self) -> bool:
        return True

    @cached_property
    def coefficients(self) -> CoefficientSet:
        (values, errors, _), arms = _compared(self.tests), self.people.arms
        learner = self.stage.learner if self.stage else None
        return CoefficientSet(
            arms.coding.names(arms.column, full=False),
            Estimates(values, np.diag(errors**2)),
            why_no_estimated=why_no_estimated(learner, WHY_SCORE_IS_FIXED),
            why_only_variances=_WHY_ONLY_VARIANCES * (len(self.tests) > 1),
        )

    @property
    def labels(self) -> list[str]:
        return self.people.arms.comparisons(arm_pairs(len(self.tests) + 1))

    @property
    def logrank(self) -> LogRankTest:
        z = np.array([test.statistic for test in self.tests])
        p = infer(z, np.ones_like(z), None).p_value
        if len(z) == 1:
            return LogRankTest(float(z[0]), float(p[0]))
        return LogRankTest(pd.Series(z, self.labels), pd.Series(p, self.labels))

    def effect(
        self,
        contrast: Literal["hazard_ratio"] = "hazard_ratio",
        *,
        cov_type: CovType | None = None,
        method: Literal["ye"] = "ye",
        alpha: float = 0.05,
        margin: float | None = None,
        alternative: Alternative = "two-sided",
        pairs: Literal["control"] = "control",
        adjust: Adjustment | None = None,
    ) -> pd.DataFrame:
        for name, value, only in [
            ("contrast", contrast, "hazard_ratio"),
            ("method", method, "ye"),
            ("pairs", pairs, "control"),
        ]:
            if value != only:
                raise OptionError(
                    f"{name}={quoted(value)} does not apply to a Surv outcome, whose effect is "
                    "the hazard ratio of each arm against the control. Leave it out."
                )
        null = null_value(margin, logged=True)
        logged = infer(*self.comparisons(cov_type), alpha=alpha, null=null, alternative=alternative)
        if adjust is not None:
            joint = self._effect_correlation({})
            logged = adjusted(logged, joint, None, adjust, alpha=alpha, alternative=alternative)
        return estimate_frame(exponentiated(logged), self.labels, "comparison")

    def comparisons(self, cov_type: CovType | None = None) -> Comparisons:
        self.coefficients.covariance(cov_type)  # which refuses one that there is not
        return _compared(self.tests)

    @cached_property
    def unadjusted(self) -> Comparisons:
        arms, nothing = self.people.codes, np.empty((self.people.n_rows, 0))
        strata = self.trial.randomization.stratum_codes
        others = range(1, len(self.tests) + 1)
        return _compared(
            tuple(log_rank(self.time, self.event, arms, arm, nothing, strata) for arm in others)
        )

    def under_no_effect(self, baseline: Array) -> tuple[Array, str]:
        strata = self.trial.randomization.stratum_codes
        return martingale_residuals(self.time, self.event, strata), "the log-rank scores"

    def log_rank_of_all(self) -> tuple[float, int]:
        strata = self.trial.randomization.stratum_codes
        return log_rank_of_all(self.time, self.event, self.people.codes, strata)

    def proportional_hazards(self) -> pd.DataFrame:
        arms, strata, values = self.people.codes, self.trial.randomization.stratum_codes, []
        for arm in range(1, len(self.tests) + 1):
            own = (arms == 0) | (arms == arm)
            time, event, treated = self.time[own], self.event[own], arms[own] == arm
            values.append(proportional_hazards(time, event, treated, strata[own]))
        columns = {"statistic": values, "p_value": special.chdtrc(1, values)}
        return pd.DataFrame(columns, pd.Index(self.labels, name="comparison"))

    def model_matrix(self) -> pd.DataFrame:
        """The baseline hazard stands in for the intercept."""
        return super().model_matrix().drop(columns="Intercept", errors="ignore")

    def _effect_correlation(self, asked: Mapping[str, Any]) -> Array:
        # The comparisons share the controls. Each is already within strata.
        return correlation_of(gram(self.influence()))

    def influence(self) -> Array:
        return np.column_stack([test.influence / test.std_error for test in self.tests])


def _compared(tests: tuple[LogRank, ...]) -> Comparisons:
    estimates, errors = np.array([(test.log_hazard_ratio, test.std_error) for test in tests]).T
    return Comparisons(estimates, errors, None)
