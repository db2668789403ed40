"""A binary outcome with an arm that has no events, or only events.

No regression can be fitted, and a Wald interval would take that arm's risk as certain. The effect
is the unadjusted risk difference, with Miettinen and Nurminen's score interval.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special

from procova.display.frames import estimate_frame
from procova.display.grids import effect_grid
from procova.display.layout import Grid
from procova.errors import FitError, OptionError, counted, joined, quoted
from procova.estimation.arrays import Array
from procova.estimation.contrasts import Contrast, Pairs, arm_pairs, null_value
from procova.estimation.inference import Alternative, Inference, infer
from procova.estimation.multiplicity import Adjustment, adjusted
from procova.estimation.proportions import score_limit, score_statistic, wilson_limits
from procova.estimation.second_stage import Estimates
from procova.formula.reference_grid import Weights
from procova.prognostic.coefficients import CoefficientSet, chi_square_test
from procova.prognostic.options import CovType
from procova.prognostic.outcomes.glm.exposure import check_exposure
from procova.prognostic.outcomes.glm.fit import EffectMethod, GlmFit, Method
from procova.prognostic.outcomes.glm.presentation import GlmPresentation
from procova.prognostic.trial.analysis_set import AnalysisSet
from procova.prognostic.trial.diagnostics import DiagnosticInputs
from procova.prognostic.trial.fit import Comparisons
from procova.prognostic.views.requested_effect import RequestedEffect

_METHOD = "the unadjusted risk difference, with Miettinen and Nurminen's score interval"


def arms_without_variation(outcome: Array, people: AnalysisSet) -> str:
    """Such as "Arm 1 has no events", or nothing."""
    risks = np.bincount(people.codes, outcome) / people.sizes
    found = [
        f"arm {quoted(level)} has {'only' if risk else 'no'} events"
        for level, risk in zip(people.arms.levels, risks, strict=True)
        if risk in (0, 1)
    ]
    return "A" + joined(found)[1:] if found else ""


def caution(reason: str) -> str:
    return (
        f"{reason}, so the logistic model cannot be fitted (separation). The effect is {_METHOD}. "
        "It uses no covariate, score or stratum."
    )


@dataclass(frozen=True, eq=False)
class NoEventsFit(GlmFit):
    """Its regression is the linear one on the arm alone, whose means are the observed risks."""

    is_wald = False

    @property
    def family(self) -> str:
        return "binomial"

    @property
    def reason(self) -> str:
        return arms_without_variation(self.outcome, self.people)

    @property
    def _counts(self) -> Array:
        return np.column_stack([np.bincount(self.people.codes, self.outcome), self.people.sizes])

    @cached_property
    def coefficients(self) -> CoefficientSet:
        """Those of the logistic model on the arm alone."""
        events, sizes = self._counts.T
        with np.errstate(all="ignore"):
            odds, variances = special.logit(events / sizes), 1 / events + 1 / (sizes - events)
            values = np.r_[odds[0], odds[1:] - odds[0]]
        signs = np.r_[1, -np.ones(len(odds) - 1)]
        covariance = variances[0] * np.outer(signs, signs) + np.diag(np.r_[0, variances[1:]])
        known = np.isfinite(values)
        estimates = Estimates(values, np.where(np.outer(known, known), covariance, np.nan))
        why = f"There is no estimated covariance here: {_METHOD} uses no score."
        return CoefficientSet(self.design.names, estimates, why_no_estimated=why)

    def _refuse(self, option: str) -> NoReturn:
        raise FitError(f"{self.reason}, so the effect is {_METHOD}, and {option} does not apply.")

    def _check(
        self,
        cov_type: CovType | None,
        method: EffectMethod,
        weights: Weights | None,
        exposure: float | None = None,
    ) -> None:
        if exposure is not None:
            check_exposure(exposure, applies=False)
        self.coefficients.covariance(cov_type)
        if method != "sandwich" or weights is not None:
            self._refuse("method=" if weights is None else "weights=")

    def means(
        self,
        cov_type: CovType | None,
        method: Method,
        alpha: float = 0.05,
        weights: Weights | None = None,
        exposure: float | None = None,
    ) -> pd.DataFrame:
        self._check(cov_type, method, weights, exposure)
        events, sizes = self._counts.T
        risks = events / sizes
        errors = np.sqrt(risks * (1 - risks) / sizes)
        table = infer(risks, np.where(errors > 0, errors, np.nan), None, alpha=alpha)
        low, high = wilson_limits(events, sizes, alpha)
        table = table._replace(std_error=errors, conf_low=low, conf_high=high)
        return estimate_frame(table, self.people.arms.levels, self.people.arms.column)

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
        self._check(cov_type, method, weights, exposure)
        if contrast != "difference" or adjust == "dunnett":
            self._refuse('adjust="dunnett"' if contrast == "difference" else "another contrast")
        if abs(null := null_value(margin, logged=False)) >= 1:
            raise OptionError(f"A risk difference's margin is between -1 and 1, not {margin}.")
        chosen, counts = arm_pairs(len(self.people.sizes), pairs), self._counts
        compared = [(tuple(counts[arm]), tuple(counts[other])) for arm, other in chosen]
        z = np.array([score_statistic(*each, null) for each in compared])
        test = infer(z, np.ones(len(z)), None, alpha=alpha, alternative=alternative)
        test = adjusted(test, np.eye(len(z)), None, adjust, alpha=alpha, alternative=alternative)
        tail = (
            alpha / (1 + (alternative == "two-sided")) / (len(z) if adjust == "bonferroni" else 1)
        )
        low, high = (
            np.array([score_limit(*each, tail, upper=upper) for each in compared])
            for upper in (False, True)
        )
        risks = counts[:, 0] / counts[:, 1]
        table = Inference(
            risks[chosen] @ [1, -1],
            np.sqrt((risks * (1 - risks) / counts[:, 1])[chosen].sum(axis=1)),
            z,
            test.p_value,
            np.where(alternative == "less", -1, low),
            np.where(alternative == "greater", 1, high),
        )
        return estimate_frame(table, self.people.arms.comparisons(chosen), "comparison")

    def joint_effect(self, asked: Mapping[str, Any]) -> None:
        return None

    def joint_test(self, cov_type: CovType | None, method: Method) -> Any:
        """Pearson's χ², times (N − 1)/N as in the score test of two arms."""
        self._check(cov_type, method, None)
        (events, sizes), risk = self._counts.T, self.outcome.mean()
        pearson = ((events - sizes * risk) ** 2 / sizes).sum() / (risk * (1 - risk))
        return chi_square_test(pearson * (1 - 1 / sizes.sum()), len(sizes) - 1)

    def comparisons(self, cov_type: CovType | None = None) -> Comparisons:
        table = self.effect(cov_type=cov_type)
        return Comparisons(table["estimate"].to_numpy(), table["std_error"].to_numpy(), None)

    @cached_property
    def unadjusted(self) -> Comparisons:
        return self.comparisons()

    @property
    def variance_ratio(self) -> float:
        return 1.0

    def unadjusted_effect(self) -> pd.DataFrame:
        return self.effect()


class NoEventsPresentation(GlmPresentation):
    def facts(self, requested: RequestedEffect) -> list[tuple[str, str]]:
        return [("Inference", "unadjusted; Miettinen and Nurminen's score test and interval")]

    def estimates(self, requested: RequestedEffect) -> Iterator[Grid]:
        footnote = " ".join(
            [*requested.notes, "The test and the interval do not use the standard error."]
        )
        tables, alpha = {"Unadjusted risk difference": requested.table}, requested.options["alpha"]
        yield effect_grid("Treatment effect", tables, alpha, False, footnote)

    def notes(self, requested: RequestedEffect) -> Iterator[str]:
        return iter(())

    def measure(self, requested: RequestedEffect) -> str:
        return "unadjusted risk difference"

    def method_sentences(self, requested: RequestedEffect) -> Iterator[str]:
        fit = self.fit
        people = counted(fit.people.n_participants, "participant")
        yield f"The outcome {fit.spec.outcome.label} was observed in {people}."
        yield caution(arms_without_variation(fit.outcome, fit.people))

    def diagnostic_inputs(self) -> DiagnosticInputs:
        scores = self.fit.trial.scores
        predicted = None if scores is None else special.expit(scores)
        return replace(super().diagnostic_inputs(), predicted=predicted)

    def pictures(self, requested: RequestedEffect) -> list[Any]:
        return []
