"""A fitted regression, and the means and effects that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame
from procova.errors import FitError, OptionError, check_choice, quoted, silenced_warnings
from procova.estimation.arrays import Array, Codes, Mask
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
    pair_slopes,
)
from procova.estimation.decomposition import redundant_columns
from procova.estimation.families import FAMILIES
from procova.estimation.inference import Alternative, infer, standard_errors
from procova.estimation.multiplicity import Adjustment
from procova.estimation.regression import Regression, fit_regression
from procova.estimation.second_stage import (
    FULL_LEVERAGE,
    Estimates,
    SecondStage,
    Trial,
    by_row,
    least_squares_means,
    second_stage,
)
from procova.estimation.ye import ye_covariance
from procova.formula.coding import FactorCoding
from procova.formula.design import Design
from procova.formula.missing import fill
from procova.formula.new_rows import read_new_rows
from procova.formula.reference_grid import Weights, average_offset, average_row
from procova.formula.sides import total_offset
from procova.formula.table import Frame
from procova.prognostic.coefficients import CoefficientSet, joint_test
from procova.prognostic.options import CovType, Variance
from procova.prognostic.outcomes.glm.arrays import trial_arrays
from procova.prognostic.outcomes.glm.exposure import check_exposure
from procova.prognostic.outcomes.glm.separation import Limit
from procova.prognostic.outcomes.glm.trend import dose_slope
from procova.prognostic.outcomes.mantel_haenszel.estimates import effect_table, risk_differences
from procova.prognostic.trial.fit import (
    Comparisons,
    Estimand,
    TrialFit,
    correlation_of,
    why_no_estimated,
)

Method = Literal["sandwich", "ye"]
EffectMethod = Literal[Method, "mh"]


@dataclass(frozen=True, eq=False)
class GlmFit(TrialFit):
    hc: Variance
    design: Design
    arrays: Trial
    outcome: Array
    regression: Regression
    second: SecondStage
    limit: Limit | None = None  # under separation. `design` then has only the columns that it keeps
    unobserved: Mask | None = field(default=None, kw_only=True)  # the rows that lack the outcome

    @property
    def family(self) -> str:
        return self.regression.family.name

    @property
    def estimand(self) -> Estimand:
        return Estimand("difference", "Difference in means")

    @property
    def center(self) -> bool:
        return self.arrays.score is not None and self.arrays.score.centred

    @property
    def df_resid(self) -> int:
        return self.people.n_rows - self.whole_design.size

    @property
    def df(self) -> float | None:
        return self._df_with(len(self.second.coefficients.values))

    def _df_with(self, columns: int) -> float | None:
        of_model = self.people.n_rows - columns if self.family == "gaussian" else None
        return self.trial.randomization.degrees_of_freedom(of_model)

    @cached_property
    def coefficients(self) -> CoefficientSet:
        estimates = self.second.coefficients
        default: CovType = "fixed" if estimates.estimated is None else "estimated"
        reason = why_no_estimated(self.stage.learner if self.stage else None)
        cov_type = self.trial.options.cov_type or default
        if self.limit is not None:
            estimates = self.limit.marked(estimates)
        return CoefficientSet(self.whole_design.names, estimates, self.df, cov_type, reason)

    @property
    def whole_design(self) -> Design:
        return self.design if self.limit is None else self.limit.design

    @property
    def offset(self) -> Array | None:
        """The formula's own."""
        return total_offset(self.spec.offsets, self.people.rows)

    @property
    def n_missing_outcomes(self) -> int:
        return 0 if self.unobserved is None else int(self.unobserved.sum())

    @property
    def is_count(self) -> bool:
        return self.regression.family.link_name == "log"

    @property
    def has_exposure(self) -> bool:
        return self.is_count and bool(self.spec.offsets)

    @property
    def residuals(self) -> Array:
        """Outcome less fitted mean."""
        return self.regression.residuals

    def regress(self, design: Array, **options: Any) -> Regression:
        """This kind of regression on other columns, with the options of `fit_regression`."""
        return fit_regression(design, self.outcome, FAMILIES[self.family], **options)

    def standardize(
        self, arrays: Trial, regression: Regression, hc: str, exposure: float | None = None
    ) -> SecondStage:
        return second_stage(self._at_exposure(arrays, exposure), regression, hc)

    def _at_exposure(self, arrays: Trial, exposure: float | None) -> Trial:
        if exposure is None or arrays.offset is None or (own := self.offset) is None:
            return arrays
        # What is left of the arrays' offset marks the separated rows.
        averaging = arrays.averaging.exposed(own, np.full(len(own), np.log(exposure)))
        return replace(arrays, offset=arrays.offset - own + np.log(exposure), averaging=averaging)

    @property
    def effects_are_coefficients(self) -> bool:
        spec = self.spec
        is_plain = self.family == "gaussian" and spec.terms.intercept and spec.arm_stands_alone
        return is_plain and self.arrays.averaging.strata is None

    @property
    def reference_levels(self) -> tuple[object, ...]:
        codings = self.design.codings.values()
        return tuple(each.levels[0] for each in codings if isinstance(each, FactorCoding))

    def means(
        self,
        cov_type: CovType | None,
        method: Method,
        alpha: float = 0.05,
        weights: Weights | None = None,
        exposure: float | None = None,
    ) -> pd.DataFrame:
        means, usual = self._means(cov_type, method, weights, exposure)
        check_positive(np.diag(means.fixed))
        df, arms = means.df_of(np.eye(len(means.values)), usual), self.people.arms
        table = infer(means.values, standard_errors(means.fixed), df, alpha=alpha)
        return estimate_frame(table, arms.levels, arms.column, df)

    def effect(
        self,
        contrast: Contrast = "difference",
        *,
        cov_type: CovType | None = None,
        method: EffectMethod = "sandwich",
        alpha: float = 0.05,
        margin: float | None = None,
        alternative: Alternative = "two-sided",
        pairs: Pairs = "control",
        weights: Weights | None = None,
        adjust: Adjustment | None = None,
        exposure: float | None = None,
    ) -> pd.DataFrame:
        check_choice("method", method, get_args(EffectMethod))
        if method == "mh":
            self._check_has_every_outcome('method="mh"')
            self.coefficients.covariance(cov_type)  # which refuses one that there is not
            return effect_table(self.trial, self.outcome, locals())
        if not callable(contrast):
            check_choice("contrast", contrast, CONTRASTS)
        means, usual = self._means(cov_type, method, weights, exposure)
        if not callable(contrast):
            self._check_contrast(contrast, means.values)
        arms = self.people.arms
        chosen = arm_pairs(len(arms.levels), pairs)
        df = _df_of_pairs(means, chosen, contrast, usual)
        table = compare_means(
            means.values,
            means.fixed,
            chosen,
            contrast,
            df,
            alpha=alpha,
            margin=margin,
            alternative=alternative,
            adjust=adjust,
        )
        return estimate_frame(table, arms.comparisons(chosen), "comparison", df)

    def joint_test(self, cov_type: CovType | None, method: Method) -> Any:
        means, usual = self._means(cov_type, method, None)
        gaps = from_control(len(means.values))
        covariance = gaps @ means.fixed @ gaps.T
        check_positive(np.linalg.eigvalsh(covariance))
        df, scale = means.f_reference(gaps, usual)
        return joint_test(gaps @ means.values, covariance / scale, df)

    def predict(self, frame: Frame) -> "pd.Series[float]":
        spec, score, stage, design = self.spec, self.trial.score, self.stage, self.whole_design
        new = read_new_rows(
            frame,
            [design, *([stage.design] if stage else [])],
            essential=[spec.arm, *spec.offsets],
            covariates=[*spec.covariates, *(stage.variables if stage else [])],
            missing=self.trial.options.missing,
        )
        own = [name for name in new.sample.imputed if name in spec.terms.columns]
        matrix = design.matrix(fill(new.kept, own, self.people.source.fills))
        if score is not None:
            scores = score.stage.scores(new.kept, new.sample.imputed)
            scores = scores - (self.arrays.averaging.mean(score.values) if self.center else 0)
            matrix[:, design.columns_with(spec.score)] *= scores[:, None]
        if self.limit is None:
            predictor = self.regression.rule.predict(matrix)
        else:
            predictor = self.regression.rule.predict(matrix[:, self.limit.kept])
            predictor += self.limit.offset(matrix)
        if (offset := total_offset(spec.offsets, new.kept)) is not None:
            predictor += offset
        return new.with_gaps(self.regression.family.mean(predictor))

    def _means(
        self,
        cov_type: CovType | None,
        method: Method,
        weights: Weights | None,
        exposure: float | None = None,
    ) -> tuple[Estimates, float | None]:
        """The arms' means with the chosen covariance alone, and the usual degrees of freedom."""
        check_choice("method", method, get_args(Method))
        means = self.second.means
        if exposure is not None:
            check_exposure(exposure, self.has_exposure, method)
        if weights is not None:
            means = self._least_squares_means(weights, exposure)
        elif exposure is not None:
            arrays = self._with_loadings()
            means = self.standardize(arrays, self.regression, self.hc, exposure).means
        covariance = self.coefficients.covariance(cov_type, means)
        if method == "sandwich":
            return Estimates(means.values, covariance, None, means.freedom), self.df
        self.trial.randomization.check_allows("ye")
        self._check_has_every_outcome('method="ye"')
        if weights is not None:
            raise OptionError('method="ye" is for standardized means. Leave it or weights= out.')
        if cov_type == "estimated" or self.hc != "HC0":
            option = 'cov_type="estimated"' if cov_type == "estimated" else f'hc="{self.hc}"'
            raise OptionError(
                'method="ye" takes the score as fixed and has no small-sample correction, so '
                f'{option} does not apply. Leave it out, or use method="sandwich".'
            )
        blocks = self.trial.randomization.block_codes
        covariance = ye_covariance(self.outcome, self.second.predictions, self.arrays.arms, blocks)
        return Estimates(means.values, covariance), None

    def _check_has_every_outcome(self, what: str) -> None:
        if self.trial.options.missing_outcome == "weight":
            raise OptionError(
                f'{what} needs every outcome, so it does not apply with missing_outcome="weight".'
            )

    def _with_loadings(self) -> Trial:
        arrays = self.arrays
        if arrays.score and (score := self.trial.with_loadings().score):
            return replace(arrays, score=replace(arrays.score, loadings=score.loadings))
        return arrays

    def _least_squares_means(self, weights: Weights, exposure: float | None) -> Estimates:
        self.trial.randomization.check_allows("least-squares means")
        if self.limit is not None:
            raise FitError(
                "Least-squares means need every coefficient to be finite, and this fit has "
                "separation. Leave weights= out, or remove the separated term."
            )
        spec, rows = self.spec, self.people.rows
        held = [spec.arms.column]
        grid = [
            average_row(self.design, each, held, weights) for each in spec.arms.under_each(rows)
        ]
        if exposure is None:
            known = average_offset(spec.offsets, rows, weights)
        else:
            known = float(np.log(exposure))
        arrays = self._with_loadings()
        return least_squares_means(arrays, self.regression, self.hc, np.array(grid), known)

    def _check_contrast(self, contrast: str, means: Array) -> None:
        if contrast == "difference":
            return
        if contrast == "odds_ratio" and (self.is_count or not np.isin(self.outcome, (0, 1)).all()):
            raise OptionError(
                'contrast="odds_ratio" needs a binary outcome. Use "difference" or "ratio".'
            )
        if contrast == "ratio":
            self.spec.outcome.check_ratio()
        people, ceiling = self.people, 1 if contrast == "odds_ratio" else np.inf
        events = np.bincount(people.codes, self.outcome != 0)
        for level, mean, count in zip(people.arms.levels, means, events, strict=True):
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

    def under_no_effect(self, baseline: Array) -> tuple[Array, str]:
        self._check_has_every_outcome("A randomization test")
        label, offset = self.spec.outcome.label, self.offset
        if self.family == "gaussian":
            return self.outcome - (0 if offset is None else offset), label
        family, weights = (
            FAMILIES["poisson" if self.is_count else "binomial"],
            self.arrays.averaging.weights,
        )
        design = baseline[:, ~redundant_columns(baseline, 1)]
        fit = fit_regression(design, self.outcome, family, offset=offset, weights=weights)
        return fit.residuals, f"{label} less its fitted mean under no effect"

    def trend(self, doses: Mapping[object, float], **options: Any) -> pd.DataFrame:
        self._check_has_every_outcome("A test for trend")
        slope, columns = dose_slope(self.trial, self.regress, self.hc, doses)
        errors = standard_errors(self.coefficients.covariance(options.pop("cov_type"), slope))
        df = slope.df_of(np.eye(1), self._df_with(columns))
        return estimate_frame(infer(slope.values, errors, df, **options), ["dose"], "term", df)

    def model_matrix(self) -> pd.DataFrame:
        with silenced_warnings():
            design, arrays = trial_arrays(self.trial) if self.limit else (self.design, self.arrays)
        matrix = pd.DataFrame(arrays.design, self.people.index.copy(), design.names)
        return matrix[self.whole_design.names]

    def _effect_correlation(self, asked: Mapping[str, Any]) -> Array:
        if (method := asked.get("method", "sandwich")) == "mh":
            return correlation_of(risk_differences(self.trial, self.outcome).fixed)
        means, _ = self._means(
            asked.get("cov_type"), method, asked.get("weights"), asked.get("exposure")
        )
        pairs = arm_pairs(len(means.values))
        gradient = _gradient(means, pairs, asked.get("contrast", "difference"))
        return correlation_of(joint_covariance(gradient, pairs, means.fixed))

    def influence(self) -> Array:
        # HC3's e/(1 − h) is the residual that a row would have if it were left out.
        arrays = replace(self.arrays, correction=by_row)
        with np.errstate(all="ignore"):
            on_means = self.standardize(arrays, self.regression, "HC3").mean_influence
        on_means[self.second.leverage > FULL_LEVERAGE] = 0
        errors = self.comparisons().std_error
        return np.asarray(
            (on_means[:, 1:] - on_means[:, :1]) / np.where(errors > 0, errors, np.inf)
        )

    def comparisons(self, cov_type: CovType | None = None) -> Comparisons:
        means = self.second.means
        covariance = self.coefficients.covariance(cov_type, means)
        return differences(replace(means, fixed=covariance), self.df)

    @cached_property
    def unadjusted(self) -> Comparisons:
        count = len(self.arrays.unit_designs)
        coded = np.column_stack([np.ones(count), np.eye(count)[:, 1:]])
        designs = [np.broadcast_to(row, (self.people.n_rows, count)) for row in coded]
        bare = replace(self.arrays, unit_designs=designs, score=None)
        return self._refit(
            bare if self.limit is None else replace(bare, offset=self.offset), 1, 1.0
        )

    @cached_property
    def _without_score(self) -> Comparisons | None:
        """The effect adjusted for the other covariates alone, if there are both."""
        score = self.arrays.score if self.limit is None else None
        if score is None or np.count_nonzero(~score.columns) <= len(self.arrays.unit_designs):
            return None
        trial = replace(self.arrays.keeping(~score.columns), score=None)
        shares = self.design.informative_shares()[~score.columns]
        return self._refit(trial, self.design.constant_columns, shares)

    def analyses(self, cov_type: CovType) -> dict[str, Comparisons]:
        """The differences from the control, from the least adjusted to the fit's own."""
        analyses = {"Unadjusted": self.unadjusted}
        if self._without_score is not None:
            analyses["Covariates only"] = self._without_score
        return analyses | {
            "With the score" if self.stage else "Adjusted": self.comparisons(cov_type)
        }

    def _refit(self, trial: Trial, constant_columns: int, shares: Array | float) -> Comparisons:
        """The differences from the control under a smaller model, with the same options."""
        fit = self.regress(
            trial.unit_design(),
            offset=trial.offset,
            constant_columns=constant_columns,
            shares=shares,
            weights=trial.averaging.weights,
        )
        means = self.standardize(trial, fit, self.hc).means
        return differences(means, self._df_with(trial.unit_designs[0].shape[1]))


def differences(means: Estimates, usual: float | None) -> Comparisons:
    pairs = arm_pairs(len(means.values))
    df = _df_of_pairs(means, pairs, "difference", usual)
    table = compare_means(means.values, means.fixed, pairs, "difference", df)
    return Comparisons(table.estimate, table.std_error, df)


def _gradient(means: Estimates, pairs: Codes, contrast: Contrast) -> Array:
    return linearize(means.values, standard_errors(means.fixed), pairs, contrast, 1.0)[1]


def _df_of_pairs(
    means: Estimates, pairs: Codes, contrast: Contrast, usual: float | None
) -> Array | float | None:
    if means.freedom is None:
        return usual
    gradient = _gradient(means, pairs, contrast)
    return means.freedom.each(pair_slopes(gradient, pairs, len(means.values)))
