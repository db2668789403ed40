"""The result of procova() for a continuous, binary or count outcome."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame, with_gaps
from procova.errors import FitError, OptionError, check_choice, quoted
from procova.estimation.arrays import Array
from procova.estimation.contrasts import (
    CONTRASTS,
    Contrast,
    arm_pairs,
    check_positive,
    compare_means,
)
from procova.estimation.inference import Inference, infer, standard_errors
from procova.estimation.regression import Regression, fit_regression
from procova.estimation.second_stage import (
    FULL_LEVERAGE,
    Estimates,
    SecondStage,
    Trial,
    second_stage,
)
from procova.estimation.ye import ye_covariance
from procova.formula.design import Design
from procova.formula.missing import fill, settle_missing
from procova.formula.sides import total_offset
from procova.formula.table import Frame, Table
from procova.prognostic.coefficients import joint_test
from procova.prognostic.diagnostics import Evidence
from procova.prognostic.finding import Finding
from procova.prognostic.trial_result import TrialResult

if TYPE_CHECKING:
    from procova.display.summary import Summary


@dataclass(frozen=True, eq=False)
class ProcovaResult(TrialResult):
    """A fitted trial with a continuous, binary or count outcome. Made by `procova()`.

    Attributes:
        formula: The formula, as given.
        family: `"gaussian"`, `"binomial"` or `"poisson"`.
        cov_type: The covariance used wherever none is asked for.
        hc: The small-sample correction.
    """

    hc: str
    _design: Design = field(repr=False)
    _trial: Trial = field(repr=False)
    _outcome: Array = field(repr=False)
    _fit: Regression = field(repr=False)
    _stage: SecondStage = field(repr=False)

    @property
    def _estimates(self) -> Estimates:
        return self._stage.coefficients

    @property
    def _names(self) -> list[str]:
        return self._design.names

    @property
    def _df(self) -> float | None:
        return self.df_resid if self.family == "gaussian" else None

    @property
    def center(self) -> bool:
        """Whether the score was centered at its trial mean."""
        return self._trial.score is not None and self._trial.score.centred

    @property
    def df_resid(self) -> int:
        """Participants less coefficients."""
        return self.nobs - len(self._estimates.values)

    @property
    def fittedvalues(self) -> "pd.Series[float]":
        """Each participant's fitted mean, in their own arm."""
        return self._participants.series(self._fit.family.mean(self._fit.predictor))

    @property
    def resid(self) -> "pd.Series[float]":
        """Outcome less fitted mean."""
        return self._participants.series(self._fit.residuals)

    def means(
        self, cov_type: str | None = None, method: str = "sandwich", *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The mean outcome had every participant been in each arm, the control first.

        Args:
            cov_type: `"fixed"`, `"estimated"`, or by default the fit's own.
            method: `"sandwich"`, or `"ye"` for RobinCar2's variance.
            alpha: One minus the confidence level.
        """
        covariance, df = self._means_covariance(cov_type, method)
        check_positive(np.diag(covariance))
        table = infer(self._stage.means.values, standard_errors(covariance), df, alpha=alpha)
        arms = self._participants.arms
        return estimate_frame(table, arms.levels, arms.column)

    def effect(
        self,
        contrast: Contrast = "difference",
        *,
        cov_type: str | None = None,
        method: str = "sandwich",
        alpha: float = 0.05,
        margin: float | None = None,
        alternative: str = "two-sided",
        pairs: str = "control",
    ) -> pd.DataFrame:
        """The marginal treatment effect: a contrast of standardized means.

        Args:
            contrast: `"difference"`, `"ratio"`, `"odds_ratio"`, or a function
                `f(treated_mean, control_mean)`. The two ratios are tested on the log scale.
            cov_type: `"fixed"`, `"estimated"`, or by default the fit's own.
            method: `"sandwich"`, or `"ye"` for RobinCar2's variance.
            alpha: One minus the confidence level.
            margin: The effect under the null hypothesis, on the contrast's own scale and with
                its sign: -5 for a difference, say, or 1.25 for a ratio.
            alternative: `"two-sided"`; or `"greater"` or `"less"` than the margin, with a
                one-sided interval as in R.
            pairs: `"control"` compares each arm with the control, and `"all"` every pair.

        Returns:
            A table of estimates, indexed like `"1 vs 0"`.
        """
        if not callable(contrast):
            check_choice("contrast", contrast, CONTRASTS)
            self._check_contrast(contrast)
        arms = self._participants.arms
        chosen = arm_pairs(len(arms.levels), pairs)
        covariance, df = self._means_covariance(cov_type, method)
        table = compare_means(
            self._stage.means.values,
            covariance,
            chosen,
            contrast,
            df,
            alpha=alpha,
            margin=margin,
            alternative=alternative,
        )
        return estimate_frame(table, arms.comparisons(chosen), "comparison")

    def joint_test(self, *, cov_type: str | None = None, method: str = "sandwich") -> Any:
        """The Wald test that all arms have the same mean.

        Returns:
            A statsmodels `ContrastResults`, with `statistic` and `pvalue`: an F test where the
            fit uses t, and otherwise χ².
        """
        covariance, df = self._means_covariance(cov_type, method)
        others = len(covariance) - 1
        differences = np.column_stack([-np.ones(others), np.eye(others)])
        values = differences @ self._stage.means.values
        covariance = differences @ covariance @ differences.T
        check_positive(np.linalg.eigvalsh(covariance))
        return joint_test(values, covariance, df)

    def predict(self, new: Frame | None = None) -> "pd.Series[float]":
        """The fitted mean for new rows, each in the arm that it names.

        Missing covariates are handled as in the fit; where a row would be dropped, its value is
        NaN. Without `new`, this is `fittedvalues`.
        """
        if new is None:
            return self.fittedvalues
        spec, people, model = self._specification, self._participants, self.prognostic
        table = Table(new, "new")
        self._design.check_kinds(table)
        if model is not None:
            model._design.check_kinds(table)
        covariates = [*spec.covariates, *(model._variables if model else [])]
        sample = settle_missing(table, [spec.arm, *spec.offsets], covariates, people.missing)
        rows = table.where(sample.kept)
        own = [name for name in sample.imputed if name in spec.terms.columns]
        matrix = self._design.matrix(fill(rows, own, people.source.fills))
        if model is not None and people.score is not None:
            score = model._scorer.predict(model._matrix(rows, sample.imputed))
            score = score - (people.score.mean() if self.center else 0)
            matrix[:, self._design.columns_with(spec.score)] *= score[:, None]
        predictor = self._fit.rule.predict(matrix)
        if (offset := total_offset(spec.offsets, rows)) is not None:
            predictor += offset
        return with_gaps(self._fit.family.mean(predictor), sample.kept, table.index)

    def glance(self) -> pd.DataFrame:
        """One row about the fit. With several arms, the saving is over all their comparisons."""
        adjusted = self.effect()["std_error"].to_numpy()
        ratio = (adjusted**2).sum() / (self._unadjusted.std_error**2).sum()
        return self._glance(float(ratio), hc=self.hc, df_resid=self.df_resid)

    def summary(
        self, *, alpha: float = 0.05, cov_type: str | None = None, **effect: Any
    ) -> "Summary":
        """The sample, the effect, the coefficients and what the adjustment bought.

        Args:
            alpha: One minus the confidence level.
            cov_type: `"fixed"`, `"estimated"`, or by default the fit's own.
            **effect: Other arguments of `effect()`, such as `contrast` or `margin`, for the table
                of the treatment effect.

        Returns:
            A statsmodels `Summary`, with `as_text()`, `as_html()` and `as_latex()`.
        """
        from procova.prognostic.trial_summary import summarize

        return summarize(self, Finding.of(self, {"alpha": alpha, "cov_type": cov_type, **effect}))

    def _means_covariance(self, cov_type: str | None, method: str) -> tuple[Array, float | None]:
        check_choice("method", method, ("sandwich", "ye"))
        if method == "sandwich":
            return self._covariance(self._stage.means, cov_type), self._df
        self._covariance(self._stage.means, cov_type)
        if cov_type == "estimated" or self.hc != "HC0":
            option = 'cov_type="estimated"' if cov_type == "estimated" else f'hc="{self.hc}"'
            raise OptionError(
                'method="ye" takes the score as fixed and has no small-sample correction, so '
                f'{option} does not apply. Leave it out, or use method="sandwich".'
            )
        trial = self._trial
        covariance = ye_covariance(self._outcome, self._stage.predictions, trial.arms, trial.strata)
        return covariance, None

    def _check_contrast(self, contrast: str) -> None:
        if contrast == "difference":
            return
        if contrast == "odds_ratio" and (
            self.family == "poisson" or not np.isin(self._outcome, (0, 1)).all()
        ):
            raise OptionError(
                'contrast="odds_ratio" needs a binary outcome. Use "difference" or "ratio".'
            )
        if contrast == "ratio":
            self._specification.outcome.check_ratio()
        people, ceiling = self._participants, 1 if contrast == "odds_ratio" else np.inf
        events = np.bincount(people.codes, self._outcome != 0)
        for level, mean, count in zip(
            people.arms.levels, self._stage.means.values, events, strict=True
        ):
            if not count:
                raise FitError(
                    f"Arm {quoted(level)} has no events, so a ratio is 0 or infinite. "
                    'Use contrast="difference".'
                )
            if not 0 < mean < ceiling:
                bounds = "between 0 and 1" if ceiling == 1 else "above 0"
                raise FitError(
                    f'contrast="{contrast}" needs means {bounds}, '
                    f'but arm {quoted(level)} has {mean:.4g}. Use contrast="difference".'
                )

    def _evidence(self) -> Evidence:
        effect, score = self.effect(), self._participants.score
        # HC3's e/(1 − h) is the residual that a row would have if it were left out.
        with np.errstate(all="ignore"):
            on_means = second_stage(self._trial, self._fit, "HC3").mean_influence
        on_means[self._stage.leverage > FULL_LEVERAGE] = 0
        offset = 0 if self._trial.offset is None else self._trial.offset
        return Evidence(
            self.family,
            self._specification.outcome.label,
            self._outcome,
            None if score is None else self._fit.family.mean(score + offset),
            {
                "unadjusted": estimate_frame(self._unadjusted, effect.index, "comparison"),
                "adjusted": effect,
            },
            (on_means[:, 1:] - on_means[:, :1]) / effect["std_error"].to_numpy(),
        )

    @cached_property
    def _unadjusted(self) -> Inference:
        count = len(self._trial.unit_designs)
        coded = np.column_stack([np.ones(count), np.eye(count)[:, 1:]])
        designs = [np.broadcast_to(row, (self.nobs, count)) for row in coded]
        return self._refit(replace(self._trial, unit_designs=designs, score=None), 1, 1.0)

    @cached_property
    def _without_score(self) -> Inference | None:
        """The effect adjusted for the other covariates alone, if there are both."""
        score = self._trial.score
        if score is None or np.count_nonzero(~score.columns) <= len(self._trial.unit_designs):
            return None
        trial = replace(self._trial.keeping(~score.columns), score=None)
        shares = self._design.informative_shares()[~score.columns]
        return self._refit(trial, self._design.constant_columns, shares)

    def _refit(self, trial: Trial, constant_columns: int, shares: Array | float) -> Inference:
        """The differences from the control under a smaller model, with the same options."""
        fit = fit_regression(
            trial.unit_design(),
            self._outcome,
            self._fit.family,
            offset=trial.offset,
            constant_columns=constant_columns,
            shares=shares,
        )
        means = second_stage(trial, fit, self.hc).means
        pairs = arm_pairs(len(trial.unit_designs))
        df = self._df and self.nobs - trial.unit_designs[0].shape[1]
        return compare_means(means.values, means.fixed, pairs, "difference", df)
