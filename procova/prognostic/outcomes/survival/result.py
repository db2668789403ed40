"""The result of procova() for a time to event."""

from dataclasses import dataclass
from typing import Literal, NoReturn

import pandas as pd

from procova.errors import OptionError
from procova.estimation.inference import Alternative
from procova.prognostic.options import CovType
from procova.prognostic.outcomes.result import TrialResult
from procova.prognostic.outcomes.survival.fit import LogRankTest, SurvivalFit
from procova.prognostic.outcomes.survival.presentation import SurvivalPresentation
from procova.prognostic.outcomes.survival.reference import SurvivalReference


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalResult(TrialResult):
    """A fitted trial with a `Surv` outcome. Made by `procova()`.

    `params`, `bse`, `conf_int()` and `tidy()` are for the log hazard ratios, which are marginal
    over the covariates and, with `strata`, within strata. The covariates and the score have no
    coefficients: they only remove noise.

    Examples:
        >>> import numpy as np
        >>> import procova
        >>> trial, _ = procova.datasets.simulated_trial()
        >>> trial = trial.assign(time=np.exp(trial["Y"] / 20), event=trial["age"] > 50)
        >>> fit = procova.procova("Surv(time, event) ~ A + baseline", trial)
        >>> fit.effect().estimate.round(2).tolist()
        [0.8]

    References:
        Ye, Shao and Yi (2024), on the covariate-adjusted log-rank test.
        doi:10.1093/biomet/asad045.
    """

    _fit: SurvivalFit

    _SHOWN = ("formula", "family", "cov_type")

    @property
    def _presentation(self) -> SurvivalPresentation:
        return SurvivalPresentation(self._fit)

    @property
    def _reference(self) -> SurvivalReference:
        return SurvivalReference(self._fit, self)

    @property
    def logrank(self) -> LogRankTest:
        """The covariate-adjusted log-rank test: a two-sided z, negative if the hazard is lower."""
        return self._fit.logrank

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
    ) -> pd.DataFrame:
        """The hazard ratio of each arm against the control, tested on the log scale.

        Args:
            contrast: Only `"hazard_ratio"`.
            cov_type: Only `"fixed"`, since the method is valid for any score from other data.
            method: Only `"ye"`.
            alpha: One minus the confidence level.
            margin: The hazard ratio under the null hypothesis, such as 1.3.
            alternative: `"two-sided"`; or `"greater"` or `"less"` than the margin, with a
                one-sided interval as in R.
            pairs: Only `"control"`.
        """
        return self._fit.effect(
            contrast,
            cov_type=cov_type,
            method=method,
            alpha=alpha,
            margin=margin,
            alternative=alternative,
            pairs=pairs,
        )

    def joint_test(self, *, cov_type: CovType | None = None, method: str = "ye") -> NoReturn:
        """Not available: each arm is compared with the control on its own.

        Args:
            cov_type: Not used.
            method: Not used.
        """
        raise OptionError(
            "With a Surv outcome each arm is compared with the control on its own, so there is "
            "no joint test. Use logrank, and adjust its p-values for multiplicity."
        )

    def means(
        self, cov_type: CovType | None = None, method: str = "ye", *, alpha: float = 0.05
    ) -> NoReturn:
        """Not available: the method estimates hazard ratios only.

        Args:
            cov_type: Not used.
            method: Not used.
            alpha: Not used.
        """
        raise OptionError("A survival analysis has no means. Its effect is the hazard ratio.")
