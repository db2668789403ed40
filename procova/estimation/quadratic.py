"""Recover vectors v, up to sign, from noisy quadratic forms c_j ≈ v′H_j v. All problems at once.

Both steps minimize  w Σ_j (tr V′H_j V − c_j)² + λ|V|²  over a matrix V with few columns. With one
column that is the nonlinear least squares. With B = VV′ it is the semidefinite program, whose
optimum is reached exactly when the gradient in B has no negative eigenvalue. So columns are added
until that holds, and every answer comes with that proof.
"""

from dataclasses import dataclass, replace

import numpy as np

from procova.estimation.arrays import Array, Codes, Mask

MOST_STEPS = 200
_BLOCK_CELLS = 2**19
# A gradient's eigenvalue counts as negative below this share of the gradient's size at zero.
_SLACK = 1e-6


@dataclass(frozen=True)
class _Loss:
    forms: Array  # (m, d, d), symmetric
    targets: Array  # (n, m)
    weight: float
    penalty: float

    def errors(self, factors: Array) -> Array:
        """`factors` is (n, r, d): the columns of V, as rows."""
        lifted = (factors.mT @ factors).reshape(len(factors), -1)
        return np.asarray(lifted @ self.forms.reshape(len(self.forms), -1).T - self.targets)

    def value(self, factors: Array, errors: Array) -> Array:
        squares = np.einsum("nrd,nrd->n", factors, factors)
        return np.asarray(self.weight * np.vecdot(errors, errors) + self.penalty * squares)

    def gradient(self, errors: Array) -> Array:
        """With respect to B."""
        size = self.forms.shape[-1]
        flat = 2 * self.weight * errors @ self.forms.reshape(len(self.forms), -1)
        flat[:, :: size + 1] += self.penalty
        return np.asarray(flat.reshape(-1, size, size))

    def of(self, rows: Codes | Mask) -> "_Loss":
        return replace(self, targets=self.targets[rows])


def solve_quadratic(
    forms: Array,
    targets: Array,
    trace_penalty: float,
    ridge_penalty: float,
    *,
    guess: Array | None = None,
    keep_zeros: bool = False,
) -> Array:
    """A row v for each row of `targets`: the semidefinite step, then its refinement.

    The refinement has local minima, so it also starts from `guess`, and keeps the better end.
    With `keep_zeros`, a row that the first step sets to zero is not refined.
    """
    step = max(1, _BLOCK_CELLS // forms[:, 0].size)
    solutions = np.zeros((len(targets), forms.shape[-1]))
    for first in range(0, len(targets), step):
        lifted = semidefinite_step(forms, targets[first : first + step], trace_penalty)
        rows = np.flatnonzero(lifted.any(axis=(1, 2)) | (not keep_zeros))
        if not len(rows):
            continue
        loss = _Loss(forms, targets[first + rows], 1.0, ridge_penalty)
        values, vectors = np.linalg.eigh(lifted[rows])
        spectral = np.sqrt(np.maximum(values[:, -1:], 0)) * vectors[:, :, -1]
        best = refine(forms, loss.targets, spectral, ridge_penalty)
        if guess is not None:
            other = refine(forms, loss.targets, np.tile(guess, (len(rows), 1)), ridge_penalty)
            new, old = (loss.value(v[:, None], loss.errors(v[:, None])) for v in (other, best))
            best = np.where((new < old * (1 - 1e-9))[:, None], other, best)
        solutions[first + rows] = best
    return solutions


def semidefinite_step(forms: Array, targets: Array, penalty: float) -> Array:
    """Minimize mean_j (⟨H_j, B⟩ − c_j)² + λ tr B over positive semidefinite B."""
    loss = _Loss(forms, targets, 1 / len(forms), penalty)
    count, size = len(targets), forms.shape[-1]
    solutions = np.zeros((count, size, size))
    slack = _SLACK * np.linalg.norm(loss.gradient(-targets), axis=(1, 2))
    open_rows = np.arange(count)
    factors: Array = np.zeros((count, 0, size))
    # With d + 1 columns, every local minimum is the global one.
    for _ in range(size + 1):
        slope, column = _new_column(loss.of(open_rows), factors)
        improvable = slope < -slack[open_rows]
        if not improvable.any():
            break
        open_rows = open_rows[improvable]
        grown = np.concatenate([factors, column], axis=1)[improvable]
        factors = _descend(loss.of(open_rows), grown)
        solutions[open_rows] = factors.mT @ factors
    return solutions


def refine(forms: Array, targets: Array, start: Array, penalty: float) -> Array:
    """A local minimum of Σ_j (v′H_j v − c_j)² + λ|v|², from `start`."""
    loss, factors = _Loss(forms, targets, 1.0, penalty), start[:, None].copy()
    # Zero is always stationary, so a start there is first moved downhill, if there is a downhill.
    if len(stuck := np.flatnonzero(~start.any(axis=1))):
        factors[stuck] = _new_column(loss.of(stuck), factors[stuck])[1]
    return _descend(loss, factors)[:, 0]


def conditioning(forms: Array, vectors: Array) -> Array:
    """The condition number of the Jacobian at each row of `vectors`; infinite if it lacks rank."""
    size = forms.shape[-1]
    products = np.einsum("jab,jcd->bdac", forms, forms, optimize=True).reshape(size**2, size**2)
    lifted = (vectors[:, :, None] * vectors[:, None, :]).reshape(len(vectors), -1)
    values = np.linalg.eigvalsh((lifted @ products).reshape(-1, size, size))
    full = values[:, 0] > 1e-14 * values[:, -1]
    return np.where(full, np.sqrt(np.abs(values[:, -1] / np.where(full, values[:, 0], 1))), np.inf)


def _new_column(loss: _Loss, factors: Array) -> tuple[Array, Array]:
    """The steepest slope of the loss along any uu′, and the best multiple of that u."""
    values, vectors = np.linalg.eigh(loss.gradient(loss.errors(factors)))
    slope, direction = values[:, 0], vectors[:, None, :, 0]
    change = loss.errors(direction) + loss.targets
    curvature = np.maximum(2 * loss.weight * np.vecdot(change, change), 1e-300)
    return slope, np.sqrt(np.maximum(-slope, 0) / curvature)[:, None, None] * direction


def _descend(loss: _Loss, start: Array) -> Array:
    """Levenberg-Marquardt with the full Hessian, which stays quick where the errors are large."""
    result = start.copy()
    rows = np.flatnonzero(start.any(axis=(1, 2)))
    if not len(rows):
        return result
    loss, factors = loss.of(rows), start[rows]
    rank, size = start.shape[1:]
    stacked = loss.forms.transpose(1, 2, 0).reshape(size, -1)
    errors = loss.errors(factors)
    value, damping = loss.value(factors, errors), np.full(len(rows), 1e-2)
    for _ in range(MOST_STEPS):
        count = len(rows)
        inner = loss.gradient(errors)
        gradient = (factors @ inner).reshape(count, -1)
        jacobian = (factors.reshape(-1, size) @ stacked).reshape(count, rank * size, -1)
        hessian = jacobian @ np.ascontiguousarray(4 * loss.weight * jacobian.mT)
        diagonal = np.einsum("nii->ni", hessian)
        diagonal += (damping * (diagonal.mean(axis=1) + loss.penalty) + 1e-300)[:, None]
        for first in range(0, rank * size, size):
            hessian[:, first : first + size, first : first + size] += inner
        step = np.linalg.solve(hessian, gradient[..., None])[..., 0]

        trial = factors - step.reshape(factors.shape)
        trial_errors = loss.errors(trial)
        trial_value = loss.value(trial, trial_errors)
        gain, promised = value - trial_value, np.vecdot(step, gradient)
        settled = np.abs(promised) <= 1e-13 * value + 1e-28 * np.vecdot(loss.targets, loss.targets)
        better = (gain > 0) | (settled & (gain > -1e-13 * value))
        factors[better], errors[better] = trial[better], trial_errors[better]
        value[better] = trial_value[better]
        damping = np.where(better, np.maximum(damping / 6, 1e-10), np.maximum(damping * 8, 1e-4))
        result[rows] = factors
        if settled.all():
            break
        if settled.any():
            kept = ~settled
            rows, loss, factors = rows[kept], loss.of(kept), factors[kept]
            errors, value, damping = errors[kept], value[kept], damping[kept]
    return result
