"""A studentized randomization test: least squares' HC2 t, under every assignment or many.

With Q a basis of the other columns, and r and a the outcome and the arm with Q projected out,
b = a′r/a′a, h_i = |Q_i|² + a_i²/a′a and t = a′r/√Σ a_i²(r_i − b a_i)²/(1 − h_i).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from procova.estimation.arrays import Array, Codes
from procova.estimation.assignments import Assignments
from procova.estimation.decomposition import column_centres, redundant_columns

# Arms drawn at a time, and arms studentized at a time: the second stay in the processor's cache.
_DRAWN_CELLS, _CACHED_CELLS = 2**21, 2**15
_TIE, _ROUNDING = 1e-9, 1e-10


@dataclass(frozen=True)
class Studentized:
    residuals: Array  # one for each unit, times `roots`
    basis: Array
    roots: Array  # of the units' weights
    arm_count: int

    @staticmethod
    def of(
        outcome: Array, design: Array, units: Codes, weights: Array | None, arm_count: int
    ) -> "Studentized":
        """`design` starts with the intercept. A cluster enters by its mean residual."""
        weights = np.ones(len(outcome)) if weights is None else weights
        roots, kept = np.sqrt(weights), design[:, ~redundant_columns(design, 1)]
        basis = np.linalg.qr((kept - column_centres(kept, 1)) * roots[:, None])[0]
        residuals = (outcome - outcome.mean()) / (np.ptp(outcome) or 1) * roots
        residuals -= basis @ (residuals @ basis)
        if units.max() + 1 == len(units):
            order = np.argsort(units)
            return Studentized(residuals[order], basis[order], roots[order], arm_count)
        totals = np.sqrt(np.bincount(units, weights))
        basis = totals[:, None] / np.hypot.reduce(totals)
        return Studentized(np.bincount(units, residuals * roots) / totals, basis, totals, arm_count)

    @property
    def order(self) -> Codes:
        """Of the units, by their values alone."""
        keys = self.roots, np.vecdot(self.basis, self.basis), self.residuals, np.abs(self.residuals)
        return np.lexsort([key.round(9) for key in keys])

    def __call__(self, arms: Codes) -> Array:
        """(draws, comparisons with the control). An arm that cannot be compared gets 0."""
        step = max(1, _CACHED_CELLS // arms.shape[1])
        return np.concatenate([self._t(arms[at : at + step]) for at in range(0, len(arms), step)])

    def _t(self, arms: Codes) -> Array:
        columns = np.stack([(arms == arm) * self.roots for arm in range(1, self.arm_count)], 1)
        flat = columns.reshape(-1, arms.shape[1])
        columns = (flat - flat @ self.basis @ self.basis.T).reshape(columns.shape)
        least = _ROUNDING * self.roots @ self.roots
        if self.arm_count == 2:
            squares = np.vecdot(columns, columns)[..., None]
            reach = columns * np.where(squares > least, 1 / np.maximum(squares, least), 0)
        else:
            values, vectors = np.linalg.eigh(columns @ columns.mT)
            inverted = np.where(values > least, 1 / np.maximum(values, least), 0)
            reach = (vectors * inverted[:, None]) @ vectors.mT @ columns
        estimates = np.vecdot(reach, self.residuals)
        errors = self.residuals - np.einsum("da,dai->di", estimates, columns)
        left = 1 - np.vecdot(self.basis, self.basis) - np.einsum("dai,dai->di", reach, columns)
        # A row that is fitted exactly has an error of 0 but for rounding, and so adds nothing.
        variances = np.vecdot(reach**2, (errors**2 / np.maximum(left, _ROUNDING))[:, None])
        return np.asarray(estimates / np.sqrt(np.maximum(variances, 1e-22 / len(self.roots))))


class Rerandomized(NamedTuple):
    observed: Array  # each comparison's t
    p_values: Array  # each against the most extreme t of a draw
    statistic: float  # the most extreme
    drawn: Array
    chances: Array | None  # of each, if they are all that there are


def rerandomize(
    studentized: Studentized,
    arms: Codes,
    assignments: Assignments,
    analysed: Codes | slice,
    alternative: str,
    draws: int,
    random: np.random.Generator,
) -> Rerandomized:
    """`arms` are those observed, and `analysed` says which of their units have an outcome."""

    def extremity(t: Array) -> Array:
        return np.abs(t) if alternative == "two-sided" else t if alternative == "greater" else -t

    def most_extreme(t: Array) -> Array:
        return np.take_along_axis(t, extremity(t).argmax(axis=1)[:, None], axis=1)[:, 0]

    observed, chances = studentized(arms[None, analysed]), None
    if assignments.log_count <= np.log(draws) + 1e-9:
        listed, chances = assignments.every()
        drawn = most_extreme(studentized(listed[:, analysed]))
    else:
        step = max(1, _DRAWN_CELLS // len(arms))
        batches = (assignments.draw(random, min(step, draws - at)) for at in range(0, draws, step))
        drawn = np.concatenate([most_extreme(studentized(each[:, analysed])) for each in batches])
    seen = extremity(observed).T
    beyond = extremity(drawn) >= seen - _TIE * np.maximum(1, np.abs(seen))
    if chances is None:
        p_values = (1 + beyond.sum(axis=1)) / (1 + draws)
    else:
        p_values = np.minimum(beyond @ chances, 1).round(14)
    return Rerandomized(observed[0], p_values, float(most_extreme(observed)[0]), drawn, chances)
