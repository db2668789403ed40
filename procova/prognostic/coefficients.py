"""The statsmodels-style fields that every result with coefficients shares."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame
from procova.display.notebook import ShownAsSummary
from procova.errors import OptionError, check_choice
from procova.estimation.arrays import Array
from procova.estimation.inference import infer, standard_errors, wald
from procova.estimation.second_stage import Estimates
from procova.formula.hypotheses import read_hypotheses

COV_TYPES = ("fixed", "estimated")


class Coefficients(ShownAsSummary):
    """Every field is a fresh copy, so a result cannot be changed through it."""

    @property
    @abstractmethod
    def _estimates(self) -> Estimates: ...

    @property
    @abstractmethod
    def _names(self) -> list[str]: ...

    @property
    def _df(self) -> float | None:
        """Degrees of freedom of Student's t, or None for the normal distribution."""
        return None

    @property
    def _default_cov_type(self) -> str:
        return "fixed"

    @property
    def _why_no_estimated(self) -> str:
        return "There is no estimated covariance for the first stage alone. Leave cov_type out."

    def _covariance(self, estimates: Estimates, cov_type: str | None) -> Array:
        chosen = self._default_cov_type if cov_type is None else cov_type
        check_choice("cov_type", chosen, COV_TYPES)
        if chosen == "fixed":
            return estimates.fixed
        if estimates.estimated is None:
            raise OptionError(self._why_no_estimated)
        return estimates.estimated

    def _series(self, values: Array) -> "pd.Series[float]":
        return pd.Series(values, index=self._names, copy=True)

    @property
    def params(self) -> "pd.Series[float]":
        """The coefficients."""
        return self._series(self._estimates.values)

    @property
    def bse(self) -> "pd.Series[float]":
        """Their standard errors."""
        return self._series(standard_errors(self._covariance(self._estimates, None)))

    @property
    def tvalues(self) -> "pd.Series[float]":
        """Each coefficient over its standard error."""
        return self.params / self.bse

    @property
    def pvalues(self) -> "pd.Series[float]":
        """Two-sided p-values for each coefficient being 0."""
        return self._series(self.tidy()["p_value"].to_numpy())

    def cov_params(self, cov_type: str | None = None) -> pd.DataFrame:
        """The coefficients' covariance: `"fixed"`, `"estimated"`, or by default the fit's own."""
        covariance = self._covariance(self._estimates, cov_type)
        return pd.DataFrame(covariance, index=self._names, columns=self._names, copy=True)

    def conf_int(self, alpha: float = 0.05, cov_type: str | None = None) -> pd.DataFrame:
        """Confidence limits, in columns 0 and 1 as in statsmodels."""
        limits = self.tidy(alpha=alpha, cov_type=cov_type)[["conf_low", "conf_high"]]
        return pd.DataFrame(limits.to_numpy(), index=self._names, copy=True)

    def tidy(self, *, alpha: float = 0.05, cov_type: str | None = None) -> pd.DataFrame:
        """A table of estimates with one row for each coefficient."""
        errors = standard_errors(self._covariance(self._estimates, cov_type))
        table = infer(self._estimates.values, errors, self._df, alpha=alpha)
        return estimate_frame(table, self._names, "term")

    def t_test(self, r_matrix: Any, *, cov_type: str | None = None) -> Any:
        """Test linear hypotheses one by one, as statsmodels does.

        Args:
            r_matrix: Text such as `"prog = 1"`, a matrix R, or a pair (R, q) for Rβ = q.
            cov_type: `"fixed"`, `"estimated"`, or by default the fit's own.

        Returns:
            A statsmodels `ContrastResults`.
        """
        from statsmodels.stats.contrast import ContrastResults

        effect, null, covariance = self._hypotheses(r_matrix, cov_type)
        errors = standard_errors(covariance)
        statistic = (effect - null) / errors
        if self._df is None:
            return ContrastResults(
                effect=effect, sd=errors, statistic=statistic, distribution="norm"
            )
        return ContrastResults(effect=effect, sd=errors, t=statistic, df_denom=self._df)

    def wald_test(
        self,
        r_matrix: Any,
        *,
        cov_type: str | None = None,
        use_f: bool | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear hypotheses jointly, as statsmodels does.

        Args:
            r_matrix: As for `t_test`.
            cov_type: `"fixed"`, `"estimated"`, or by default the fit's own.
            use_f: An F test rather than χ². The default is F wherever the fit uses t.
            scalar: If false, the statistic is a 1-by-1 array.

        Returns:
            A statsmodels `ContrastResults`.
        """
        if use_f and self._df is None:
            raise OptionError("This fit uses the normal distribution, so its joint test is χ².")
        effect, null, covariance = self._hypotheses(r_matrix, cov_type)
        return joint_test(
            effect - null, covariance, self._df if use_f in (None, True) else None, scalar
        )

    def _hypotheses(self, r_matrix: Any, cov_type: str | None) -> tuple[Array, Array, Array]:
        matrix, null = read_hypotheses(r_matrix, self._names)
        covariance = self._covariance(self._estimates, cov_type)
        return matrix @ self._estimates.values, null, matrix @ covariance @ matrix.T


def joint_test(difference: Array, covariance: Array, df: float | None, scalar: bool = True) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    value, rank = wald(difference, covariance)
    statistic = np.float64(value) if scalar else np.array([[value]])
    if df is None:
        return ContrastResults(
            statistic=statistic, df_denom=rank, distribution="chi2", dist_args=(rank,)
        )
    return ContrastResults(F=statistic / rank, df_denom=df, df_num=rank)
