"""Kernel ridge for a whole list of penalties from one decomposition."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from procova.estimation.arrays import Array
from procova.learners.ink_kernel import ink_kernel, kernel_blocks

# Directions of the landmarks' kernel below this share of the largest are rounding error.
_RANK_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Expansion:
    """The function intercept + k(x, centres) dual; or several, with a last axis for them."""

    centres: Array
    dual: Array
    intercept: Array

    def __call__(self, points: Array) -> Array:
        values = np.empty((len(points), *self.dual.shape[1:]))
        for rows, kernel in kernel_blocks(points, self.centres):
            values[rows] = kernel @ self.dual + self.intercept
        return values


@dataclass(frozen=True)
class KernelFit:
    """The fit with the least leave-one-out error."""

    function: Expansion
    choice: int
    errors: Array  # for each penalty
    points: Array
    mean_shifts: Array  # what leaving each row out takes from the mean
    residuals: Array  # each from the fit without its row
    # The dual for a target v is B (LL′)⁻¹ B′ v; with landmarks, k(centres, points) v for v.
    basis: Array
    factor: Array  # L, in LAPACK's banded form

    def reweighted(self, counts: Array) -> Expansion:
        """The fit with each row taken `counts` times, for each row of `counts`, to first order.

        Each row moves the fit by what leaving it out would, times its count's excess over the mean.
        """
        centres, averages = self.function.centres, counts.mean(axis=1)
        shifts = np.zeros(len(counts))
        if len(centres) == len(self.points):
            excess = counts.T / averages - 1
            shifts = self.mean_shifts @ excess
            pulls = excess * self.residuals[:, None] - shifts
        else:
            pulls, totals = np.zeros((len(centres), len(counts))), np.zeros(len(centres))
            for rows, kernel in kernel_blocks(self.points, centres):
                excess = counts[:, rows].T / averages - 1
                shifts += self.mean_shifts[rows] @ excess
                pulls += kernel.T @ (excess * self.residuals[rows, None])
                totals += kernel.sum(axis=0)
            pulls -= np.outer(totals, shifts)
        change = self.basis @ _solve(self.factor, self.basis.T @ pulls)
        dual, intercept = self.function.dual, self.function.intercept
        return Expansion(centres, dual[:, None] + change, intercept + shifts)


def fit_kernel_path(points: Array, target: Array, penalties: Array, centres: Array) -> KernelFit:
    """Minimize |y − ȳ − f|² + nλ|f|² over the span of `centres`: all the points, or fewer."""
    count, mean = len(target), target.mean()
    centred = target - mean
    solve = _on_all_rows if len(centres) == count else _on_landmarks
    basis, factors, projection, (own, ones), spare = solve(
        points, np.stack([centred, np.ones(count)]), count * penalties, centres
    )
    # Leaving a row out moves the mean too, and the fit is linear in the target.
    mean_shifts = centred / (count - 1)
    residuals = (own + ones * mean_shifts[:, None]) / spare
    unit = float(np.abs(centred).max()) or 1.0
    errors = ((residuals / unit) ** 2).mean(axis=0)
    choice = int(errors.argmin())
    with np.errstate(over="ignore"):
        errors = errors * unit * unit
    function = Expansion(centres, basis @ _solve(factors[choice], projection), np.asarray(mean))
    return KernelFit(
        function,
        choice,
        errors,
        points,
        mean_shifts,
        residuals[:, choice].copy(),
        basis,
        factors[choice],
    )


# The basis; L, by penalty; the first target in the basis; and, by row and penalty, each target's
# residual and 1 less the leverage, or any one multiple of both.
_Path = tuple[Array, Array, Array, Array, Array]


def _on_all_rows(points: Array, targets: Array, ridges: Array, centres: Array) -> _Path:
    """With K = QTQ′ for a tridiagonal T, each penalty costs n², not n³.

    This is the first half of an eigendecomposition, and the second half is not needed.
    """
    count = len(points)
    packed, diagonal, beside, scalars, _ = lapack.dsytrd(
        ink_kernel(points, centres).T, lower=True, lwork=32 * count, overwrite_a=True
    )
    # Moved one column on, the reflectors are those of a QR decomposition, and Q is made in place.
    for column in range(count - 1, 0, -1):
        packed[column:, column] = packed[column:, column - 1]
    basis = lapack.dorgqr(packed, np.append(0, scalars), lwork=64 * count, overwrite_a=True)[0]
    projections, beside = targets @ basis, np.append(beside, 0)
    factors = np.array([linalg.cholesky_banded([diagonal + r, beside], lower=True) for r in ridges])
    solved = np.stack([_solve(each, projections.T) for each in factors], axis=-1)
    residuals = np.tensordot(basis, solved, 1)
    # The diagonal of (K + ridge)⁻¹ sums the squared rows of L⁻¹Q′, each made from the last.
    row, spare = np.zeros((2, len(ridges), count))
    below, inverse_pivots = -np.roll(factors[:, 1], 1, axis=1).T, 1 / factors[:, 0].T
    for entries, step, scale in zip(
        basis.T, below[..., None], inverse_pivots[..., None], strict=True
    ):
        row *= step
        row += entries
        row *= scale
        spare += row * row
    return basis, factors, projections[0], residuals.swapaxes(0, 1), spare.T


def _on_landmarks(points: Array, targets: Array, ridges: Array, centres: Array) -> _Path:
    """Nyström's method: ridge on features whose inner products are the kernel at the landmarks."""
    values, vectors = _eigen(ink_kernel(centres, centres))
    kept = values > _RANK_TOLERANCE * values[-1]
    whiten = vectors[:, kept] / np.sqrt(values[kept])
    gram, moments = np.zeros((kept.sum(), kept.sum())), np.zeros((len(targets), kept.sum()))
    for rows, kernel in kernel_blocks(points, centres):
        features = kernel @ whiten
        gram += features.T @ features
        moments += targets[:, rows] @ features
    values, vectors = _eigen(gram)
    basis, projections = whiten @ vectors, moments @ vectors
    gains = 1 / (values[:, None] + ridges)
    residuals, spare = np.empty((*targets.shape, len(ridges))), np.empty((len(points), len(ridges)))
    for rows, kernel in kernel_blocks(points, centres):
        features = kernel @ basis
        residuals[:, rows] = targets[:, rows, None] - features @ (projections[:, :, None] * gains)
        spare[rows] = 1 - (features * features) @ gains
    return basis, gains.T[:, None] ** -0.5, projections[0], residuals, spare


def _solve(factor: Array, right: Array) -> Array:
    return np.asarray(linalg.cho_solve_banded((factor, True), right, check_finite=False))


def _eigen(matrix: Array) -> tuple[Array, Array]:
    values, vectors = linalg.eigh(matrix.T, overwrite_a=True, check_finite=False, driver="evd")
    return np.maximum(values, 0), vectors
