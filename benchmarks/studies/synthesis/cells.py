"""One replicate of each study, and the cells that the runner takes."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.studies.one_at_a_time import OneAtATime
from benchmarks.studies.synthesis.scenario import Scenario, World
from procova.data.simulated_narrow_trial import simulated_narrow_trial
from procova.estimation.arrays import Array
from procova.learners.kernel_ridge import InkKernelRidge
from procova.studies.runner import Cell
from procova.synthesis.analysis import sdd
from procova.synthesis.methods import METHODS
from procova.synthesis.result import SddResult, fit_of

Replicate = Mapping[str, ArrayLike]
PARTS = ("all", "inside", "outside")
INTERVAL_METHODS = ("direct", "sdd")
# Enough that the truth's own error is a small fraction of an interval's length.
TRUTH_ROWS = 50_000
DRAWS = 200
DRIFT_EFFECT = 0.3


def cells(
    replicate: Callable[[Scenario, np.random.Generator], Replicate], scenarios: Iterable[Scenario]
) -> dict[str, Cell]:
    return {repr(each): Cell(OneAtATime(partial(replicate, each))) for each in scenarios}


def squared_errors(fit: SddResult, truth: Array) -> dict[str, float]:
    """Each method's mean squared error over the observational rows, from one set of regressions."""
    model = fit_of(fit).model
    return {
        method: float(((model.effects(method)[model.population.of_row] - truth) ** 2).mean())
        for method in METHODS
    }


def accuracy(scenario: Scenario, random: np.random.Generator) -> Replicate:
    world = World.draw(random)
    trial, observational = scenario.trial(world, random), scenario.observational(world, random)
    fit = sdd(scenario.formula, trial, observational, period="M", seed=random)
    return squared_errors(fit, world.effect(scenario.covariates(observational)))


def coverage(scenario: Scenario, random: np.random.Generator, draws: int = DRAWS) -> Replicate:
    world = World.draw(random)
    trial, observational = scenario.trial(world, random), scenario.observational(world, random)
    fit = sdd(scenario.formula, trial, observational, period="M", draws=draws, seed=random)
    everyone, seen = scenario.population(random, TRUTH_ROWS), scenario.covariates(trial)
    inside = ((seen.min(axis=0) <= everyone) & (everyone <= seen.max(axis=0))).all(axis=1)
    return _intervals(fit, world.effect(everyone), inside)


def example_coverage(random: np.random.Generator, learner: Any = None) -> Replicate:
    """The example data, where each person has both periods and the two are correlated."""
    trial, observational = simulated_narrow_trial(200, 600, seed=random)
    formula = "Y ~ T | age + severity + sex"
    fit = sdd(formula, trial, observational, pre="Y0", learner=learner, draws=DRAWS, seed=random)
    everyone = simulated_narrow_trial(4, TRUTH_ROWS, seed=random)[1]
    inside = np.all(
        [everyone[x].between(trial[x].min(), trial[x].max()) for x in ("age", "severity")], axis=0
    )
    return _intervals(fit, everyone["true_effect"].to_numpy(), inside)


def drift_coverage(
    random: np.random.Generator, n: int, drift: float, draws: int = DRAWS
) -> Replicate:
    """A centred outcome. The observational treated drift upward whether or not they are treated."""

    def people(size: int, low: float, bias: float) -> dict[str, Array]:
        x, arm = random.uniform(low, 1, size), random.integers(2, size=size)
        before, after = random.normal(0.8 * x, 0.7, (2, size))
        return {"x": x, "T": arm, "Y0": before, "Y": after + (DRIFT_EFFECT + bias) * arm}

    trial, observational = people(n, 0, 0), people(2 * n, -1, drift)
    learner = InkKernelRidge(landmarks=40)
    fit = sdd(
        "Y ~ T | x", trial, observational, pre="Y0", learner=learner, draws=draws, seed=random
    )
    return _intervals(fit, np.full(2, DRIFT_EFFECT), np.array([True, False]))


def _intervals(fit: SddResult, effects: Array, inside: Any) -> Replicate:
    """For each of `PARTS`, the error and the interval's half-length; NaN if it has nobody."""
    parts = list(fit_of(fit).support.parts)
    members = {"all": slice(None), "inside": inside, "outside": ~inside}
    truth = np.array([effects[members[part]].mean() for part in parts])
    found: dict[str, ArrayLike] = {"misfit": fit.diagnostics()["misfit_p_value"]}
    for method in INTERVAL_METHODS:
        table = fit_of(fit).averages(method, slice(len(parts)), 0.05)
        values = np.full((2, len(PARTS)), np.nan)
        reach = table.conf_high - table.estimate
        values[:, [PARTS.index(part) for part in parts]] = table.estimate - truth, reach
        found[f"{method} error"], found[f"{method} reach"] = values
    return found
