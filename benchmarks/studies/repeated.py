"""Trials with four visits, in which a quarter drop out at random.

A replicate works on arrays, which spares it the formula and the checks. A test holds its results
equal to those of procova() on the same draws.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from procova.estimation.inference import infer
from procova.estimation.regression import fit_regression
from procova.estimation.repeated.ancova import Ancova, visit_analysis
from procova.estimation.repeated.imputation import STRATEGIES, imputer, reference_based
from procova.estimation.repeated.mixed import fit_mixed
from procova.estimation.repeated.patterns import panel_of
from procova.estimation.repeated.resampling import Imputation, barnard_rubin, jackknife_covariance
from procova.estimation.repeated.structures import structure
from procova.estimation.row_order import order_by_targets

TIME = np.arange(1, 5) / 4
SCORED = "Y ~ A * visit + prog(x1 + x2 + x3) * visit + us(visit | id)"
BASELINE = "Y ~ A * visit + x1 * visit + us(visit | id)"


class People(NamedTuple):
    arm: np.ndarray
    x: np.ndarray  # 1, and the three covariates
    y: np.ndarray  # NaN at a missed visit

    def frame(self, first_id=0):
        who, visit = np.nonzero(~np.isnan(self.y))
        columns = {"id": who + first_id, "visit": visit + 1, "Y": self.y[who, visit]}
        covariates = {f"x{j}": self.x[who, j] for j in (1, 2, 3)}
        return pd.DataFrame(columns | {"A": self.arm[who]} | covariates)


@dataclass(frozen=True)
class Scenario:
    n: int = 200
    treated_share: float = 0.5
    spreads: tuple[float, float] = (1, 1)  # of the control's errors and the treated arm's
    correlations: tuple[float, float] = (0.6, 0.6)
    effect: float = 0.5  # at the last visit

    def draw(self, random):
        """The trial, and 400 historical controls."""
        return self._people(random, self.n, self.treated_share), self._people(random, 400, 0)

    def _people(self, random, n, treated_share):
        """Leaving depends on the last outcome."""
        arm = (np.arange(n) < round(n * treated_share)).astype(int)
        x = np.column_stack([np.ones(n), random.normal(size=(n, 3))])
        shared, own = random.normal(size=(n, 1)), random.normal(size=(n, len(TIME)))
        rho = np.array(self.correlations)[arm, None]
        errors = (np.sqrt(rho) * shared + np.sqrt(1 - rho) * own) * (0.7 + 0.3 * TIME)
        slope = 0.7 * x[:, 2] + 0.4 * x[:, 3] + self.effect * arm
        y = 0.5 * x[:, [1]] + np.outer(slope, TIME) + errors * np.array(self.spreads)[arm, None]
        leaves = random.random((n, len(TIME) - 1)) < special.expit(-2.45 - 0.8 * y[:, :-1])
        y[:, 1:][leaves.cumsum(axis=1) > 0] = np.nan
        return People(arm, x, y)


def scores_of(trial, history):
    """The trial's scores, and each control's influence on each visit's coefficients."""
    seen = ~np.isnan(history.y.T)
    x, y = history.x * seen[..., None], np.nan_to_num(history.y.T)[..., None]
    solver = np.linalg.solve(x.mT @ x, x.mT)
    gamma = solver @ y
    return trial.x @ gamma[..., 0].T, solver.mT * (y - x @ gamma)


def design_of(arm, covariate):
    """Each visit has three coefficients: an intercept, the arm, and the score or the baseline."""
    rows = np.stack(np.broadcast_arrays(1.0, arm[:, None], covariate * np.ones(4)), axis=-1)
    return (np.eye(4)[..., None] * rows[:, :, None]).reshape(len(arm), 4, 12)


def _fit(trial, covariate):
    seen = ~np.isnan(trial.y)
    design = design_of(trial.arm, covariate)[seen]
    ols = fit_regression(design, trial.y[seen], constant_columns=0)
    return fit_mixed(panel_of(design, ols, seen, 0 * trial.arm), structure("us", 4), True)


def _interval(estimate, variance, df):
    return np.ravel(infer(np.ravel(estimate), np.sqrt(np.ravel(variance)), df))[[0, 1, 4, 5]]


def imputations(scenario, strategy, with_score, draws, random):
    """The jackknife, and multiple imputation if there are any `draws`."""
    trial, history = scenario.draw(random)
    covariate = scores_of(trial, history)[0] if with_score else trial.x[:, [1]]
    model, arm, everyone = _fit(trial, covariate), trial.arm, np.arange(scenario.n)
    designs = np.array([design_of(np.full(len(arm), each), covariate) for each in (0, 1)])
    first = (~np.isnan(trial.y)).sum(axis=1)
    gaps, strategies = first < 4, STRATEGIES.index(strategy) * (first < 4)
    events = strategies[gaps], first[gaps]
    mean = reference_based(designs[arm, everyone][gaps], designs[0, gaps], *events)
    filler = imputer(model.panel, trial.y[gaps], mean, *events, 0 * arm[gaps], 0)
    analyses = [visit_analysis(designs[:, :, t, [3 * t + 2]], arm, np.ones(1)) for t in range(4)]
    ancova, last = Ancova(tuple(analyses)), np.array([0, 0, 0, 0, 0, 0, -1, 1])
    plan = Imputation(model, everyone, trial.y, np.zeros(trial.y.shape), filler, ancova)

    folds, converged = plan.jackknife(everyone)
    estimate = ancova.means(plan.conditional_means()[None]) @ last
    found = {"jackknife": _interval(estimate, last @ jackknife_covariance(folds) @ last, None)}
    if draws:
        features = np.column_stack([*(each.leverage for each in analyses), arm, first, strategies])
        order = order_by_targets(features, *trial.y.T)
        completed, also = plan.draw(arm, order, random.integers(2**62, size=draws))
        converged, estimates = np.append(converged, also), ancova.means(completed) @ last
        within = last @ ancova.covariance(completed[:, None], "HC2", np.asarray) @ last / draws
        between = estimates.var(ddof=1)
        total = within + (1 + 1 / draws) * between
        df = barnard_rubin(total, between, draws, ancova.df)
        found["Rubin"] = _interval(estimates.mean(), total, df)
    assert converged.all()
    return found
