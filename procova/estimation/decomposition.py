"""The QR decomposition of a centred design, and which of its columns are redundant.

Normal equations square the condition number, and fail on a covariate such as a timestamp.
"""

import numpy as np
from scipy import linalg

from procova.estimation.arrays import Array, Mask, by_column, diagonal, gram, is_finite, row_blocks

# R's rule, applied to the centred column so that a covariate's origin does not matter.
RANK_TOLERANCE = 1e-7
# Centring cannot give back the digits that a far origin took: less than this is rounding error.
ROUNDING_TOLERANCE = 1e-14
# The smallest eigenvalue is at least 1/e of this, so the normal equations keep 11 digits.
SAFE_DETERMINANT = 1e-4
# Beyond this many rows, the time that those equations save is worth the other digits.
_MANY_ROWS = 100_000


def column_centres(design: Array, constant_columns: int) -> Array:
    """Column means, or 0 where subtracting them would change the model.

    The first `constant_columns` columns add up to 1 (an intercept, or one indicator for each
    level of a factor), so they absorb a shift of the others.
    """
    if not constant_columns:
        return np.zeros(design.shape[:-2] + design.shape[-1:])
    centres: Array = design.sum(axis=-2) / design.shape[-2]
    centres[..., :constant_columns] = 0
    return centres


def r_factor(
    design: Array, centres: Array, *, weights: Array | None = None, response: Array | None = None
) -> Array:
    """R of the centred, weighted design, with `response` as a last column if given."""
    columns = design.shape[-1]
    width = columns + (response is not None)
    factors = []
    for rows in row_blocks(design):
        part = design[..., rows, :]
        block = by_column(part.shape[:-1], width)
        np.subtract(part, centres[..., None, :], out=block[..., :columns])
        if response is not None:
            block[..., columns] = response[..., rows]
        if weights is not None:
            block *= np.sqrt(weights[..., rows, None])
        factors.append(_triangle(block, is_long=design.shape[-2] > _MANY_ROWS))
    return factors[0] if len(factors) == 1 else _triangle(np.concatenate(factors, axis=-2))


def _triangle(block: Array, *, is_long: bool = False) -> Array:
    """R of a QR decomposition. The block may be overwritten."""
    if (is_long or block.ndim > 2) and (r := _well_conditioned_triangle(block)) is not None:
        return r
    if block.ndim > 2 or not block.size:
        return np.asarray(np.linalg.qr(block, mode="r"))
    # LAPACK's recursive routine is three times as fast on a tall block, but takes no batch.
    rank = min(block.shape)
    packed = linalg.lapack.dgeqrt(min(rank, max(8, rank // 16)), block, overwrite_a=True)[0]
    return np.where(np.arange(rank)[:, None] > np.arange(packed.shape[1]), 0.0, packed[:rank])


def _well_conditioned_triangle(block: Array) -> Array | None:
    """The same R from M'M, which is far quicker; or None if that would cost digits."""
    squares = gram(block)
    try:
        r = np.linalg.cholesky(squares, upper=True)
    except np.linalg.LinAlgError:
        return None
    # Their product is the determinant of the columns' correlations, which bounds the condition.
    shares = diagonal(r) ** 2 / diagonal(squares)
    return r if shares.prod(axis=-1).min() > SAFE_DETERMINANT else None


def invert(r: Array) -> Array:
    """R⁻¹, with 1 in place of a zero pivot so that one bad fit does not stop a batch."""
    pivots = np.abs(diagonal(r))
    unusable = ~(pivots > 1e-300)
    if np.count_nonzero(unusable) or not is_finite(r):
        r = np.where(np.isfinite(r), r, 0) + unusable[..., None] * np.eye(r.shape[-1])
    return back_substitute(r, np.eye(r.shape[-1]))


def back_substitute(r: Array, right: Array) -> Array:
    """R⁻¹ times a matrix. In a batch the loop is over R's few rows, and not over the fits."""
    if r.ndim == 2:
        solved, fault = linalg.lapack.dtrtrs(r, right) if r.size else (right, 1)
        # numpy's routine takes five times as long, but says what is wrong.
        return np.ascontiguousarray(np.linalg.solve(r, right) if fault else solved)
    shape, batch = (*r.shape[:-1], right.shape[-1]), range(r.ndim - 2)
    upper = r.transpose(-2, -1, *batch).copy()
    rows = np.broadcast_to(right, shape).transpose(-2, -1, *batch).copy()
    for row in reversed(range(len(rows))):
        rows[row] /= upper[row, row]
        rows[:row] -= upper[:row, row, None] * rows[row]
    return rows.transpose(*range(2, r.ndim), 0, 1).copy()


def weak_columns(
    r: Array, inverse_r: Array, centres: Array, total_weight: Array | float, shares: Array | float
) -> Mask:
    """Columns that add nothing to those before them. Only the first one flagged is certain.

    `shares` is the part of each column's norm that is not owed to the origin of its factors: a
    timestamp times an indicator is nearly all origin, even when centred.
    """
    norms = np.sqrt(np.einsum("...ij,...ij->...j", r, r)) if r.ndim > 2 else None
    if norms is None or not ((norms > 1e-100) & (norms < 1e100)).all():
        norms = np.hypot.reduce(r, axis=-2)  # slow on a batch, but no square overflows
    raw_norms = np.hypot(norms, centres * np.sqrt(total_weight)[..., None])
    # Column j of R⁻¹ combines the columns into a unit vector; this bounds that vector's error.
    with np.errstate(over="ignore", invalid="ignore"):
        noise = ROUNDING_TOLERANCE * (np.abs(inverse_r) * raw_norms[..., None]).sum(axis=-2)
    return np.asarray(~((np.abs(diagonal(r)) > RANK_TOLERANCE * shares * norms) & (noise < 1)))


def redundant_columns(design: Array, constant_columns: int, shares: Array | float = 1.0) -> Mask:
    """The columns of one design that R's lm() would report as NA: later ones give way."""
    rows, columns = design.shape
    centres = column_centres(design, constant_columns)
    r: Array = np.zeros((columns, columns))
    r[: min(rows, columns)] = r_factor(design, centres)
    kept = np.flatnonzero(r.any(axis=0))
    r = _triangle(r[:, kept])
    shares = np.broadcast_to(shares, columns)
    while (
        len(kept) and (weak := weak_columns(r, invert(r), centres[kept], rows, shares[kept])).any()
    ):
        first = int(weak.argmax())
        kept = np.delete(kept, first)
        if len(kept):
            r = linalg.qr_delete(np.eye(len(r)), r, first, which="col")[1][:-1]
    redundant = np.ones(columns, dtype=bool)
    redundant[kept] = False
    return redundant
