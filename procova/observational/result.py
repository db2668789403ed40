"""The result of ate()."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame
from procova.display.notebook import ShownAsSummary
from procova.errors import FitError, warn
from procova.estimation.arrays import Array, Codes
from procova.estimation.contrasts import Contrast, arm_pairs
from procova.estimation.inference import Inference
from procova.observational.cohort import Cohort
from procova.observational.methods import PAPER_TRIM, Means, Method, Observed, estimate_means
from procova.observational.overlap import balance_table, overlap_table
from procova.observational.tables import contrast_table, means_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from procova.display.summary import Summary


@dataclass(frozen=True)
class Fitting:
    """How the predictions were learned."""

    outcome_learner: str
    propensity_learner: str
    folds: int
    fold: Codes
    draws: int
    resampled: Mapping[Method, Array]  # the bootstrap's covariances


@dataclass(frozen=True, eq=False)
class AteResult(ShownAsSummary):
    """Average effects in observational data. Made by `ate()`.

    Attributes:
        formula: The formula, as given.
        method: The method, as given.
    """

    formula: str
    method: str
    _method: Method = field(repr=False)
    _cohort: Cohort = field(repr=False)
    _observed: Observed = field(repr=False)
    _means: Means = field(repr=False)
    _fitting: Fitting | None = field(repr=False)
    _warnings: tuple[str, ...] = field(repr=False)

    @property
    def nobs(self) -> int:
        """The number of rows analysed."""
        return len(self._observed.outcome)

    @property
    def predictions(self) -> dict[str, pd.DataFrame]:
        """The `"outcome"` and `"propensity"` frames, in the form that `ate(predictions=)` takes.

        They have every row of the data, with NaN in those that were dropped.
        """
        cohort, fitted = self._cohort, self._observed.predictions

        def frame(values: Array) -> pd.DataFrame:
            full = np.full((len(cohort.index), len(values)), np.nan)
            full[cohort.sample.kept] = values.T
            return pd.DataFrame(full, cohort.index.copy(), list(cohort.arms.levels))

        return {"outcome": frame(fitted.outcome), "propensity": frame(fitted.propensity)}

    @property
    def weights(self) -> "pd.Series[float]":
        """Each analysed row's weight in its own arm's mean. All are 0 for `"regression"`."""
        return self._series(self._means.weights, "weight")

    @property
    def fold(self) -> "pd.Series[int] | None":
        """The fold in which each analysed row was held out, or None for given predictions."""
        return None if self._fitting is None else self._series(self._fitting.fold, "fold")

    def means(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The mean outcome had everyone been in each arm, the control first."""
        table = means_table(self._means.values, self._covariance(self._method, self._means), alpha)
        return estimate_frame(table, self._cohort.arms.levels, self._cohort.arms.column)

    def effect(
        self,
        contrast: Contrast = "difference",
        *,
        alpha: float = 0.05,
        margin: float | None = None,
        alternative: str = "two-sided",
        pairs: str = "control",
    ) -> pd.DataFrame:
        """The average treatment effect: a contrast of the arms' means.

        For `"ipw"` and `"regression"` without `draws`, all but the estimate is NaN.

        Args:
            contrast: `"difference"`, `"ratio"`, `"odds_ratio"`, or a function
                `f(treated_mean, control_mean)`. The two ratios are tested on the log scale.
            alpha: One minus the confidence level.
            margin: The effect under the null hypothesis, on the contrast's own scale.
            alternative: `"two-sided"`; or `"greater"` or `"less"` than the margin, with a
                one-sided interval as in R.
            pairs: `"control"` compares each arm with the control, and `"all"` every pair.

        Returns:
            A table of estimates, indexed like `"1 vs 0"`.
        """
        options = {"alpha": alpha, "margin": margin, "alternative": alternative}
        return self._effect(self._method, self._means, contrast, pairs, **options)

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each arm's difference from the control, as from `effect()`."""
        return self.effect(alpha=alpha)

    def compare(
        self,
        contrast: Contrast = "difference",
        *,
        alpha: float = 0.05,
        pairs: str = "control",
        r: int | None = None,
        k: int | None = None,
        trim: float | None = None,
    ) -> pd.DataFrame:
        """The effect by every method, from the same predictions. Nothing is refitted.

        A method that cannot be computed gets a row of NaN, and a warning that says why.

        Args:
            contrast: As for `effect()`.
            alpha: One minus the confidence level.
            pairs: As for `effect()`.
            r: For the row `"rcl"`. By default, the fit's own.
            k: Likewise.
            trim: For the rows `"dml_trim"` and `"ipw_trim"`. By default the fit's own, or 0.01.

        Returns:
            A table of estimates, indexed by method and comparison. The rows of DML are named
            `"aipw"` if the fit's method is.
        """
        table, failures = self._compare(self._family(r, k, trim), contrast, alpha, pairs)
        if (
            self._fitting
            and self._fitting.draws
            and trim not in (None, self._method.trim or PAPER_TRIM)
        ):
            warn("Only the fit's own trim was resampled, so ipw_trim has no standard error.")
        for message in failures:
            warn(message)
        return table

    def overlap(self) -> pd.DataFrame:
        """For each arm, the range of its propensity and how uneven its weights are.

        Returns:
            `n`; `propensity_min` and `propensity_max` among its own rows, and `others_min` and
            `others_max` among the rest; `near_zero`, the rows of any arm whose propensity for it
            is below a fiftieth of its share; `effective_n`; and `largest_weight`, as a share of
            the arm's total. `"regression"` has no weights, so the calibrated ones stand in.
        """
        propensity = self._observed.predictions.propensity
        return overlap_table(self._cohort, propensity, self._balancing_weights)

    def balance(self) -> pd.DataFrame:
        """Each covariate's standardized difference from the control: `unweighted`, `weighted`."""
        return balance_table(self._cohort, self._balancing_weights)

    def summary(
        self,
        *,
        alpha: float = 0.05,
        contrast: str = "difference",
        margin: float | None = None,
        alternative: str = "two-sided",
        pairs: str = "control",
    ) -> "Summary":
        """The sample, the effect, the other methods, overlap, balance and what is assumed.

        Args:
            alpha: One minus the confidence level.
            contrast: A scale to show beside the difference. A binary outcome gets all three.
            margin: As for `effect()`. The scale of `contrast` is then the only one shown.
            alternative: As for `effect()`.
            pairs: As for `effect()`.

        Returns:
            A statsmodels `Summary`, with `as_text()`, `as_html()` and `as_latex()`.
        """
        from procova.observational.summary import summarize

        return summarize(self, alpha, contrast, pairs, margin, alternative)

    def plot(self) -> "Figure":
        """The effect by each method, the overlap of the propensities, the weights and balance."""
        from procova.observational.figure import draw

        return draw(self)

    @cached_property
    def _balancing_weights(self) -> Array:
        if self._method.name == "regression":
            return estimate_means(Method("calibrated"), self._observed).weights
        return self._means.weights

    @property
    def _shown_methods(self) -> dict[str, Method]:
        """By label, for the summary and the plot: without a trim that changes nothing."""
        own, propensity = self._method, self._observed.predictions.propensity
        shown = [own if each == own.canonical else each for each in self._family().values()]
        met = propensity[self._observed.arms, np.arange(self.nobs)]
        edge = min(met.min(), 1 - met.max())
        return {m.label: m for m in shown if m == own or not m.trim or edge < m.trim}

    def _series(self, values: Any, name: str) -> "pd.Series[Any]":
        return pd.Series(values, index=self._cohort.rows.index.copy(), name=name, copy=True)

    def _family(
        self, r: int | None = None, k: int | None = None, trim: float | None = None
    ) -> dict[str, Method]:
        own = self._method
        trim = (own.trim or PAPER_TRIM) if trim is None else trim
        robust = "aipw" if own.name == "aipw" else "dml"
        return {
            "calibrated": Method("calibrated"),
            "rcl": Method("rcl", own.r if r is None else r, own.k if k is None else k),
            robust: Method("dml"),
            f"{robust}_trim": Method("dml", trim=trim),
            "ipw": Method("ipw"),
            "ipw_trim": Method("ipw", trim=trim),
            "regression": Method("regression"),
        }

    def _compare(
        self, methods: Mapping[str, Method], contrast: Contrast, alpha: float, pairs: str
    ) -> tuple[pd.DataFrame, list[str]]:
        """The table, and why each method that is missing from it failed."""
        arms = self._cohort.arms
        labels = arms.comparisons(arm_pairs(len(arms.levels), pairs))
        blank = Inference(*np.full((len(Inference._fields), len(labels)), np.nan))
        tables, failures = {}, []
        for key, method in methods.items():
            try:
                means = estimate_means(method, self._observed)
                tables[key] = self._effect(method, means, contrast, pairs, alpha=alpha)
            except FitError as error:
                tables[key] = estimate_frame(blank, labels, "comparison")
                failures.append(f"{method.label} has no estimate. {error}")
        return pd.concat(tables, names=["method"]), failures

    def _covariance(self, method: Method, means: Means) -> Array | None:
        if method.has_formula:
            return means.influence @ means.influence.T / self.nobs**2
        return self._fitting.resampled.get(method) if self._fitting else None

    def _effect(
        self, method: Method, means: Means, contrast: Contrast, pairs: str, **options: Any
    ) -> pd.DataFrame:
        arms = self._cohort.arms
        chosen = arm_pairs(len(arms.levels), pairs)
        if contrast == "ratio":
            self._cohort.outcome.check_ratio()
        covariance = self._covariance(method, means)
        table = contrast_table(
            self._cohort.units, means.values, covariance, chosen, contrast, **options
        )
        return estimate_frame(table, arms.comparisons(chosen), "comparison")
