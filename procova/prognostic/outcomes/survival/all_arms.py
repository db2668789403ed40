"""The result of the log-rank test of all arms. Import it only when needed: statsmodels is slow."""

import numpy as np
from statsmodels.stats.contrast import ContrastResults


class LogRankOfAll(ContrastResults):  # type: ignore[misc]
    def __init__(self, statistic: float, df: int, *, is_stratified: bool) -> None:
        super().__init__(
            statistic=np.float64(statistic), df_denom=df, distribution="chi2", dist_args=(df,)
        )
        self._name = "Stratified log-rank test" if is_stratified else "Log-rank test"

    def summary(self, *_: object, **__: object) -> str:
        return (
            f"<{self._name} of all arms, not adjusted for covariates: statistic={self.statistic}, "
            f"p-value={self.pvalue}, df={self.df_denom}>"
        )
