"""Average effects, from the observed starts. Their inference is large-sample, not exact."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from procova.estimation.arrays import Array, Mask
from procova.estimation.inference import Inference, infer
from procova.estimation.scaling import root_mean_square
from procova.panel.experiment import Experiment, as_features
from procova.panel.gaps import filled, orthonormal
from procova.panel.regressions import centred
from procova.panel.schedule import Comparison

# A comparison is adjusted only if it has this many units for each column of the adjustment.
UNITS_PER_COLUMN = 4


class Estimate(NamedTuple):
    value: float
    error: float
    df: float
    cells: int  # the treated unit-periods that it averages


@dataclass(frozen=True)
class Averages:
    by_lag: dict[int, Estimate]
    overall: Estimate | None
    scale: float  # the outcome's spread

    def lag_table(self, alpha: float) -> Inference:
        return _table(list(self.by_lag.values()), alpha)

    def overall_table(self, alpha: float) -> Inference:
        return _table([self.overall] if self.overall else [], alpha)

    def rough_effect(self, alpha: float) -> tuple[float, float]:
        """Where to start the search for a constant effect, and in what steps."""
        table = self.lag_table(alpha) if self.by_lag else self.overall_table(alpha)
        usable = table.std_error > 0
        if not usable.any():
            return float(np.median(table.estimate)) if len(usable) else 0.0, self.scale / 4
        smallest = float(table.std_error[usable].min())
        weights = (smallest / table.std_error[usable]) ** 2
        return float(np.average(table.estimate[usable], weights=weights)), smallest


class _Regression(NamedTuple):
    """One comparison. The arrays have an entry for each of its `rows`."""

    rows: Mask
    treated: Mask
    effect: float
    weights: Array
    influence: Array
    # If a group is one unit, it has no residual, and its error is measured from the average effect
    # instead. Each influence then gains this multiple of the effect's distance from that average.
    slope: Array | None


class _Pool:
    """Comparisons, averaged by their numbers of treated units."""

    def __init__(self, units: int) -> None:
        self.cells, self.total = 0, 0.0
        # A unit serves in several comparisons, so its influences add up before squaring.
        self.influence, self.slope, self.squares = np.zeros((3, units))
        self.served = np.zeros((2, units), dtype=bool)  # as treated, and as a control

    def add(self, part: _Regression) -> None:
        size, rows = int(part.treated.sum()), part.rows
        self.cells += size
        self.total += size * part.effect
        self.influence[rows] += size * part.influence
        self.squares[rows] += (size * part.weights) ** 2
        self.served[:, rows] |= np.array([part.treated, ~part.treated])
        if part.slope is not None:
            self.influence[rows] += size * part.effect * part.slope
            self.slope[rows] += size * part.slope

    def estimate(self, scale: float) -> Estimate:
        effect = self.total / self.cells
        # As in HC2: a unit that is measured from the average has pulled that average toward it.
        leverage = np.minimum(self.slope / self.cells, 0.9)
        influence = (self.influence - effect * self.slope) / np.sqrt(1 - leverage)
        error = np.linalg.norm(influence) / self.cells
        if self.served.sum(axis=1).min() < 2:
            error = np.nan
        # Satterthwaite's count of the units that carry the estimate.
        df = max(self.squares.sum() ** 2 / (self.squares**2).sum() - 2, 1)
        return Estimate(scale * effect, float(scale * error), df, self.cells)


def average_effects(experiment: Experiment) -> Averages:
    """Each cohort against those not yet treated, averaged for each lag and over all."""
    outcomes = filled(experiment.outcomes, experiment.features, experiment.strata)
    scale, units = root_mean_square(centred(outcomes, experiment.strata)), len(outcomes)
    overall, by_lag = _Pool(units), dict[int, _Pool]()
    for comparison, before in _with_earlier_outcomes(experiment):
        if part := _compare(experiment, comparison, before, scale):
            overall.add(part)
            if part.slope is None:
                by_lag.setdefault(comparison.lag, _Pool(units)).add(part)
    return Averages(
        {lag: by_lag[lag].estimate(scale) for lag in sorted(by_lag)},
        overall.estimate(scale) if overall.cells else None,
        scale,
    )


def _with_earlier_outcomes(experiment: Experiment) -> Iterator[tuple[Comparison, Array]]:
    """Each comparison, and the outcomes from before any of its units had been treated."""
    schedule, cohort, before = experiment.schedule, -1, experiment.outcomes
    for comparison in schedule.comparisons():
        if comparison.cohort != cohort:  # its first comparison has all the later ones' units
            cohort, earlier = comparison.cohort, schedule.unaffected(comparison)
            earlier[comparison.period] = False
            before, rows = experiment.outcomes[:, earlier], experiment.compared(comparison)
            before[rows] = filled(before[rows], experiment.features[rows], experiment.strata[rows])
        yield comparison, before


def _compare(
    experiment: Experiment, comparison: Comparison, before: Array, scale: float
) -> _Regression | None:
    """Least squares on the cohort's indicator, the strata, the covariates and earlier outcomes."""
    rows = experiment.compared(comparison) & experiment.seen[:, comparison.period]
    in_cohort, count = experiment.cohorts == comparison.cohort, experiment.strata.max() + 1
    for group in (rows & in_cohort, rows & ~in_cohort):  # keep the strata that have both
        rows &= np.bincount(experiment.strata[group], minlength=count)[experiment.strata] > 0
    if not rows.any():
        return None
    strata, treated = np.unique(experiment.strata[rows], return_inverse=True)[1], in_cohort[rows]
    covariates, before = experiment.features[rows], before[rows]
    indicator = centred(treated[:, None].astype(float), strata)
    outcome = centred(experiment.outcomes[rows, comparison.period, None], strata)[:, 0] / scale
    for columns in (np.hstack([covariates, before]), before[:, -1:], before[:, :0]):
        basis = orthonormal(centred(as_features(columns), strata))
        own = indicator[:, 0] - basis @ (basis.T @ indicator[:, 0])
        enough = len(own) - strata.max() > UNITS_PER_COLUMN * basis.shape[1]
        if enough and own @ own > 1e-6:
            break
    weights = own / (own @ own)
    effect = float(weights @ outcome)
    residuals = outcome - basis @ (basis.T @ outcome) - effect * own
    is_alone = min(treated.sum(), (~treated).sum()) < 2
    leverage = np.vecdot(basis, basis) + 1 / np.bincount(strata)[strata]
    scaled = weights / np.sqrt(np.maximum(1 - leverage - (not is_alone) * own * weights, 1e-9))
    slope = scaled * own if is_alone else None
    return _Regression(rows, treated, effect, weights, scaled * residuals, slope)


def _table(estimates: list[Estimate], alpha: float) -> Inference:
    values, errors, dfs, _ = np.array(estimates, dtype=float).reshape(-1, 4).T
    return inference(values, errors, dfs, alpha)


def inference(estimates: Array, errors: Array, dfs: Array, alpha: float) -> Inference:
    """An outcome that is fitted exactly has no error to test against, so it gets NaN."""
    errors = np.where(errors > 1e-12 * np.abs(estimates), errors, np.nan)
    return infer(estimates, errors, dfs, alpha=alpha)
