"""The limit of a fit in which a covariate predicts some rows' outcomes perfectly.

Those rows' fitted means go to 0 or 1 under every arm, so the marginal effect stays finite. The
limit is the fit to the other rows, with an offset that stands for infinity in these.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from procova.errors import counted, joined, listed, quoted
from procova.estimation.arrays import Array, Mask
from procova.estimation.decomposition import redundant_columns
from procova.estimation.regression import LinearRule, Regression, fit_regression
from procova.estimation.second_stage import Estimates, Trial
from procova.formula.coding import FactorCoding
from procova.formula.design import Design
from procova.formula.evaluation import evaluate_finite
from procova.formula.table import Table
from procova.formula.values import as_factor

INFINITE = 1e4  # on the link scale, where exp(−x) is exactly 0


@dataclass(frozen=True)
class Limit:
    design: Design  # with every column
    kept: Mask  # the columns that the other rows determine
    # Ways to infinity, the fastest first, each with the least movement that is not rounding.
    steps: tuple[tuple[LinearRule, float], ...]
    rows: Mask
    coefficients: Array  # ±∞, NaN where there is no limit, or 0 where it is finite

    def offset(self, matrix: Array) -> Array:
        return _limit_offset(self.steps, matrix)

    def marked(self, finite: Estimates) -> Estimates:
        """Estimates for every column, from those of the `kept` ones."""
        is_finite = self.coefficients == 0
        values, own = self.coefficients.copy(), is_finite[self.kept]
        values[is_finite] = finite.values[own]

        def spread(covariance: Array) -> Array:
            whole = np.full((len(values), len(values)), np.nan)
            whole[np.ix_(is_finite, is_finite)] = covariance[np.ix_(own, own)]
            return whole

        estimated = None if finite.estimated is None else spread(finite.estimated)
        freedom = finite.freedom and finite.freedom.of(np.eye(len(values))[self.kept] * is_finite)
        return Estimates(values, spread(finite.fixed), estimated, freedom)


def _limit_offset(steps: tuple[tuple[LinearRule, float], ...], matrix: Array) -> Array:
    signs = np.zeros(len(matrix))
    for rule, least in steps:
        change = rule.predict(matrix)
        signs = np.where((signs == 0) & (np.abs(change) > least), np.sign(change), signs)
    return INFINITE * signs


def take_limit(
    design: Design, trial: Trial, outcome: Array, fit: Regression
) -> tuple[Limit, Trial, Regression] | None:
    """None if the separation involves the arm, or leaves too few rows for an effect."""
    matrix, family, constant = trial.design, fit.family, design.constant_columns
    known = np.zeros(len(outcome)) if trial.offset is None else trial.offset
    kept, rest = np.ones(design.size, dtype=bool), np.ones(len(outcome), dtype=bool)
    weights = fit.weights
    steps: tuple[tuple[LinearRule, float], ...] = ()
    while fit.separating_step.any():
        step = np.zeros(design.size)
        step[kept] = LinearRule(fit.rule.centres, fit.separating_step, constant).coefficients
        rule = LinearRule(np.zeros(design.size), step, 0)
        steps += ((rule, 1e-6 * float(np.abs(rule.predict(matrix[rest])).max())),)
        offset = _limit_offset(steps, matrix)
        rest = offset == 0
        if np.bincount(trial.arms[rest], minlength=len(trial.unit_designs)).min() < 2:
            return None
        kept = ~redundant_columns(matrix[rest], design.constant_columns)
        if rest.sum() <= kept.sum():
            return None
        constant = int(kept[: design.constant_columns].sum())
        fit = fit_regression(
            matrix[np.ix_(rest, kept)],
            outcome[rest],
            family,
            offset=known[rest],
            constant_columns=constant,
            weights=None if weights is None else weights[rest],
        )
    under_each = [trial.with_score(unit) for unit in trial.unit_designs]
    if not (steps and fit.converged) or not all(
        (_limit_offset(steps, each) == offset).all() for each in under_each
    ):
        return None
    others = np.concatenate([each[rest] for each in under_each])
    if not redundant_columns(others, design.constant_columns)[~kept].all():
        return None

    arrays = replace(trial.keeping(kept), offset=known + offset)
    predictor = fit.rule.predict(matrix[:, kept]) + known + offset
    residuals = family.residuals(outcome, predictor)
    whole = replace(fit, predictor=predictor, residuals=residuals, weights=weights)
    return Limit(design, kept, steps, ~rest, _fates(matrix, rest, steps)), arrays, whole


def _fates(matrix: Array, rest: Mask, steps: tuple[tuple[LinearRule, float], ...]) -> Array:
    """A coefficient is finite if no direction that the other rows leave free moves it."""
    sizes = np.abs(matrix).max(axis=0)
    triangle = np.linalg.qr(matrix[rest] / sizes, mode="r")
    is_free = np.abs(linalg.null_space(triangle, rcond=1e-10)).max(axis=1, initial=0) > 1e-7
    fates = np.where(is_free, np.nan, 0)
    for rule, least in steps[::-1]:
        step = rule.centred_coefficients
        moved = is_free & (np.abs(step) * sizes > least)
        fates[moved] = np.copysign(np.inf, step[moved])
    return fates


def describe(limit: Limit, rows: Table, outcome: Array) -> str:
    design, causes = limit.design, []
    for variable, coding in design.codings.items():
        if isinstance(coding, FactorCoding):
            factor = as_factor(evaluate_finite(variable, rows, design.states))
            inside = np.bincount(factor.codes, limit.rows, len(factor.levels))
            for code in np.flatnonzero((inside == factor.counts) & (inside > 0)):
                if np.ptp(own := outcome[factor.codes == code]) == 0:
                    level = f"{variable.label} = {quoted(factor.levels[code])}"
                    events = "only events" if own[0] else "no events"
                    causes.append(f"{level} has {events} in its {counted(len(own), 'row')}")
    names = [name for name, fate in zip(design.names, limit.coefficients, strict=True) if fate]
    cause = joined(causes) or f"the covariates predict {rows.describe(limit.rows)} perfectly"
    subject = f"coefficient{'s' * (len(names) > 1)} of {listed(names)}"
    verb = "are" if len(names) > 1 else "is"
    return (
        f"The trial data shows separation: {cause}, so the {subject} "
        f"{verb} infinite. The marginal effect is still finite, and is given as the limit in "
        "which these rows are fitted exactly under every arm."
    )
