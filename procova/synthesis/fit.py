"""What sdd() found, and the tables that follow from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame
from procova.errors import check_choice, warn
from procova.estimation.contrasts import null_value
from procova.estimation.inference import ALTERNATIVES, Alternative, Inference, check_alpha, infer
from procova.estimation.scaling import standard_deviation
from procova.synthesis.bootstrap import Bootstrap
from procova.synthesis.diagnostics import Misfit, conditioning, misfit, weights_at_bound
from procova.synthesis.methods import FIXED_WEIGHTS, WEIGHT_NAMES, SddMethod
from procova.synthesis.model import Model
from procova.synthesis.support import Support

Population = Literal["all", "inside", "outside"]


@dataclass(frozen=True, eq=False)
class SddFit:
    method: SddMethod
    learner: str  # its name
    draws: int
    model: Model
    support: Support
    n_jobs: int
    warnings: tuple[str, ...]

    @property
    def nobs(self) -> int:
        return len(self.model.trial) if self.model.data.trial else 0

    @property
    def nobs_observational(self) -> int:
        return len(self.model.population)

    @property
    def weights(self) -> "pd.Series[float] | None":
        weights = self.model.rule(self.method).weights
        if weights is None:
            return None
        return pd.Series(weights, index=list(WEIGHT_NAMES), name="weight", copy=True)

    @property
    def intercept(self) -> float | None:
        if self.method != "direct":
            return None
        return self.model.intercept(self.model.rule(self.method))

    def effect(
        self, *, alpha: float, margin: float | None = None, alternative: Alternative = "two-sided"
    ) -> pd.DataFrame:
        null, parts = null_value(margin, logged=False), self.support.parts
        table = self.averages(self.method, slice(len(parts)), alpha, null, alternative)
        self._warn_of_misfit()
        return estimate_frame(table, parts, "population")

    def compare(self, population: Population = "all", *, alpha: float) -> pd.DataFrame:
        check_choice("population", population, self.support.parts)
        part, methods = list(self.support.parts).index(population), self.model.methods
        tables = [self.averages(method, slice(part, part + 1), alpha) for method in methods]
        self._warn_of_misfit()
        return estimate_frame(Inference(*np.hstack(tables)), methods, "method")

    def diagnostics(self) -> "pd.Series[float]":
        support, model = self.support, self.model
        found: dict[str, float] = {"share_outside_arms": support.share_outside_arms}
        if model.data.trial:
            outside = len(support.parts.get("outside", ())) / self.nobs_observational
            found = {"share_outside": outside, **found}
            found["trial_rows_outside"] = support.trial_rows_outside
        if self.misfit is not None:
            found |= conditioning(model, self.method)._asdict()
            found["weights_at_bound"] = len(weights_at_bound(model.rule(self.method), self.method))
            found |= {f"misfit_{name}": value for name, value in self.misfit._asdict().items()}
        self._warn_of_misfit()
        return pd.Series(found, name="diagnostics", dtype=float)

    @cached_property
    def bootstrap(self) -> Bootstrap:
        return Bootstrap(self.model, self.support.groups, self.draws, self.n_jobs)

    @cached_property
    def misfit(self) -> Misfit | None:
        if not self.model.data.trial or self.weights is None:
            return None
        return misfit(self.bootstrap, self.method)

    def _warn_of_misfit(self) -> None:
        """The test needs the bootstrap, so its warning comes with the first results that do."""
        for message in self.misfit.cautions if self.misfit else ():
            warn(message)

    def df(self, method: str) -> int:
        """A standard error is known no better than the draws, or the trial, allow."""
        return self.draws - 1 if method in FIXED_WEIGHTS else min(self.draws - 1, self.nobs - 2)

    def averages(
        self,
        method: str,
        groups: slice,
        alpha: float,
        null: float = 0.0,
        alternative: Alternative = "two-sided",
    ) -> Inference:
        # Before the bootstrap, which may be long.
        check_alpha(alpha)
        check_choice("alternative", alternative, ALTERNATIVES)
        effects = self.model.effects(method)
        estimates = np.array([effects[rows].mean() for rows in self.bootstrap.groups[groups]])
        errors = standard_deviation(self.bootstrap.effects(method)[:, groups], ddof=1)
        with np.errstate(divide="ignore", invalid="ignore"):  # data with no noise has no error
            return infer(
                estimates, errors, self.df(method), alpha=alpha, null=null, alternative=alternative
            )
