"""The design row of a least-squares mean, as emmeans makes it."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from procova.errors import OptionError, check_choice, joined, silenced_warnings
from procova.estimation.arrays import Array, Codes
from procova.formula.coding import FactorCoding, NumericCoding
from procova.formula.design import Design, Terms, Values, learn_design
from procova.formula.evaluation import evaluate_finite
from procova.formula.table import Table
from procova.formula.values import as_factor, select
from procova.formula.variables import Variable

Weights = Literal["proportional", "equal"]
MOST_CELLS = 1_000_000


def at_means(rows: Table, columns: Collection[str]) -> Table:
    """Each measurement among `columns` at its mean. As in emmeans, two values make a factor."""
    means = {}
    for name in columns:
        value = rows.column(name)
        if isinstance(value, np.ndarray) and len(np.unique(value[np.isfinite(value)])) > 2:
            means[name] = np.full(len(rows), np.nanmean(value))
    return rows.replacing(means)


def average_row(design: Design, rows: Table, held: Collection[str], weights: Weights) -> Array:
    """The design's row with each measurement at its mean, averaged over the factors' levels.

    The columns in `held`, such as the arm, have one value throughout `rows`. "proportional"
    weights each combination of levels by its number of rows, and "equal" weights all alike. A
    score's columns are those for a score of 1.
    """
    check_choice("weights", weights, get_args(Weights))
    table = at_means(rows, [name for name in design.kinds if name not in held])
    with silenced_warnings():
        factors: Values = {
            variable: evaluate_finite(variable, rows, design.states)
            for variable, coding in design.codings.items()
            if isinstance(coding, FactorCoding) and not set(variable.columns) & set(held)
        }
        if weights == "proportional":
            return np.asarray(design.matrix(table, factors).mean(axis=0))
        whole = replace(design, dropped=frozenset())
        by_term = [
            _over_grid(replace(whole, terms=(term,)), table, factors) for term in design.terms
        ]
    return np.delete(np.concatenate(by_term), list(design.dropped))


def average_offset(offsets: Sequence[Variable], rows: Table, weights: Weights) -> float:
    """Like a term, `offset(log(years))` is the log of the mean years, and not the mean log."""
    if not offsets:
        return 0.0
    terms = Terms(False, tuple(offsets), tuple((each,) for each in offsets))
    with silenced_warnings():
        design, _ = learn_design(terms, rows, preset=dict.fromkeys(offsets, NumericCoding()))
    return float(average_row(design, rows, (), weights).sum())


def _over_grid(term: Design, table: Table, factors: Values) -> Array:
    """One term's columns, averaged over every combination of the levels that it depends on."""
    variables = [variable for variable, _ in term.terms[0]]
    own = [variable for variable in variables if variable in factors]
    columns = list(dict.fromkeys(c for v in variables if v not in factors for c in v.columns))
    values = [*(factors[variable] for variable in own), *map(table.column, columns)]
    examples = [_examples(as_factor(value).codes) for value in values]
    # is.na() reads a row as it was given, so being missing is one more factor.
    gaps = np.column_stack([np.zeros(len(table), dtype=bool), *map(table.missing, columns)])
    examples.append(np.unique(gaps, axis=0, return_index=True)[1] if gaps.any() else np.array([0]))
    _check_size([len(each) for each in examples], variables)
    *cells, rows = [each.ravel() for each in np.meshgrid(*examples)]
    spread = [select(value, cell) for value, cell in zip(values, cells, strict=True)]
    grid = table.take(rows).replacing(dict(zip(columns, spread[len(own) :], strict=True)))
    return np.asarray(term.matrix(grid, dict(zip(own, spread, strict=False))).mean(axis=0))


def _examples(codes: Codes) -> Codes:
    """A row for each level."""
    levels, rows = np.unique(codes, return_index=True)
    return rows[levels >= 0] if levels[-1] >= 0 else rows


def _check_size(counts: list[int], variables: list[Variable]) -> None:
    if math.prod(counts) > MOST_CELLS:
        raise OptionError(
            f'weights="equal" would average {joined([each.label for each in variables])} over '
            f'more than {MOST_CELLS:,} combinations of levels. Use weights="proportional".'
        )
