"""Bootstrap draws of people in both data sets, which every method and every group shares."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from procova.display.progress import progress
from procova.estimation.arrays import Array, Codes
from procova.synthesis.methods import (
    FIXED_WEIGHTS,
    PRIOR_CENTRE,
    PRIOR_SD,
    WITH_TRIAL_REGRESSIONS,
    Rule,
    TrialRows,
    fit_rule,
)
from procova.synthesis.model import Model
from procova.synthesis.regressions import Regression
from procova.workers import in_parallel, single_threaded

_BATCH = 250  # draws at a time, where they need no refit
_BLOCK_CELLS = 2_000_000


@dataclass(frozen=True)
class Redrawn:
    """Some regressions in each draw. The first axis is the draw, and the last the regression."""

    at_trial: Array
    group_means: Array


@dataclass(frozen=True, eq=False)
class Bootstrap:
    model: Model
    groups: list[Codes]  # of observational people
    draws: int
    n_jobs: int
    _rules: dict[str, list[Rule]] = field(default_factory=dict)

    def of_groups(self, groups: list[Codes]) -> "Bootstrap":
        """The same draws, averaged over other groups."""
        return replace(self, groups=groups)

    def _random(self, stream: int, number: int) -> np.random.Generator:
        return np.random.default_rng([self.model.seed, stream, number])

    def _population_counts(self, draw: int) -> Array:
        """A person is drawn whole, with both periods. A draw that starves a cell is made again."""
        model, random = self.model, self._random(1, draw)
        size = len(model.population)
        while True:
            counts = np.bincount(random.integers(size, size=size), minlength=size)
            if min(counts[cell.members].sum() for cell in model.cells) >= model.fitter.fewest_rows:
                return counts.astype(np.uint8)

    @cached_property
    def _trial_rows(self) -> Codes:
        """Each draw's rows, drawn within each arm as the trial was randomized."""
        arms = [self.model.trial.members(0, arm) for arm in (0, 1)]
        return np.hstack(
            [self._random(2, a).choice(m, (self.draws, len(m))) for a, m in enumerate(arms)]
        )

    def _trial_counts(self, draw: int) -> Array:
        return np.asarray(np.bincount(self._trial_rows[draw], minlength=len(self.model.trial)))

    @cached_property
    def _membership(self) -> sparse.csc_array:
        starts = np.cumsum([0, *map(len, self.groups)])
        entries = (np.ones(starts[-1]), np.concatenate(self.groups), starts)
        return sparse.csr_array(entries, (len(self.groups), len(self.model.population))).tocsc()

    def _group_means(self, function: Callable[[Array], Array], counts: Array) -> Array:
        """The means, by draw and group, of a function that gives a column for each draw."""
        features, step = self.model.population.features, _BLOCK_CELLS // len(counts)
        totals, sizes, plain = np.zeros((3, len(self.groups), len(counts)))
        for start in range(0, len(features), step):
            rows = slice(start, start + step)
            values, members = function(features[rows]), self._membership[:, rows]
            weights = counts[:, rows].T.astype(float, order="C")
            totals += members @ (weights * values)
            sizes += members @ weights
            plain += members @ values
        # A draw may miss all of a small group, whose own people then stand in.
        plain /= np.array([len(members) for members in self.groups])[:, None]
        return np.asarray(np.divide(totals, sizes, out=plain, where=sizes > 0).T)

    def _batches(self, size: int = _BATCH) -> list[range]:
        return [range(s, min(s + size, self.draws)) for s in range(0, self.draws, size)]

    def _redraw_batch(self, batch: range, in_trial: bool) -> Redrawn:
        model = self.model
        counts = np.array([self._population_counts(draw) for draw in batch])
        own = np.array([self._trial_counts(draw) for draw in batch]) if in_trial else counts
        at_trial, means = [], []
        with single_threaded():
            for regression in model.arms if in_trial else model.cells:
                function = regression.redrawn(own)
                means.append(self._group_means(function, counts))
                at_trial.append(
                    function(model.trial.features).T if model.data.trial else own[:, :0]
                )
        return Redrawn(np.stack(at_trial, axis=-1), np.stack(means, axis=-1))

    def _redraw(self, regressions: list[Regression]) -> Redrawn:
        batches = self._batches(1 if self.model.fitter.refits else _BATCH)
        in_trial = regressions is not self.model.cells
        work = partial(self._redraw_batch, in_trial=in_trial)
        done = []
        with progress("Bootstrapping") as report:
            for part in in_parallel(work, batches, self.n_jobs):
                done.append(part)
                report(len(done), len(batches))
        return Redrawn(
            np.concatenate([part.at_trial for part in done]),
            np.concatenate([part.group_means for part in done]),
        )

    @cached_property
    def _cells(self) -> Redrawn:
        return self._redraw(self.model.cells)

    @cached_property
    def _arms(self) -> Redrawn:
        return self._redraw(self.model.arms)

    def trials(self, *, with_arms: bool = False) -> Iterator[tuple[Codes, TrialRows]]:
        """Each draw's rows of the trial, as positions and with the regressions there."""
        for draw, rows in enumerate(self._trial_rows):
            arms = self._arms.at_trial[draw] if with_arms else None
            yield rows, self.model.redrawn_rows(rows, self._cells.at_trial[draw], arms)

    def rules(self, method: str) -> list[Rule]:
        """The method refitted in each draw.

        The penalty's centre is drawn too. Held fixed it would pin whatever the trial cannot
        determine, and the draws would agree most where least is known.
        """
        fitted = self.model.rule(method)
        if method in FIXED_WEIGHTS or method == "trial":
            return [fitted] * self.draws
        if method not in self._rules:
            weights = self._random(3, 0).normal(PRIOR_CENTRE[:3], PRIOR_SD, (self.draws, 3))
            intercepts = self._random(3, 1).normal(PRIOR_CENTRE[3], PRIOR_SD, self.draws)
            centres = np.column_stack([weights, intercepts])
            trials = self.trials(with_arms=method in WITH_TRIAL_REGRESSIONS)
            self._rules[method] = [
                fit_rule(method, rows, penalty=fitted.penalty, centre=centre)
                for (_, rows), centre in zip(trials, centres, strict=True)
            ]
        return self._rules[method]

    def effects(self, method: str) -> Array:
        """The average effect, by draw and group."""
        rules = self.rules(method)
        if rules[0].arms.any():
            return self._arms.group_means @ rules[0].arms
        cells = np.array([rule.cells for rule in rules])
        effects: Array = np.einsum("dgr,dr->dg", self._cells.group_means, cells)
        effects += np.array([rule.intercept for rule in rules])[:, None]
        if rules[0].slopes is not None:
            effects += np.concatenate([self._linear(rules, batch) for batch in self._batches()])
        return effects

    def _linear(self, rules: list[Rule], batch: range) -> Array:
        slopes, scaled = (
            np.array([rules[d].slopes for d in batch]),
            self.model.data.covariates.scaled,
        )
        counts = np.array([self._population_counts(draw) for draw in batch])
        return self._group_means(lambda features: scaled(features) @ slopes.T, counts)
