"""What fit_panel() learned, and the tests and tables that follow from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame
from procova.errors import FitError, OptionError, counted, quoted, warn
from procova.estimation.arrays import Array, Mask, Seed
from procova.estimation.inference import Alternative
from procova.formula.scope import Scope
from procova.panel.discovery import find_threshold
from procova.panel.effect_model import EffectFit, Effects, Settings
from procova.panel.estimates import Averages, average_effects
from procova.panel.experiment import Experiment
from procova.panel.hypotheses import Procedure, RandomizationFit, run_test
from procova.panel.inversion import invert
from procova.panel.periods import Periods
from procova.panel.procedures import Tester
from procova.panel.roster import Roster
from procova.panel.schedule import PanelDesign
from procova.panel.scores import Statistic


@dataclass(frozen=True, eq=False)
class PanelFit:
    formula: str
    effects: Effects
    design: PanelDesign
    experiment: Experiment
    settings: Settings
    effect_fit: EffectFit  # learned without the starts
    roster: Roster
    periods: Periods
    outcome: str  # its label
    rows: int  # of the frame, that have an outcome
    strata: tuple[str, ...]  # their columns
    warnings: tuple[str, ...]

    @property
    def nobs(self) -> int:
        return len(self.roster.labels)

    @property
    def cate(self) -> Array:
        fit, best = self.effect_fit, 0
        if fit.log_densities is not None:
            observed = fit.log_densities[:, np.arange(self.nobs), self.experiment.cohorts]
            best = int(observed.sum(axis=1).argmax())
        return np.asarray(fit.scale * fit.effects[best])

    def test(
        self,
        scope: Scope,
        *,
        lag: int | None = None,
        start: object = None,
        subgroup: Any = None,
        statistic: Statistic = "likelihood",
        null_effect: float = 0,
        alternative: Alternative = "two-sided",
        refit: bool = True,
        draws: int,
        seed: Seed,
    ) -> RandomizationFit:
        """`scope` has the variables that a `subgroup`'s condition may name."""
        procedure = Procedure.checked(statistic, alternative, draws, seed)
        members, noun = None, self.roster.noun
        who = f"every {noun}" if null_effect else f"any {noun}"
        if subgroup is not None:
            members = self.roster.choose(subgroup, "subgroup", scope)
            which = f"with {subgroup}" if isinstance(subgroup, str) else "chosen"
            who = f"of the {counted(int(members.sum()), noun)} {which}"
            who = f"{'each' if null_effect else 'any'} {who}"
        tester = self.tester(procedure, members, null_effect)
        claim = f"An effect of exactly {null_effect:.10g}" if null_effect else "No effect"
        return run_test(tester, self.periods, lag, start, refit, f"{claim} on {who}")

    def conf_int(
        self, alpha: float, statistic: Statistic, draws: int, seed: Seed
    ) -> tuple[float, float]:
        procedure = Procedure.checked(statistic, "two-sided", draws, seed)
        estimate, error = self.averages.rough_effect(alpha)
        if alpha * (draws + 1) < 1:
            raise OptionError(f"With {counted(draws, 'draw')} no p-value reaches alpha={alpha:g}.")

        def accepts(effect: float) -> bool:
            return self.tester(procedure, None, effect).overall().reference.p_value > alpha

        ends = invert(accepts, estimate, error)
        if np.isnan(ends[0]):
            warn(
                "Every constant effect that was tried is rejected, so the effect differs between "
                "units or lags. effect() gives its average at each lag."
            )
        return ends

    def subgroups(
        self, by: str, scope: Scope, statistic: Statistic, draws: int, seed: Seed
    ) -> pd.DataFrame:
        procedure = Procedure.checked(statistic, "two-sided", draws, seed)
        name, values = self.roster.numbers(by, "by", scope)
        random = np.random.default_rng([procedure.root, 2])
        threshold, above = find_threshold(values, self.effect_fit.own_effects, by, random)
        rows = {}
        for sign, members in (("<=", values <= threshold), (">", values > threshold)):
            reference = self.tester(procedure, members, 0).overall().reference
            rows[f"{name} {sign} {threshold!r}".removesuffix(".0")] = {
                "threshold": threshold,
                "units": int(members.sum()),
                "larger_fitted_effect": above == (sign == ">"),
                "fitted_effect": self.cate[members].mean(),
                "statistic": reference.statistic,
                "p_value": reference.p_value,
                "exact": True,
            }
        return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="subgroup"))

    @cached_property
    def averages(self) -> Averages:
        return average_effects(self.experiment)

    def effect(self, alpha: float, *, overall: bool = False) -> pd.DataFrame:
        if not isinstance(overall, bool | np.bool_):
            raise OptionError(f"overall must be True or False, not {quoted(overall)}.")
        if not overall:
            return estimate_frame(self.averages.lag_table(alpha), list(self.averages.by_lag), "lag")
        if self.averages.overall is None:
            raise FitError(
                f"No period has outcomes from both treated and untreated {self.roster.noun}s, so "
                "there is no overall effect."
            )
        return estimate_frame(self.averages.overall_table(alpha), ["overall"], "lag")

    def tester(self, procedure: Procedure, members: Mask | None, null_effect: float) -> Tester:
        members = np.ones(self.nobs, dtype=bool) if members is None else members
        return procedure.tester(
            self.experiment, self.settings, self.effect_fit, members, null_effect
        )
