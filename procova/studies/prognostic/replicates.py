"""The general path: draw frames, and give each pair to procova()."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from procova.errors import DataError, FitError, OptionError, listed
from procova.estimation.contrasts import arm_pairs
from procova.estimation.inference import standard_errors
from procova.formula.nodes import is_call
from procova.formula.scope import Scope, using_scope
from procova.formula.screening.repeats import expecting_repeats
from procova.formula.syntax import parse_formula
from procova.prognostic.analysis import procova
from procova.prognostic.outcomes.result import fit_of
from procova.prognostic.trial.fit import TrialFit
from procova.studies.prognostic.tally import Fits, merge, tally
from procova.studies.runner import Cell, Results

Generator = Callable[[np.random.Generator, int, int], Any]


class Shape(NamedTuple):
    """What must be the same in two replicates for a term's name to mean the same."""

    arms: tuple[object, ...]
    references: tuple[object, ...]


def shape_of(fit: TrialFit) -> Shape:
    return Shape(fit.people.arms.levels, fit.reference_levels)


@dataclass(frozen=True)
class Analysis:
    formula: str
    scope: Scope
    options: Mapping[str, Any]  # of procova()

    @property
    def has_score(self) -> bool:
        return any(is_call(node, "prog") for node in parse_formula(self.formula).right.walk())

    def __call__(self, trial: Any, historical: Any, random: np.random.Generator) -> TrialFit:
        past = historical if self.has_score else None
        with using_scope(self.scope), expecting_repeats():
            return fit_of(procova(self.formula, trial, past, seed=random, **self.options))


@dataclass(frozen=True)
class OneByOne:
    generator: Generator
    analysis: Analysis
    n: int
    n_historical: int
    effect: float | None
    truth: Mapping[str, float]
    alpha: float
    shape: Shape | None = None

    def cell(self) -> Cell:
        return Cell(self, 25 if self.analysis.options["learner"] == "linear" else 5, merge)

    def draw(self, random: np.random.Generator) -> tuple[Any, Any]:
        drawn = self.generator(random, self.n, self.n_historical)
        if not (isinstance(drawn, tuple | list) and len(drawn) == 2):
            raise OptionError(
                "A scenario's function takes (random, n, n_historical), and must return the "
                f"trial and the historical data, not {type(drawn).__name__}."
            )
        return drawn[0], drawn[1]

    def __call__(self, random: np.random.Generator, count: int) -> Results:
        rows: dict[str, list[Fits]] = {}
        failures: Counter[str] = Counter()
        for stream in random.spawn(count):
            frames = self.draw(stream)
            # A fault in the formula or an option is no replicate's own, and stops the study.
            try:
                terms = self.terms(self.analysis(*frames, stream))
            except (DataError, FitError) as error:
                failures[str(error)] += 1
                continue
            for term, row in terms.items():
                rows.setdefault(term, []).append(row)
        columns = {term: Fits(*np.array(each, dtype=float).T) for term, each in rows.items()}
        return tally(columns, failures, self.alpha)

    def terms(self, fit: TrialFit) -> dict[str, Fits]:
        shape = shape_of(fit)
        if self.shape and shape.arms != self.shape.arms:
            raise FitError("An arm has no participants.")
        if not fit.is_wald:
            raise FitError("An arm has no events, or only events, so there is no Wald interval.")
        effects = dict(_effects(fit))
        truth = dict(self.truth)
        if self.effect is not None:
            if len(effects) > 1:
                raise OptionError(
                    f"effect= is for two arms. Give truth= a value for each of {listed(effects)}."
                )
            if not truth.keys().isdisjoint(effects):
                raise OptionError(f"effect= and truth= both give {listed(effects)}. Give it once.")
            is_ratio = fit.estimand.is_ratio
            if is_ratio and self.effect <= 0:
                raise OptionError("For a Surv outcome, effect= is a hazard ratio, and above 0.")
            truth[next(iter(effects))] = math.log(self.effect) if is_ratio else self.effect
        estimates, df = fit.coefficients.estimates, fit.coefficients.df or np.inf
        fixed = standard_errors(estimates.fixed)
        estimated = (
            fixed * np.nan if estimates.estimated is None else standard_errors(estimates.estimated)
        )
        numbers = zip(fit.coefficients.names, estimates.values, fixed, estimated, strict=True)
        terms = {name: Fits(b, f, e, df) for name, b, f, e in numbers if np.isfinite(b)} | effects
        if self.shape and shape != self.shape:  # the coefficients are against another level
            terms = effects
        return {name: row._replace(truth=truth.get(name, np.nan)) for name, row in terms.items()}


def _effects(fit: TrialFit) -> Iterator[tuple[str, Fits]]:
    """Each arm against the control: under its coefficient's name, if that is the same number."""
    arms, fixed, plain = fit.people.arms, fit.comparisons("fixed"), fit.unadjusted
    labels = arms.comparisons(arm_pairs(len(arms.levels)))
    if fit.effects_are_coefficients:
        labels = arms.coding.names(arms.column, full=False)
    is_estimated = fit.cov_type == "estimated"
    estimated = fit.comparisons().std_error if is_estimated else fixed.std_error * np.nan
    df, plain_df = (np.inf if each.df is None else each.df for each in (fixed, plain))
    columns = np.broadcast_arrays(*fixed[:2], estimated, df, *plain[:2], plain_df)
    for label, row in zip(labels, np.transpose(columns), strict=True):
        yield label, Fits(*row)
