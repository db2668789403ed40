"""Each method's effect, as coefficients on the fitted regressions and the covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from procova.estimation.arrays import Array, Codes
from procova.estimation.bounded import bounded_ridge

SddMethod = Literal[
    "direct",
    "sdd",
    "cdd",
    "two_step",
    "linear_transform",
    "observational",
    "trial",
    "no_pre",
    "unconstrained",
]
METHODS: tuple[SddMethod, ...] = get_args(SddMethod)
FIXED_WEIGHTS = {"cdd": (1.0, 1.0, 1.0), "observational": (0.0, 1.0, 0.0)}
# The weights that each method learns from the trial.
LEARNED_WEIGHTS = {"direct": [0, 1, 2], "sdd": [0, 1, 2], "unconstrained": [0, 1, 2], "no_pre": [1]}
WITH_TRIAL_REGRESSIONS = frozenset(METHODS) - {"direct", *FIXED_WEIGHTS}

# The observational regressions are always in the order E_11, E_01, E_10, E_00.
CELLS = ((1, 1), (0, 1), (1, 0), (0, 0))  # period, arm
SIGNS = np.array([-1.0, -1.0, 1.0])  # H is the last three times these
WEIGHT_NAMES = ("treated_before", "control_after", "control_before")
BOUNDS = (0.0, 3.0)
PRIOR_SD = 0.5
# The intercept's prior has the standard deviation of the trial's outcome. In multiples of this it
# has PRIOR_SD, so one penalty serves it and the weights.
INTERCEPT_UNIT = 1 / PRIOR_SD
PRIOR_CENTRE = np.array([1.0, 1.0, 1.0, 0.0])  # β, then α
_DIRECT_BOUNDS = np.array([BOUNDS] * 3 + [(-np.inf, np.inf)]).T
PENALTIES = 10.0 ** np.arange(-8, 0)
FOLDS = 5
_ROUNDING = 1e-10  # relative to the values themselves


@dataclass(frozen=True)
class Rule:
    """An effect: `cells` on the four regressions, `arms` on the trial's two, and a linear term."""

    cells: Array
    arms: Array
    intercept: float = 0.0
    slopes: Array | None = None  # on the scaled covariates
    weights: Array | None = None
    penalty: float = 0.0  # in units of the trial outcome's variance

    @classmethod
    def weighing(cls, weights: Array, penalty: float = 0.0) -> "Rule":
        return cls(np.append(1, SIGNS * weights), np.zeros(2), weights=weights, penalty=penalty)


@dataclass(frozen=True)
class TrialRows:
    """The trial, and the regressions at its rows. Outcomes are in units of `unit`."""

    unit: float
    origin: float  # c, the mean of all the observational outcomes
    outcome: Array
    treated: Codes
    covariates: Array  # scaled
    cells: Array
    arms: Array | None  # the trial's own regressions, treated first

    @property
    def assignment(self) -> Array:
        """T − p."""
        return np.asarray(self.treated - self.treated.mean())

    @property
    def corrections(self) -> Array:
        """H."""
        return np.asarray(self.cells[:, 1:] * SIGNS)

    @property
    def own_effect(self) -> Array:
        """f̂."""
        assert self.arms is not None
        return self.arms[:, 0] - self.arms[:, 1]

    @cached_property
    def _prognostic(self) -> Array:
        return _directions(self.cells)[0]

    def adjusted(self, values: Array) -> Array:
        """Residuals on an intercept and the four regressions, which is how γ is taken out."""
        centred = values - values.mean(axis=0)
        return np.asarray(centred - self._prognostic @ (self._prognostic.T @ centred))

    def direct_problem(self, *, intercept: bool) -> tuple[Array, Array]:
        """The design and the target for β, and then α, in the trial's own outcomes."""
        cells = self.cells - self.origin if intercept else self.cells
        columns = cells[:, 1:] * SIGNS
        if intercept:
            columns = np.column_stack([columns, np.full(len(cells), INTERCEPT_UNIT)])
        return (
            self.adjusted(self.assignment[:, None] * columns),
            self.adjusted(self.outcome - self.assignment * cells[:, 0]),
        )

    def noise_variance(self, *, intercept: bool) -> float:
        """σ̂², from the direct fit with neither penalty nor bounds."""
        design, target = self.direct_problem(intercept=intercept)
        spanned = _directions(design)[0]
        residuals = target - spanned @ (spanned.T @ target)
        spare = len(target) - 1 - self._prognostic.shape[1] - spanned.shape[1]
        # An exact fit must still leave the penalty to settle what the trial cannot.
        return max(float(residuals @ residuals) / max(spare, 1), 1e-14)


def fit_rule(
    method: str,
    rows: TrialRows | None,
    *,
    seed: int = 0,
    penalty: float | None = None,
    centre: Array = PRIOR_CENTRE,
) -> Rule:
    """A bootstrap draw passes the fit's own `penalty`, and a `centre` of its own for it."""
    if method in FIXED_WEIGHTS:
        return Rule.weighing(np.array(FIXED_WEIGHTS[method]))
    assert rows is not None
    if method == "direct":
        return _direct(rows, penalty, centre)
    centre = centre[:3]
    if method in LEARNED_WEIGHTS:
        free, weights = LEARNED_WEIGHTS[method], np.zeros(3)
        design, target = rows.corrections[:, free], rows.own_effect - rows.cells[:, 0]
        if method == "unconstrained":
            # Of all the solutions, the one nearest to plain difference in differences.
            step = np.linalg.lstsq(design, target - design @ centre, rcond=_ROUNDING)[0]
            return Rule.weighing(centre + step)
        penalty = penalty or _cross_validated(design, target, seed)
        weights[free] = bounded_ridge(design, target, penalty, centre[free], BOUNDS)
        return Rule.weighing(weights, penalty)
    if method == "trial":
        return Rule(np.zeros(4), np.array([1.0, -1.0]))
    contrast = np.array([1.0, 0.0, -1.0, 0.0])
    confounded = rows.cells @ contrast
    if method == "two_step":
        intercept, slopes = fit_line(rows.covariates, rows.own_effect - confounded)
        return Rule(contrast, np.zeros(2), intercept * rows.unit, slopes * rows.unit)
    intercept, slopes = fit_line(confounded[:, None], rows.own_effect)
    return Rule(contrast * slopes[0], np.zeros(2), intercept * rows.unit)


def _direct(rows: TrialRows, penalty: float | None, centre: Array) -> Rule:
    """f = (E_11 − c) + H(E − c)β + α."""
    penalty = penalty or rows.noise_variance(intercept=True) / PRIOR_SD**2
    low, high = _DIRECT_BOUNDS
    fitted = bounded_ridge(*rows.direct_problem(intercept=True), penalty, centre, (low, high))
    rule = Rule.weighing(fitted[:3], penalty)
    constant = INTERCEPT_UNIT * fitted[3] - rows.origin * rule.cells.sum()
    return replace(rule, intercept=float(rows.unit * constant))


def fit_line(columns: Array, target: Array) -> tuple[float, Array]:
    """The intercept and slopes of least squares, with no slope where the columns do not vary."""
    spanned, inverse = _directions(columns)
    slopes = inverse @ (spanned.T @ (target - target.mean()))
    return float(target.mean() - columns.mean(axis=0) @ slopes), slopes


def _directions(columns: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the centred columns, and the matrix that makes it from them.

    The columns share a unit, and are of size 1 or more unless they are negligible.
    """
    left, values, right = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    kept = values > _ROUNDING * np.sqrt(len(columns)) * max(1.0, np.abs(columns).max())
    return left[:, kept], right[kept].T / values[kept]


def _cross_validated(design: Array, target: Array, seed: int) -> float:
    folds = np.random.default_rng(seed).permutation(len(target)) % FOLDS
    errors, centre = np.zeros(len(PENALTIES)), np.ones(design.shape[1])
    for fold in range(FOLDS):
        held = folds == fold
        for position, penalty in enumerate(PENALTIES):
            weights = bounded_ridge(design[~held], target[~held], penalty, centre, BOUNDS)
            errors[position] += ((target[held] - design[held] @ weights) ** 2).sum()
    # Errors that differ by rounding alone are a tie, which goes to the larger penalty.
    return float(PENALTIES[errors <= errors.min() * (1 + 1e-9)][-1])
