"""A penalized regression on lines, curves and products, which tunes itself in one fit.

Each group of columns has a normal prior, whose precision maximizes the marginal likelihood. The
search needs only the Gram matrix, so it costs far less than cross-validation would. A group that
the data do not call for is shrunk away, which leaves a plain linear or logistic regression.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from procova.estimation.arrays import Array, Codes, Mask, gram
from procova.estimation.families import GAUSSIAN, Family
from procova.learners.base import Problem

# Features come strongest first; expanding more than these costs time and buys little.
MOST_CURVES, MOST_CURVE_COLUMNS, MOST_KNOTS, MOST_FACTORS = 40, 200, 20, 20
# In standard deviations. The product of two outliers would otherwise decide a fit.
FARTHEST_FACTOR = 4.0
# On the logit scale this is a prior standard deviation of 5, so separation stays finite.
WEAKEST_LOGIT_PENALTY = 0.04
MOST_NEWTON_STEPS, MOST_PENALTY_STEPS = 25, 60
BLOCK_ROWS, MOST_KEPT_CELLS = 4096, 20_000_000
# Added to a group's effective size. Without it, chance alone keeps one curve in three.
DOUBT = 0.5
# With fewer rows than this for each line, the lines that chance keeps would fit the noise too.
ROWS_PER_LINE = 1.5

Blocks = Callable[[], Iterable[tuple[slice, Array]]]


@dataclass(frozen=True)
class Groups:
    """Which columns share a penalty. Group 0 is the intercept, which has none."""

    of_column: Codes
    is_doubted: Mask

    @property
    def width(self) -> int:
        return len(self.of_column)

    @property
    def starting_penalties(self) -> Array:
        return np.where(self.is_doubted, 30.0, 1.0)

    def by_column(self, penalties: Array) -> Array:
        return np.where(self.of_column > 0, penalties[self.of_column], 0.0)

    def totals(self, values: Array) -> Array:
        return np.asarray(np.bincount(self.of_column, values), dtype=float)


@dataclass(frozen=True)
class Basis:
    """1, each x, each product of two, and |x − knot|: a spline that is straight between knots."""

    low: Array
    high: Array
    first: Codes
    second: Codes
    bent: Codes  # the feature that each knot belongs to
    knots: Array

    @classmethod
    def learn(cls, features: Array) -> "Basis":
        low, high = features.min(axis=0), features.max(axis=0)
        many_valued = ((features > low) & (features < high)).any(axis=0)
        first, second = np.triu_indices(min(features.shape[1], MOST_FACTORS))
        useful = (first != second) | many_valued[first]
        curved = np.flatnonzero(many_valued)[:MOST_CURVES]
        most = min(MOST_KNOTS, MOST_CURVE_COLUMNS // max(len(curved), 1))
        count = min(round(len(features) ** (1 / 3)), most)
        quantiles = np.quantile(features[:, curved], (np.arange(count) + 0.5) / count, axis=0)
        inner = [
            (j, knot)
            for j, knots in zip(curved, quantiles.T, strict=True)
            for knot in np.unique(knots.round(9))
            if low[j] < knot < high[j]
        ]
        bent, knots = np.array(inner).reshape(-1, 2).T
        return cls(low, high, first[useful], second[useful], bent.astype(np.intp), knots)

    def groups(self, rows: int, *, lines_apart: bool) -> "Groups":
        """The products share one penalty, and each curve has its own."""
        count = len(self.low)
        lines = 1 + np.arange(count) * lines_apart
        products = np.full(len(self.first), 1 + count)
        labels = np.concatenate([[0], lines, products, 2 + count + self.bent])
        distinct, of_column = np.unique(labels, return_inverse=True)
        crowded = lines_apart and rows < ROWS_PER_LINE * count
        return Groups(of_column, distinct > (0 if crowded else count))

    def __call__(self, features: Array) -> Array:
        # Beyond the range seen, only the straight lines continue.
        inside = np.clip(features, self.low, self.high).T.copy()
        factors = np.clip(inside[:MOST_FACTORS], -FARTHEST_FACTOR, FARTHEST_FACTOR)
        products = factors[self.first] * factors[self.second]
        curves = np.abs(inside[self.bent] - self.knots[:, None])
        return np.vstack([np.ones(len(features)), features.T, products, curves]).T

    def blocks(self, features: Array) -> Iterable[tuple[slice, Array]]:
        for start in range(0, len(features), BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            yield rows, self(features[rows])


@dataclass(frozen=True)
class SmoothFit:
    basis: Basis
    family: Family
    coefficients: Array

    def predict(self, features: Array) -> Array:
        return self.family.mean(_predictor(self.basis.blocks(features), self.coefficients))


@dataclass(frozen=True)
class Smooth:
    """For a standardized measurement or a 0/1 target, with equal weights."""

    is_tuned: bool = False

    def candidates(self, problem: Problem, held_out: Array) -> Array:
        return self.fit(problem, 0).predict(held_out)[None]

    def fit(self, problem: Problem, choice: int) -> SmoothFit:
        features, target = problem.features, problem.target
        basis = Basis.learn(features)
        is_measurement = problem.family.name == GAUSSIAN.name
        # A 0/1 target says too little to give each line a penalty of its own.
        groups = basis.groups(len(target), lines_apart=is_measurement)
        if is_measurement:
            coefficients = _least_squares(basis.blocks(features), target, groups)
        else:
            fits_in_memory = len(target) * groups.width <= MOST_KEPT_CELLS
            kept = list(basis.blocks(features)) if fits_in_memory else None
            coefficients = _newton(lambda: kept or basis.blocks(features), problem, groups)
        return SmoothFit(basis, problem.family, coefficients)


def _predictor(blocks: Iterable[tuple[slice, Array]], coefficients: Array) -> Array:
    return np.concatenate([block @ coefficients for _, block in blocks])


def _least_squares(blocks: Iterable[tuple[slice, Array]], target: Array, groups: Groups) -> Array:
    curvature, moments = np.zeros((groups.width,) * 2), np.zeros(groups.width)
    for rows, block in blocks:
        curvature += gram(block)
        moments += target[rows] @ block
    total = float(target @ target)

    def noise(coefficients: Array, used: float) -> float:
        squares = total - float(coefficients @ (2 * moments - curvature @ coefficients))
        return float(max(squares, 1e-12 * total) / max(len(target) - used, 0.5))

    start, floor = groups.starting_penalties, 1e-9 * len(target)
    return _tune(curvature, moments, groups, start, floor, noise, MOST_PENALTY_STEPS)[0]


def _newton(blocks: Blocks, problem: Problem, groups: Groups) -> Array:
    """Penalized reweighted least squares, with the penalties tuned on each working model."""
    target, family = problem.target, problem.family
    coefficients, penalties = np.zeros(groups.width), groups.starting_penalties
    coefficients[0] = family.link(np.array(target.mean()))
    predictor: Array = np.full(len(target), coefficients[0])
    for _ in range(MOST_NEWTON_STEPS):
        weights = np.maximum(family.slope(predictor), 1e-10)
        working = weights * predictor + family.residuals(target, predictor)
        curvature, moments = np.zeros((groups.width,) * 2), np.zeros(groups.width)
        for rows, block in blocks():
            curvature += gram(block * np.sqrt(weights[rows, None]))
            moments += working[rows] @ block
        proposed, penalties = _tune(
            curvature, moments, groups, penalties, WEAKEST_LOGIT_PENALTY, lambda b, used: 1.0, 8
        )
        step, sizes = proposed - coefficients, groups.by_column(penalties)
        change = _predictor(blocks(), step)
        before = family.loss(target, predictor).sum() + sizes @ coefficients**2 / 2
        for length in 0.5 ** np.arange(30):
            cost = sizes @ (coefficients + length * step) ** 2 / 2
            if family.loss(target, predictor + length * change).sum() + cost <= before:
                break
        coefficients, predictor = coefficients + length * step, predictor + length * change
        # The step's squared length in standard errors: the sampling error alone is at least 1.
        if weights @ change**2 < 0.05:
            break
    return coefficients


def _tune(
    curvature: Array,
    moments: Array,
    groups: Groups,
    penalties: Array,
    floor: float,
    noise: Callable[[Array, float], float],
    steps: int,
) -> tuple[Array, Array]:
    """The coefficients and penalties, by the fixed point λ_g = σ² γ_g / |b_g|².

    γ_g = Σ_{j in g} (1 − λ_g [(H + Λ)⁻¹]_jj) is the group's effective number of coefficients.
    """
    ceiling, earlier = 1e4 * max(curvature[0, 0], 1), None
    for step in range(steps + 1):
        # A doubted group does not come back from the ceiling, so the solves can leave it out.
        live = np.flatnonzero(~(groups.is_doubted & (penalties >= ceiling))[groups.of_column])
        sizes, system = groups.by_column(penalties)[live], curvature[live][:, live]
        system += np.diag(sizes + 1e-12 * np.diag(system))
        inverse_root = lapack.dtrtri(np.linalg.cholesky(system), lower=True)[0]
        coefficients, shares = np.zeros((2, groups.width))
        coefficients[live] = (inverse_root @ moments[live]) @ inverse_root
        shares[live] = 1 - sizes * (inverse_root**2).sum(axis=0)
        used = groups.totals(shares)
        if step == steps or (earlier is not None and np.abs(used - earlier).max() < 0.01):
            break
        squares = np.maximum(groups.totals(coefficients**2), 1e-100)
        doubted = np.maximum(used, 1e-10) + DOUBT * groups.is_doubted
        wanted = noise(coefficients, used.sum()) * doubted / squares
        penalties, earlier = np.clip(wanted, floor, ceiling), used
    return coefficients, penalties
