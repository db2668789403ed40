"""The regressions that every method shares, each fitted once and only if it is needed."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from procova.errors import quoted
from procova.estimation.arrays import Array, Codes
from procova.estimation.scaling import standard_deviation
from procova.synthesis.data import WHEN, Data
from procova.synthesis.methods import (
    CELLS,
    FIXED_WEIGHTS,
    METHODS,
    WITH_TRIAL_REGRESSIONS,
    Rule,
    TrialRows,
    fit_rule,
)
from procova.synthesis.people import People
from procova.synthesis.regressions import Fitter, Regression


@dataclass(frozen=True, eq=False)
class Model:
    data: Data
    fitter: Fitter
    seed: int
    _rules: dict[str, Rule] = field(default_factory=dict)

    @property
    def population(self) -> People:
        return self.data.observational.people

    @property
    def trial(self) -> People:
        assert self.data.trial is not None
        return self.data.trial.people

    @property
    def methods(self) -> tuple[str, ...]:
        """Those that this data allows."""
        return METHODS if self.data.trial else tuple(FIXED_WEIGHTS)

    @cached_property
    def origin(self) -> float:
        """c, from which "direct" measures the regressions, so that no outcome's zero matters."""
        return float(np.nanmean(self.population.outcomes))

    def intercept(self, rule: Rule) -> float:
        """α: the effect where all four regressions equal c."""
        return float(rule.intercept + self.origin * rule.cells.sum())

    @cached_property
    def cells(self) -> list[Regression]:
        """E_11, E_01, E_10 and E_00."""
        return [
            self._regress(self.population, period, arm, "observational", f"{WHEN[period]} ")
            for period, arm in CELLS
        ]

    @cached_property
    def arms(self) -> list[Regression]:
        """The trial's own regressions, treated first."""
        return [self._regress(self.trial, 0, arm, "trial", "after ") for arm in (1, 0)]

    def _regress(self, people: People, period: int, arm: int, role: str, when: str) -> Regression:
        whose = f"{role} rows of arm {quoted(self.data.arms.levels[arm])} {when}treatment"
        members, outcome = people.members(period, arm), people.outcomes[:, period]
        return Regression.of(self.fitter, whose, members, people.features, outcome)

    @cached_property
    def _cells_at_trial(self) -> Array:
        return evaluate(self.cells, self.trial.features)

    @cached_property
    def _arms_at_trial(self) -> Array:
        return evaluate(self.arms, self.trial.features)

    @cached_property
    def cells_at_population(self) -> Array:
        return evaluate(self.cells, self.population.features)

    @cached_property
    def _arms_at_population(self) -> Array:
        return evaluate(self.arms, self.population.features)

    def trial_rows(self, *, with_arms: bool = False) -> TrialRows:
        arms = self._arms_at_trial if with_arms else None
        return self.redrawn_rows(np.arange(len(self.trial)), self._cells_at_trial, arms)

    def redrawn_rows(self, rows: Codes, cells: Array, arms: Array | None) -> TrialRows:
        """Some of the trial's `rows`, given the regressions' values at all of them."""
        trial = self.trial
        outcome = trial.outcomes[:, 0]
        unit = float(standard_deviation(outcome))
        return TrialRows(
            unit,
            self.origin / unit,
            outcome[rows] / unit,
            trial.treated[rows],
            self.data.covariates.scaled(trial.features[rows]),
            cells[rows] / unit,
            None if arms is None else arms[rows] / unit,
        )

    def rule(self, method: str) -> Rule:
        if method not in self._rules:
            rows = None
            if method not in FIXED_WEIGHTS:
                rows = self.trial_rows(with_arms=method in WITH_TRIAL_REGRESSIONS)
            self._rules[method] = fit_rule(method, rows, seed=self.seed)
        return self._rules[method]

    def effects(self, method: str, features: Array | None = None) -> Array:
        """The effect at `features`, or by default for each observational person."""
        rule, own = self.rule(method), features is None
        features = self.population.features if features is None else features
        if rule.arms.any():
            return (self._arms_at_population if own else evaluate(self.arms, features)) @ rule.arms
        cells = self.cells_at_population if own else evaluate(self.cells, features)
        effects = cells @ rule.cells + rule.intercept
        if rule.slopes is not None:
            effects += self.data.covariates.scaled(features) @ rule.slopes
        return effects


def evaluate(regressions: list[Regression], features: Array) -> Array:
    return np.column_stack([regression(features) for regression in regressions])
