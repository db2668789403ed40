"""Score a row whose level the history lacks, as the average over the levels that it has."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from procova.errors import DataError, FormulaError, listed, shorten, warn
from procova.estimation.arrays import Array, Codes
from procova.formula.coding import FactorCoding
from procova.formula.design import Design, Values
from procova.formula.evaluation import evaluate_finite
from procova.formula.limits import MAX_COLUMNS
from procova.formula.table import Table
from procova.formula.values import Factor, Level, as_factor
from procova.formula.variables import Variable

Unseen = Literal["error", "average"]
UNSEEN_MODES: tuple[Unseen, ...] = get_args(Unseen)
MOST_COMBINATIONS = 100_000  # of known levels, for one row
_MOST_CELLS = 4_000_000  # of a design, at one time


@dataclass(frozen=True)
class Averaging:
    design: Design
    rows: Table
    factors: dict[Variable, Factor]  # in the history's levels, and missing where a level is new

    @classmethod
    def of(cls, design: Design, rows: Table) -> "Averaging":
        factors = {}
        for variable, coding in design.codings.items():
            if isinstance(coding, FactorCoding):
                codes, new = _codes(variable, coding.levels, design, rows)
                factors[variable] = Factor(codes, coding.levels)
                if new:
                    warn(
                        f"{shorten(variable.label)} has {listed(new)} in "
                        f"{rows.describe(codes < 0)}, which the historical data lacks. There the "
                        f"score is the average over the known levels, {listed(coding.levels)}."
                    )
        return cls(design, rows, factors)

    def mean(self, function: Callable[[Array], Array]) -> Array:
        """Each row's mean of a function of the design, over the known levels where its are new."""
        counts = np.ones(len(self.rows))
        for factor in self.factors.values():
            counts *= np.where(factor.codes < 0, len(factor.levels), 1)
        if (too_many := counts > MOST_COMBINATIONS).any():
            raise DataError(
                f"The score cannot be averaged for {self.rows.describe(too_many)}, whose new "
                f"levels stand for over {MOST_COMBINATIONS:,} combinations. Recode them."
            )
        pieces = math.ceil(counts.sum() * self.design.size / _MOST_CELLS)
        ends = np.searchsorted(np.cumsum(counts), np.arange(1, pieces) * counts.sum() / pieces)
        parts = (part for part in np.split(np.arange(len(counts)), ends) if len(part))
        return np.concatenate(
            [self._mean(function, part, counts[part].astype(np.intp)) for part in parts]
        )

    def _mean(self, function: Callable[[Array], Array], part: Codes, counts: Codes) -> Array:
        source, starts = np.repeat(part, counts), np.cumsum(counts) - counts
        # A row's copies are numbered, and each number's digits are the levels to try.
        number = np.arange(len(source)) - np.repeat(starts, counts)
        known: Values = {}
        for variable, factor in self.factors.items():
            codes = factor.codes[source]
            number, digit = np.divmod(number, np.where(codes < 0, len(factor.levels), 1))
            known[variable] = Factor(np.where(codes < 0, digit, codes), factor.levels)
        values = function(self.design.matrix(self.rows.take(source), known))
        return np.asarray((np.add.reduceat(values, starts).T / counts).T)


def _codes(
    variable: Variable, levels: tuple[Level, ...], design: Design, rows: Table
) -> tuple[Codes, list[Level]]:
    """Each row's position in `levels` or −1, and the levels that are new."""
    try:
        factor = as_factor(evaluate_finite(variable, rows, design.states))
        codes = factor.codes_in(levels)
    except FormulaError:
        # factor(x, levels=) refuses a value that it does not list, so each is tried alone.
        factor = as_factor(rows.column(variable.columns[0]))
        if len(variable.columns) > 1 or len(factor.used_levels) > MAX_COLUMNS:
            raise
        positions = np.full(len(factor.levels), -1)
        for code, first in zip(*np.unique(factor.codes, return_index=True), strict=True):
            with suppress(FormulaError):
                value = evaluate_finite(variable, rows.take(np.array([first])), design.states)
                positions[code] = as_factor(value).codes_in(levels)[0]
        codes = factor.lookup(positions, -1)
    return codes, [factor.levels[code] for code in np.unique(factor.codes[codes < 0])]
