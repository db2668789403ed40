"""The result of sdd()."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame
from procova.display.notebook import ShownAsSummary
from procova.errors import check_choice
from procova.estimation.contrasts import null_value
from procova.estimation.inference import ALTERNATIVES, Inference, check_alpha, infer
from procova.estimation.scaling import standard_deviation
from procova.formula.new_rows import with_gaps
from procova.formula.table import Frame
from procova.synthesis.bootstrap import Bootstrap
from procova.synthesis.diagnostics import conditioning, misfit, weights_at_bound
from procova.synthesis.methods import FIXED_WEIGHTS, WEIGHT_NAMES
from procova.synthesis.model import Model
from procova.synthesis.support import Support

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from procova.display.summary import Summary


@dataclass(frozen=True, eq=False)
class SddResult(ShownAsSummary):
    """A trial's effect, generalized to the population of the observational data. Made by `sdd()`.

    Attributes:
        formula: The formula, as given.
        method: The estimator.
        learner: The name of the regression.
        draws: The number of bootstrap draws behind each interval.
    """

    formula: str
    method: str
    learner: str
    draws: int
    _model: Model = field(repr=False)
    _support: Support = field(repr=False)
    _n_jobs: int = field(repr=False)
    _warnings: tuple[str, ...] = field(repr=False)

    @property
    def nobs(self) -> int:
        """The number of trial participants analysed."""
        return len(self._model.trial) if self._model.data.trial else 0

    @property
    def nobs_observational(self) -> int:
        """The number of observational people analysed, over whom the effect is averaged."""
        return len(self._model.population)

    @property
    def weights(self) -> "pd.Series[float] | None":
        """β: the weights of the regressions `treated_before`, `control_after`, `control_before`.

        All three are 1 in plain difference in differences. It is None for `"trial"`, `"two_step"`
        and `"linear_transform"`, which have no weights.
        """
        weights = self._model.rule(self.method).weights
        if weights is None:
            return None
        return pd.Series(weights, index=list(WEIGHT_NAMES), name="weight", copy=True)

    def predict(self, frame: Frame | None = None) -> "pd.Series[float]":
        """The effect of treatment for people with these covariates.

        Args:
            frame: Rows with the formula's covariates. By default, the observational data. Missing
                values are handled as in the fit; where a row would be dropped, its value is NaN.
        """
        model = self._model
        if frame is not None:
            features, new = model.data.covariates.of_new_rows(frame)
            return new.with_gaps(model.effects(self.method, features), "effect")
        own, effects = model.data.observational, model.effects(self.method)
        return with_gaps(effects[model.population.of_row], own.sample.kept, own.index, "effect")

    def effect(
        self, *, alpha: float = 0.05, margin: float | None = None, alternative: str = "two-sided"
    ) -> pd.DataFrame:
        """The average effect, treated less control, with bootstrap intervals.

        Args:
            alpha: One minus the confidence level.
            margin: The effect under the null hypothesis. By default 0.
            alternative: `"two-sided"`; or `"greater"` or `"less"` than the margin.

        Returns:
            A table of estimates for `"all"` the observational people, and for those `"inside"` and
            `"outside"` the trial's range. A part with nobody in it has no row.
        """
        null, parts = null_value(margin, logged=False), self._support.parts
        table = self._averages(self.method, slice(len(parts)), alpha, null, alternative)
        return estimate_frame(table, parts, "population")

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The same table as `effect()`."""
        return self.effect(alpha=alpha)

    def compare(self, population: str = "all", *, alpha: float = 0.05) -> pd.DataFrame:
        """Every method's average effect, from the same regressions and the same draws.

        Args:
            population: `"all"`, or the part `"inside"` or `"outside"` the trial's range.
            alpha: One minus the confidence level.

        Returns:
            A table of estimates, indexed by method. Each interval takes its method's assumptions
            as true.
        """
        check_choice("population", population, self._support.parts)
        part, methods = list(self._support.parts).index(population), self._model.methods
        tables = [self._averages(method, slice(part, part + 1), alpha) for method in methods]
        return estimate_frame(Inference(*np.hstack(tables)), methods, "method")

    def diagnostics(self) -> "pd.Series[float]":
        """How far the effect is extrapolated, and how well the trial supports it.

        Returns:
            `share_outside` the trial's range and `share_outside_arms`, outside an observational
            arm's; `trial_rows_outside` the observational range; on the trial's rows, the
            `condition_number` of the three weighted regressions and the `weakest_std_error` of
            their weights; `weights_at_bound`; and the F test of whether the trial contradicts the
            effect: `misfit_statistic`, `misfit_df` and `misfit_p_value`. What does not apply, for
            want of a trial or of weights, is left out.
        """
        support, model = self._support, self._model
        found: dict[str, float] = {"share_outside_arms": support.share_outside_arms}
        if model.data.trial:
            outside = len(support.parts.get("outside", ())) / self.nobs_observational
            found = {"share_outside": outside, **found}
            found["trial_rows_outside"] = support.trial_rows_outside
        if model.data.trial and self.weights is not None:
            found |= conditioning(model, self.method)._asdict()
            found["weights_at_bound"] = len(weights_at_bound(model.rule(self.method), self.method))
            test = misfit(self._bootstrap, self.method)._asdict()
            found |= {f"misfit_{name}": value for name, value in test.items()}
        return pd.Series(found, name="diagnostics", dtype=float)

    def summary(
        self, *, alpha: float = 0.05, margin: float | None = None, alternative: str = "two-sided"
    ) -> "Summary":
        """The data, the effects, the weights, the diagnostics, and what they all rest on.

        The arguments are those of `effect()`.

        Returns:
            A statsmodels `Summary`, with `as_text()`, `as_html()` and `as_latex()`.
        """
        from procova.synthesis.summary import summarize

        return summarize(self, alpha, margin, alternative)

    def plot(self, covariate: str | None = None, *, alpha: float = 0.05) -> "Figure":
        """The effect along a covariate with the trial's range shaded, and the average effects.

        Args:
            covariate: A column that the formula uses. By default, the one on which the trial
                leaves out the most people.
            alpha: One minus the confidence level.
        """
        from procova.synthesis.figure import draw

        return draw(self, covariate, alpha)

    @cached_property
    def _bootstrap(self) -> Bootstrap:
        return Bootstrap(self._model, self._support.groups, self.draws, self._n_jobs)

    def _df(self, method: str) -> int:
        """A standard error is known no better than the draws, or the trial, allow."""
        return self.draws - 1 if method in FIXED_WEIGHTS else min(self.draws - 1, self.nobs - 2)

    def _averages(
        self,
        method: str,
        groups: slice,
        alpha: float,
        null: float = 0.0,
        alternative: str = "two-sided",
    ) -> Inference:
        # Before the bootstrap, which may be long.
        check_alpha(alpha)
        check_choice("alternative", alternative, ALTERNATIVES)
        effects = self._model.effects(method)
        estimates = np.array([effects[rows].mean() for rows in self._bootstrap.groups[groups]])
        errors = standard_deviation(self._bootstrap.effects(method)[:, groups], ddof=1)
        with np.errstate(divide="ignore", invalid="ignore"):  # data with no noise has no error
            return infer(
                estimates, errors, self._df(method), alpha=alpha, null=null, alternative=alternative
            )
