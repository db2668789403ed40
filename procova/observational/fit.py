"""What ate() found, and the tables that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame
from procova.errors import FitError
from procova.estimation.arrays import Array, Codes
from procova.estimation.contrasts import Contrast, Pairs, arm_pairs
from procova.estimation.inference import Inference
from procova.observational.cohort import Cohort
from procova.observational.methods import PAPER_TRIM, Means, Method, Observed, estimate_means
from procova.observational.overlap import balance_table, overlap_table
from procova.observational.tables import contrast_table, means_table


@dataclass(frozen=True)
class CrossFitting:
    """How the predictions were learned."""

    outcome_learner: str
    propensity_learner: str
    folds: int
    fold: Codes
    draws: int
    resampled: Mapping[Method, Array]  # the bootstrap's covariances


@dataclass(frozen=True, eq=False)
class AteFit:
    method: Method
    cohort: Cohort
    observed: Observed
    means: Means
    cross_fitting: CrossFitting | None  # None if the predictions were given
    warnings: tuple[str, ...]

    @property
    def nobs(self) -> int:
        return len(self.observed.outcome)

    def mean_table(self, alpha: float = 0.05) -> pd.DataFrame:
        table = means_table(self.means.values, self.covariance(self.method, self.means), alpha)
        return estimate_frame(table, self.cohort.arms.levels, self.cohort.arms.column)

    def effect(self, contrast: Contrast, pairs: Pairs, **options: Any) -> pd.DataFrame:
        return self._effect_by(self.method, self.means, contrast, pairs, **options)

    def overlap(self) -> pd.DataFrame:
        propensity = self.observed.predictions.propensity
        return overlap_table(self.cohort, propensity, self.balancing_weights)

    def balance(self) -> pd.DataFrame:
        return balance_table(self.cohort, self.balancing_weights)

    @cached_property
    def balancing_weights(self) -> Array:
        if self.method.name == "regression":
            return estimate_means(Method("calibrated"), self.observed).weights
        return self.means.weights

    @property
    def shown_methods(self) -> dict[str, Method]:
        """By label, for the summary and the plot: without a trim that changes nothing."""
        own, propensity = self.method, self.observed.predictions.propensity
        shown = [own if each == own.canonical else each for each in self.every_method().values()]
        met = propensity[self.observed.arms, np.arange(self.nobs)]
        edge = min(met.min(), 1 - met.max())
        return {m.label: m for m in shown if m == own or not m.trim or edge < m.trim}

    def every_method(
        self, r: int | None = None, k: int | None = None, trim: float | None = None
    ) -> dict[str, Method]:
        own = self.method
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

    def compare(
        self, methods: Mapping[str, Method], contrast: Contrast, alpha: float, pairs: Pairs
    ) -> tuple[pd.DataFrame, list[str]]:
        """The table, and why each method that is missing from it failed."""
        arms = self.cohort.arms
        labels = arms.comparisons(arm_pairs(len(arms.levels), pairs))
        blank = Inference(*np.full((len(Inference._fields), len(labels)), np.nan))
        tables, failures = {}, []
        for key, method in methods.items():
            try:
                means = estimate_means(method, self.observed)
                tables[key] = self._effect_by(method, means, contrast, pairs, alpha=alpha)
            except FitError as error:
                tables[key] = estimate_frame(blank, labels, "comparison")
                failures.append(f"{method.label} has no estimate. {error}")
        return pd.concat(tables, names=["method"]), failures

    def covariance(self, method: Method, means: Means) -> Array | None:
        if method.has_formula:
            return means.influence @ means.influence.T / self.nobs**2
        return self.cross_fitting.resampled.get(method) if self.cross_fitting else None

    def _effect_by(
        self, method: Method, means: Means, contrast: Contrast, pairs: Pairs, **options: Any
    ) -> pd.DataFrame:
        arms = self.cohort.arms
        chosen = arm_pairs(len(arms.levels), pairs)
        if contrast == "ratio":
            self.cohort.outcome.check_ratio()
        covariance = self.covariance(method, means)
        table = contrast_table(
            self.cohort.units, means.values, covariance, chosen, contrast, **options
        )
        return estimate_frame(table, arms.comparisons(chosen), "comparison")
