"""The Mann-Whitney probabilities of a fitted trial."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy import special

from procova.display.frames import estimate_frame
from procova.errors import FitError, OptionError, check_choice
from procova.estimation.arrays import Array, Codes, gram
from procova.estimation.contrasts import Pairs, arm_pairs, null_value
from procova.estimation.inference import Alternative, exponentiated, infer, standard_errors
from procova.estimation.multiplicity import Adjustment, adjusted
from procova.estimation.ranks import mann_whitney, share_below
from procova.estimation.second_stage import Estimates
from procova.formula.ordinal import Scale
from procova.prognostic.coefficients import CoefficientSet, joint_test
from procova.prognostic.options import CovType
from procova.prognostic.trial.fit import Comparisons, Estimand, TrialFit, why_no_estimated

OrdinalContrast = Literal["probability", "win_odds"]
WHY_SCORE_IS_FIXED = (
    "the adjusted probability of a higher outcome is valid for any score learned on other data, "
    "and takes it as fixed"
)


@dataclass(frozen=True, eq=False)
class OrdinalFit(TrialFit):
    hc: str
    scale: Scale
    covariates: Array

    @property
    def family(self) -> str:
        return "ordinal"

    @property
    def estimand(self) -> Estimand:
        return Estimand("probability", "Probability of a higher outcome")

    def no_effect(self, contrast: object) -> float:
        return 1.0 if contrast == "win_odds" else 0.5

    @property
    def effects_are_coefficients(self) -> bool:
        return False

    @property
    def df(self) -> float | None:
        fitted = len(self.people.sizes) * (1 + self.covariates.shape[1])
        return self.trial.randomization.degrees_of_freedom(self.people.n_rows - fitted)

    @cached_property
    def coefficients(self) -> CoefficientSet:
        """The log win odds."""
        arms, learner = self.people.arms, self.stage.learner if self.stage else None
        return CoefficientSet(
            arms.coding.names(arms.column, full=False),
            self._log_odds(*self._against_control),
            self.df,
            why_no_estimated=why_no_estimated(learner, WHY_SCORE_IS_FIXED),
        )

    @cached_property
    def _against_control(self) -> tuple[Array, Array]:
        return self._probabilities(arm_pairs(len(self.people.sizes)))

    def _probabilities(self, pairs: Codes) -> tuple[Array, Array]:
        """Each pair's, and the rows' influence on them."""
        arms, found = self.people.codes, []
        strata = self.trial.randomization.averaging.strata
        for pair, label in zip(pairs, self.people.arms.comparisons(pairs), strict=True):
            first, second = (np.flatnonzero(arms == arm) for arm in pair)
            value, influence = mann_whitney(
                self.scale.codes, self.covariates, first, second, self.hc, strata
            )
            if not (1e-12 < value < 1 - 1e-12 and np.abs(influence).sum() > 1e-12):
                raise FitError(
                    f"For {label}, the probability of a higher outcome is {value:z.4g}, with no "
                    "large-sample interval: the arms' outcomes are all tied, or hardly overlap. "
                    "Use an exact rank test for this comparison."
                )
            found.append((value, influence))
        values, influences = zip(*found, strict=True)
        return np.array(values), np.column_stack(influences)

    def under_no_effect(self, baseline: Array) -> tuple[Array, str]:
        codes = self.scale.codes
        return share_below(codes, codes), f"the ranks of {self.spec.outcome.label}"

    def _log_odds(self, values: Array, influence: Array) -> Estimates:
        parts = self.trial.randomization.uncorrelated(influence / (values * (1 - values)))
        return Estimates(special.logit(values), gram(parts))

    def effect(
        self,
        contrast: OrdinalContrast = "probability",
        *,
        cov_type: CovType | None = None,
        alpha: float = 0.05,
        margin: float | None = None,
        alternative: Alternative = "two-sided",
        pairs: Pairs = "control",
        adjust: Adjustment | None = None,
    ) -> pd.DataFrame:
        check_choice("For an ordinal outcome, contrast", contrast, get_args(OrdinalContrast))
        self.coefficients.covariance(cov_type)  # which refuses one that there is not
        chosen, odds = arm_pairs(len(self.people.sizes), pairs), self.coefficients.estimates
        if len(chosen) > len(odds.values):
            odds = self._log_odds(*self._probabilities(chosen))
        test: dict[str, Any] = {"alpha": alpha, "alternative": alternative}
        null = _null_log_odds(contrast, margin)
        table = infer(odds.values, standard_errors(odds.fixed), self.df, null=null, **test)
        table = adjusted(table, odds.fixed, self.df, adjust, **test)
        if contrast == "win_odds":
            table = exponentiated(table)
        else:
            values = special.expit(table.estimate)
            table = table._replace(
                estimate=values,
                std_error=table.std_error * values * (1 - values),
                conf_low=special.expit(table.conf_low),
                conf_high=special.expit(table.conf_high),
            )
        return estimate_frame(table, self.people.arms.comparisons(chosen), "comparison")

    def joint_effect(self, asked: Mapping[str, Any]) -> Estimates:
        return self.coefficients.estimates

    def joint_test(self, cov_type: CovType | None) -> Any:
        odds = self.coefficients
        return joint_test(odds.estimates.values, odds.covariance(cov_type), self.df)

    def comparisons(self, cov_type: CovType | None = None) -> Comparisons:
        """As probabilities, so that a change in the estimate is not taken for a gain."""
        table = self.effect(cov_type=cov_type)
        return Comparisons(table["estimate"].to_numpy(), table["std_error"].to_numpy(), self.df)

    @cached_property
    def _without_covariates(self) -> "OrdinalFit":
        return replace(self, covariates=self.covariates[:, :0])

    @property
    def unadjusted(self) -> Comparisons:
        return self._without_covariates.comparisons()

    def unadjusted_effect(self) -> pd.DataFrame:
        return self._without_covariates.effect()

    def influence(self) -> Array:
        return np.asarray(self._against_control[1] / self.comparisons().std_error)

    def counts(self) -> Codes:
        """(levels, arms)."""
        arms = len(self.people.sizes)
        cells = self.scale.codes * arms + self.people.codes
        return np.bincount(cells, minlength=len(self.scale.values) * arms).reshape(-1, arms)


def _null_log_odds(contrast: OrdinalContrast, margin: float | None) -> float:
    null = null_value(margin, logged=contrast == "win_odds")
    if margin is None or contrast == "win_odds":
        return null
    if not 0 < null < 1:
        raise OptionError(
            f"The margin of a probability is itself one, such as 0.45, not {margin}. No effect "
            "is 0.5."
        )
    return float(special.logit(null))
