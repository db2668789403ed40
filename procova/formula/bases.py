"""The formula functions that learn centres, scales and knots from the first data they see."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from formulaic.transforms import poly as orthogonal_polynomials

from procova.errors import warn
from procova.estimation.arrays import Array
from procova.formula.factors import State
from procova.formula.limits import MAX_COLUMNS, MAX_DEGREE, why_too_large
from procova.formula.values import Misuse, as_column, as_level, as_list, as_numbers, as_switch


def _on_finite_rows(transform: Callable[..., Array]) -> Callable[..., Array]:
    """One bad value spoils its own row, not the centre or knots that all rows share."""

    @wraps(transform)
    def guarded(state: State, x: Any, *arguments: Any, **keywords: Any) -> Array:
        values = as_column(x)
        finite = np.isfinite(values)
        if finite.all():
            return transform(state, values, *arguments, **keywords)
        if not finite.any():
            return np.full(len(values), np.nan)
        part = transform(state, values[finite], *arguments, **keywords)
        result = np.full((len(values), *part.shape[1:]), np.nan)
        result[finite] = part
        return result

    return guarded


@_on_finite_rows
def scale(state: State, x: Array, center: Any = True, scale: Any = True) -> Array:
    return _standardized(state, x, center, scale, ddof=1)


@_on_finite_rows
def center(state: State, x: Array) -> Array:
    return _standardized(state, x, True, False, ddof=1)


@_on_finite_rows
def standardize(
    state: State, x: Array, center: Any = True, rescale: Any = True, ddof: Any = 0
) -> Array:
    """patsy's, whose divisor is n."""
    return _standardized(state, x, center, rescale, ddof)


def _standardized(state: State, x: Array, center: Any, scale: Any, ddof: int) -> Array:
    if "center" not in state:
        middle = float(x.mean() if center is True else as_numbers(center))
        if scale is True:
            scale = np.hypot.reduce(x - middle) / np.sqrt(len(x) - ddof) if np.ptp(x) else 1
        state.update(center=middle, scale=1.0 if scale is False else float(as_numbers(scale)))
    return np.asarray((x - state["center"]) / state["scale"])


def _count(value: Any, name: str, least: int, x: Array, most: int = MAX_COLUMNS) -> int:
    if not (isinstance(value, int | float) and least <= value <= most and value == int(value)):
        raise Misuse(f"{name} must be a whole number from {least} to {most:,}")
    if reason := why_too_large(len(x), int(value)):
        raise Misuse(f"a basis of {len(x):,} rows by {int(value):,} columns is {reason}")
    return int(value)


@_on_finite_rows
def poly(state: State, x: Array, degree: Any = 1, *, raw: Any = False) -> Array:
    degree = _count(degree, "degree", 1, x)
    if as_switch(raw, "raw"):
        return np.asarray(x[:, None] ** np.arange(1, degree + 1))
    if "alpha" not in state and degree >= (distinct := len(np.unique(x))):
        raise Misuse(f"the degree must be below the number of distinct values, {distinct}")
    # The basis is the same for standardized x, whose powers cannot overflow.
    unit = _standardized(state, x, True, True, ddof=1)
    learned = {key: dict(enumerate(state[key])) for key in ("alpha", "norms2") if key in state}
    basis = np.array(orthogonal_polynomials(unit, degree, _state=learned))
    for key, values in learned.items():
        state.setdefault(key, [float(values[power]) for power in sorted(values)])
    return basis


@_on_finite_rows
def bs(
    state: State,
    x: Array,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    boundary_knots: Any = None,
    include_intercept: Any = False,
) -> Array:
    """B-splines, continued as polynomials beyond the boundary knots."""
    intercept = intercept or include_intercept  # patsy's name for it
    degree, first = (
        _count(degree, "degree", 1, x, MAX_DEGREE),
        1 - as_switch(intercept, "intercept"),
    )
    _learn_knots(state, x, df, degree + 1 - first, knots, boundary_knots)
    low, high = state["boundary"]
    if outside := np.count_nonzero((x < low) | (x > high)):
        warn(
            f"{state['label']} is extrapolated for {outside:,} of {len(x):,} values, which lie "
            f"beyond its boundary knots, {low:g} and {high:g}. ns() continues more safely, "
            "in a straight line."
        )
    return _b_splines(state, degree)((x - low) / (high - low), 0)[:, first:]


@_on_finite_rows
def ns(
    state: State,
    x: Array,
    df: Any = None,
    knots: Any = None,
    intercept: Any = False,
    boundary_knots: Any = None,
) -> Array:
    """Natural cubic splines: no curvature at the boundary knots, and straight beyond them."""
    first = 1 - as_switch(intercept, "intercept")
    _learn_knots(state, x, df, 2 - first, knots, boundary_knots)
    low, high = state["boundary"]
    splines, ends = _b_splines(state, 3), np.array([0.0, 1.0])
    position = (x - low) / (high - low)
    inside = np.clip(position, 0, 1)
    basis = splines(inside, 0)
    beyond = position != inside
    basis[beyond] += (position - inside)[beyond, None] * splines(inside[beyond], 1)
    # The last columns of Q span the combinations whose second derivative is 0 at both ends.
    q, _ = np.linalg.qr(splines(ends, 2)[:, first:].T, mode="complete")
    return np.asarray(basis[:, first:] @ q[:, 2:])


def _learn_knots(
    state: State, x: Array, df: Any, without_knots: int, knots: Any, boundary: Any
) -> None:
    if "knots" in state:
        return
    ends = [x.min(), x.max()] if boundary is None else sorted(as_list(boundary))
    if len(ends) != 2 or not ends[0] < ends[1] or not np.isfinite(ends).all():
        raise Misuse("it needs two different boundary knots, or data with two different values")
    low, high = map(float, ends)
    if knots is None:
        count = 0 if df is None else _count(df, "df", without_knots, x) - without_knots
        shares = np.linspace(0, 1, count + 2)[1:-1]
        knots = np.quantile(x[(x >= low) & (x <= high)], shares).tolist() if count else []
        if low in knots or high in knots:
            knots = _off_the_boundary(state["label"], np.array(knots), low, high)
    inner = sorted(map(float, as_list(knots)))
    _count(len(inner), "the number of knots", 0, x)
    if not all(low <= knot < high for knot in inner):
        raise Misuse(
            f"its knots, {', '.join(str(as_level(knot)) for knot in inner[:8])}, must lie "
            f"between the boundary knots, {low:g} and {high:g}. Lower df, or give knots="
        )
    state.update(boundary=[low, high], knots=inner)


def _off_the_boundary(label: str, knots: Array, low: float, high: float) -> list[float]:
    """Ties can put a quantile on a boundary. R moves such a knot since 4.3, and did not before.

    A knot on the lower boundary alone stays there, so that released results do not change.
    """
    if high not in knots:
        warn(
            f"{label} has a knot on its lower boundary, {low:g}, because of ties. It stays there, "
            "as in R 4.2, and adds nothing. R 4.3 and later treat such a knot otherwise, so their "
            "results can differ. Lower df, or give knots=."
        )
    elif knots[0] < high:
        knots[knots == low] += (knots[knots > low].min() - low) / 8
        knots[knots == high] -= (high - knots[knots < high].max()) / 8
        warn(
            f"{label} has a knot on its upper boundary, {high:g}, because of ties. As in R 4.3 "
            "and later, a knot on a boundary was moved an eighth of the way to the next. To "
            "choose for yourself, lower df, or give knots=."
        )
    return list(knots.tolist())


def _b_splines(state: State, degree: int) -> Callable[[Array, int], Array]:
    """The basis, or a derivative, as a function of position between the boundary knots."""
    from scipy.interpolate import BSpline

    low, high = state["boundary"]
    inner = [(knot - low) / (high - low) for knot in state["knots"] if knot > low]
    size = len(inner) + degree + 1
    # A knot on the lower boundary (from ties) adds a function that is 0 everywhere, as in R.
    empty = len(state["knots"]) - len(inner)
    coefficients = np.eye(size, size + empty, k=empty)
    spline = BSpline([0.0] * (degree + 1) + inner + [1.0] * (degree + 1), coefficients, degree)
    return lambda position, derivative: np.asarray(spline(position, nu=derivative))
