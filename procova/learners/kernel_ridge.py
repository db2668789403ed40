"""Kernel ridge with the INK spline kernel. Import this only when needed: it loads scikit-learn."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from procova.errors import OptionError, check_size, counted, quoted
from procova.estimation.arrays import Array
from procova.estimation.row_order import order_by_targets
from procova.learners.kernel_path import fit_kernel_path

PENALTIES = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
SMALLEST_PENALTY = 1e-12  # below it, the kernel's rounding error is the larger
MOST_EXACT_ROWS, DEFAULT_LANDMARKS, MOST_LANDMARKS = 2000, 500, 20_000


class InkKernelRidge(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Kernel ridge regression with a spline kernel, which has no bandwidth to tune.

    Each column is scaled to [0, 1], and the kernel is the product over columns of the normalized
    first-degree INK spline. The outcome is centered, and the penalty is the one with the least
    leave-one-out error. Below a column's range the fit goes on as a straight line.

    Args:
        penalties: The values of λ to choose from. With n rows, the ridge is nλ.
        landmarks: The most rows on which the fit is built, by Nyström's method if there are more.
            By default the fit is exact up to 2,000 rows, and has 500 landmarks beyond.
        bounds: The columns' lows and their highs, which are scaled to 0 and 1. By default, their
            range in the rows fitted.
        random_state: Chooses the landmarks.

    Attributes:
        penalty_: The λ chosen.
        errors_: The leave-one-out mean squared error of each of the `penalties`.

    Examples:
        >>> import numpy as np
        >>> from procova import InkKernelRidge
        >>> x = np.linspace(0, 3, 50)
        >>> model = InkKernelRidge().fit(x[:, None], x**2)
        >>> model.predict([[1.0], [2.0]]).round(1).tolist()
        [1.0, 4.0]

    References:
        Strobl and Lasko. Synthesized Difference in Differences. They use this regression in their
        experiments.
    """

    def __init__(
        self,
        *,
        penalties: Sequence[float] = PENALTIES,
        landmarks: int | None = None,
        bounds: ArrayLike | None = None,
        random_state: Any = 0,
    ) -> None:
        self.penalties = penalties
        self.landmarks = landmarks
        self.bounds = bounds
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Choose the penalty, and fit to at least two rows.

        Args:
            X: The covariates as numbers, with a row for each person.
            y: The outcome of each row.
        """
        features, target = validate_data(
            self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2
        )
        target, penalties = np.asarray(target, dtype=float), self._checked_penalties()
        self._low, high = self._checked_bounds(features)
        # A constant column says nothing, whatever its value in new rows.
        self._span = np.where(high > self._low, high - self._low, np.inf)
        points = self._scaled(features)
        self._fit = fit_kernel_path(points, target, penalties, self._centres(points, target))
        self.penalty_ = float(penalties[self._fit.choice])
        self.errors_ = self._fit.errors
        return self

    def predict(self, X: ArrayLike) -> Array:
        """The fitted mean for each row.

        Args:
            X: Rows with the columns that were fitted.
        """
        check_is_fitted(self, "penalty_")
        features = validate_data(self, X, dtype=np.float64, reset=False)
        return self._fit.function(self._scaled(features))

    def _scaled(self, features: Array) -> Array:
        return np.asarray((features - self._low) / self._span)

    def _checked_penalties(self) -> Array:
        penalties = np.atleast_1d(_as_floats(self.penalties))
        usable = np.isfinite(penalties) & (penalties >= SMALLEST_PENALTY)
        if not (penalties.ndim == 1 and len(penalties) and usable.all()):
            raise OptionError(
                f"penalties must be numbers from {SMALLEST_PENALTY:g} up, as in [1e-4, 1e-2], "
                f"not {quoted(self.penalties)}."
            )
        return penalties

    def _checked_bounds(self, features: Array) -> tuple[Array, Array]:
        if self.bounds is None:
            return features.min(axis=0), features.max(axis=0)
        bounds, width = _as_floats(self.bounds), features.shape[1]
        fits = bounds.shape in ((2,), (2, width)) and np.isfinite(bounds).all()
        if not (fits and (bounds[0] <= bounds[1]).all()):
            raise OptionError(
                "bounds must be a low and a high, each one number or one for each of the "
                f"{counted(width, 'column')}, not {quoted(self.bounds)}."
            )
        return bounds[0], bounds[1]

    def _centres(self, points: Array, target: Array) -> Array:
        if self.landmarks is None:
            most = len(points) if len(points) <= MOST_EXACT_ROWS else DEFAULT_LANDMARKS
        else:
            check_size("landmarks", self.landmarks, 1, MOST_LANDMARKS)
            most = self.landmarks
        if len(points) <= most:
            return points
        random = check_random_state(self.random_state)
        shuffled = points[random.permutation(order_by_targets(points, target))]
        # A repeated landmark adds nothing. With few distinct rows the fit is then exact.
        firsts = np.unique(shuffled, axis=0, return_index=True)[1]
        return np.asarray(shuffled[np.sort(firsts)[:most]])


def reweighted(model: InkKernelRidge, counts: Array) -> Callable[[Array], Array]:
    """A fitted model in each bootstrap draw, which is a row of `counts`. Nothing is refitted."""
    draws, scaled = model._fit.reweighted(counts), model._scaled  # noqa: SLF001
    return lambda features: draws(scaled(features))


def _as_floats(values: Any) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        return np.array(np.nan)
