"""What the trial says of the weights, and whether its outcomes contradict the fitted effect."""

from typing import NamedTuple

import numpy as np
from scipy import special

from procova.errors import warn
from procova.estimation.arrays import Array
from procova.estimation.scaling import standardized
from procova.synthesis.bootstrap import Bootstrap
from procova.synthesis.methods import (
    BOUNDS,
    LEARNED_WEIGHTS,
    SIGNS,
    WEIGHT_NAMES,
    Rule,
    TrialRows,
)
from procova.synthesis.model import Model

# Past this, one standard error each way is wider than the bounds.
UNDETERMINED = (BOUNDS[1] - BOUNDS[0]) / 2
MOST_DIRECTIONS, ROWS_PER_DIRECTION = 12, 10
MISFIT_LEVEL = 0.05


class Conditioning(NamedTuple):
    condition_number: float  # of H on the trial's rows, with columns of length 1
    weakest_std_error: float  # of a combination of the weights of length 1, at a fixed intercept


class Misfit(NamedTuple):
    statistic: float  # F
    df: int
    p_value: float

    @property
    def cautions(self) -> list[str]:
        if not self.p_value < MISFIT_LEVEL:
            return []
        return [
            "The trial's outcomes contradict the fitted effect even inside the trial's range (the "
            f"misfit test has p = {self.p_value:.2g}). Do not rely on it outside. A covariate may "
            "be missing, or the learner may fit poorly."
        ]


def conditioning(model: Model, method: str) -> Conditioning:
    rows, free = model.trial_rows(), LEARNED_WEIGHTS.get(method, [0, 1, 2])
    intercept = method == "direct"
    corrections = (rows.corrections - intercept * rows.origin * SIGNS)[:, free]
    lengths = np.linalg.norm(corrections, axis=0)
    values = np.linalg.svd(corrections / np.where(lengths > 0, lengths, 1), compute_uv=False)
    if values[-1] <= 1e-10 * values[0]:
        return Conditioning(np.inf, np.inf)
    design, _ = rows.direct_problem(intercept=intercept)
    weakest = np.linalg.svd(design[:, free], compute_uv=False)[-1]
    error = np.sqrt(rows.noise_variance(intercept=intercept)) / weakest if weakest else np.inf
    return Conditioning(float(values[0] / values[-1]), float(error))


def warn_if_undetermined(model: Model, method: str) -> None:
    if method not in LEARNED_WEIGHTS:
        return
    error = conditioning(model, method).weakest_std_error
    if error > UNDETERMINED:
        size = f"a standard error of {error:.3g}" if np.isfinite(error) else "no information"
        warn(
            f"The trial cannot determine the weights: for one combination of them it gives {size}, "
            "because the observational regressions are nearly collinear on its rows. Do not "
            "interpret the weights. The effect is uncertain wherever the regressions part. A "
            "larger or broader trial would help."
        )


def weights_at_bound(rule: Rule, method: str) -> list[str]:
    if method not in LEARNED_WEIGHTS or method == "unconstrained":
        return []
    assert rule.weights is not None
    at_bound = np.abs(rule.weights[:, None] - BOUNDS).min(axis=1) < 1e-9
    return [WEIGHT_NAMES[position] for position in LEARNED_WEIGHTS[method] if at_bound[position]]


def misfit(bootstrap: Bootstrap, method: str) -> Misfit:
    """The test that the trial's residuals show no effect of treatment, overall or along covariates.

    The covariance is the bootstrap's, so it counts the errors of the weights and the regressions.
    """
    model = bootstrap.model
    rows = model.trial_rows()
    most = min(MOST_DIRECTIONS, len(rows.outcome) // ROWS_PER_DIRECTION, bootstrap.draws // 4)
    directions = _directions(rows.covariates, most)
    observed = _moments(rows, model.rule(method), directions)
    trials = bootstrap.trials()
    redrawn = np.array(
        [
            _moments(drawn, rule, directions[positions])
            for (positions, drawn), rule in zip(trials, bootstrap.rules(method), strict=True)
        ]
    )
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(redrawn.T)))
    # Weights with no penalty can fit a direction exactly, which then tests nothing.
    kept = values > max(1e-10 * values[-1], 1e-12)
    if not (df := int(kept.sum())):
        return Misfit(np.nan, 0, np.nan)
    squared = float(((observed @ vectors[:, kept]) ** 2 / values[kept]).sum())
    # Hotelling's F, for a covariance that is estimated from so many rows and so many draws.
    support = 1 / (1 / (len(rows.outcome) - 2) + 1 / (bootstrap.draws - 1))
    statistic = squared * (support - df + 1) / (support * df)
    return Misfit(statistic, df, float(special.fdtrc(df, support - df + 1, statistic)))


def _directions(covariates: Array, most: int) -> Array:
    """1, and the leading principal components of the covariates and their centred squares."""
    varying = covariates[:, np.ptp(covariates, axis=0) > 1e-12]
    linear = standardized(varying)
    curved = linear[:, [len(np.unique(column)) > 2 for column in varying.T]] ** 2
    # Halved, so that when there are too many, the linear terms are the ones kept.
    columns = np.hstack([linear, (curved - curved.mean(axis=0)) / 2])
    left, values, _ = np.linalg.svd(columns, full_matrices=False)
    components = left[:, values > 1e-7 * np.sqrt(len(columns))][:, : most - 1]
    return np.column_stack([np.full(len(columns), len(columns) ** -0.5), components])


def _moments(rows: TrialRows, rule: Rule, directions: Array) -> Array:
    effects = rows.cells @ rule.cells + rule.intercept / rows.unit
    residuals = rows.adjusted(rows.outcome - rows.assignment * effects)
    return np.asarray((rows.assignment * residuals) @ directions)
