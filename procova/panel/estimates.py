"""Average effects by lag, from the observed starts. Their inference is large-sample, not exact."""

import numpy as np

from procova.errors import FitError
from procova.estimation.arrays import Array, Codes, own_group_mean
from procova.estimation.decomposition import redundant_columns
from procova.estimation.inference import Inference, infer
from procova.estimation.scaling import root_mean_square
from procova.panel.experiment import Experiment, as_features
from procova.panel.regressions import centred
from procova.panel.schedule import Comparison

# A comparison is adjusted only if it has this many units for each column of the adjustment.
UNITS_PER_COLUMN = 4


def lag_estimates(experiment: Experiment, alpha: float) -> tuple[list[int], Inference]:
    """For each lag that has controls, the cohorts' effects averaged by their sizes."""
    scale = root_mean_square(centred(experiment.outcomes, experiment.strata))
    lags, estimates, errors, dfs = [], [], [], []
    for lag in range(experiment.schedule.lag_count):
        comparisons = [each for each in experiment.schedule.comparisons() if each.lag == lag]
        parts = [part for each in comparisons if (part := _compare(experiment, each, scale))]
        if parts:
            sizes, effects, influences, weights = map(np.array, zip(*parts, strict=True))
            shares = sizes / sizes.sum()
            # A unit serves in several comparisons, so its influences add up before squaring.
            errors.append(np.linalg.norm(shares @ influences))
            estimates.append(shares @ effects)
            # Satterthwaite's count of the units that carry the estimate.
            squares = shares**2 @ weights**2
            dfs.append(max(squares.sum() ** 2 / (squares**2).sum() - 2, 1))
            lags.append(lag)
    return lags, _inference(scale * np.array(estimates), scale * np.array(errors), dfs, alpha)


def rough_effect(experiment: Experiment, alpha: float) -> tuple[float, float]:
    """Where to start the search for a constant effect, and in what steps."""
    table = lag_estimates(experiment, alpha)[1]
    usable = table.std_error > 0
    if not usable.any():
        scale = root_mean_square(centred(experiment.outcomes, experiment.strata))
        return float(np.median(table.estimate)) if len(usable) else 0.0, scale / 4
    smallest = float(table.std_error[usable].min())
    weights = (smallest / table.std_error[usable]) ** 2
    return float(np.average(table.estimate[usable], weights=weights)), smallest


def _compare(
    experiment: Experiment, comparison: Comparison, scale: float
) -> tuple[int, float, Array, Array] | None:
    """Least squares on the cohort's indicator, the strata, the covariates and earlier outcomes.

    Returns the cohort's size, its effect, and each unit's influence (HC2) and weight.
    """
    treated = experiment.cohorts == comparison.cohort
    shares = experiment.shares
    mixed = (shares[:, comparison.cohort] > 0) & (shares @ comparison.controls > 0)
    rows = experiment.compared(comparison) & mixed
    if min(np.count_nonzero(rows & treated), np.count_nonzero(rows & ~treated)) < 2:
        return None
    strata = np.unique(experiment.strata[rows], return_inverse=True)[1]
    earlier = experiment.schedule.unaffected(comparison)
    earlier[comparison.period] = False
    covariates, before = experiment.features[rows], experiment.outcomes[np.ix_(rows, earlier)]
    indicator = centred(treated[rows, None].astype(float), strata)
    outcome = centred(experiment.outcomes[rows][:, [comparison.period]], strata)[:, 0] / scale
    for columns in (np.hstack([covariates, before]), before[:, -1:], before[:, :0]):
        basis = _basis(centred(as_features(columns), strata))
        own = indicator[:, 0] - basis @ (basis.T @ indicator[:, 0])
        enough = len(own) - strata.max() > UNITS_PER_COLUMN * basis.shape[1]
        if enough and own @ own > 1e-6:
            break
    weights = own / (own @ own)
    effect = float(weights @ outcome)
    residuals = outcome - basis @ (basis.T @ outcome) - effect * own
    leverage = np.vecdot(basis, basis) + own * weights + 1 / np.bincount(strata)[strata]
    everyone = np.zeros((2, len(rows)))
    everyone[:, rows] = weights * residuals / np.sqrt(np.maximum(1 - leverage, 1e-9)), weights
    return int(np.count_nonzero(rows & treated)), effect, everyone[0], everyone[1]


def _basis(columns: Array) -> Array:
    left, values, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(left[:, values > 1e-8])


def event_study(experiment: Experiment, alpha: float) -> tuple[Codes, Inference]:
    """Two-way fixed effects, with errors clustered by unit. Returns the event times too."""
    schedule, strata = experiment.schedule, experiment.strata
    if schedule.crossover:
        raise FitError("An event study needs treatment that lasts, and a crossover's stops.")
    (units, periods), started = experiment.outcomes.shape, schedule.starts < schedule.periods
    since = np.arange(periods) - schedule.starts[:, None]
    # Lags first, and then leads outward, so that the earliest lead gives way if one must.
    times = np.array(sorted(set(since[started].ravel()) - {-1}, key=lambda t: (t < 0, abs(t))))
    paths = ((since[..., None] == times) & started[:, None, None]).astype(float)
    paths -= paths.mean(axis=1, keepdims=True)
    # A unit's demeaned design is its cohort's less its stratum's average.
    deviations = np.eye(len(paths))[experiment.cohorts] - experiment.shares
    root = np.linalg.qr(deviations, mode="r")
    design = np.tensordot(root, paths, 1).reshape(-1, len(times))
    kept = ~redundant_columns(np.where(np.abs(design) < 1e-9, 0, design), 0)
    if not kept[times >= 0].all():
        raise FitError(
            "An event study cannot identify the effects in this design: it needs units that "
            "never start, or periods before the starts to compare with. Use effect()."
        )
    times, paths, design = times[kept], paths[..., kept], design[:, kept]
    outcomes = experiment.outcomes - experiment.outcomes.mean(axis=1, keepdims=True)
    outcomes -= own_group_mean(outcomes, strata)
    outcomes /= (scale := root_mean_square(outcomes))

    def scores(values: Array) -> Array:
        return np.asarray(np.einsum("ia,it,atj->ij", deviations, values, paths, optimize=True))

    bread = np.linalg.inv(design.T @ design)
    estimates = bread @ scores(outcomes).sum(axis=0)
    influences = scores(outcomes - deviations @ (paths @ estimates)) @ bread
    # The usual small-sample factor, which leaves out the effects that are nested in the clusters.
    cells, used = units * periods, len(times) + 1 + (strata.max() + 1) * (periods - 1)
    factor = units / (units - 1) * (cells - 1) / max(cells - used, 1)
    errors = np.sqrt(factor) * np.linalg.norm(influences, axis=0)
    order = np.argsort(times)
    dfs = [units - 1.0] * len(times)
    return times[order], _inference(scale * estimates[order], scale * errors[order], dfs, alpha)


def _inference(estimates: Array, errors: Array, dfs: list[float], alpha: float) -> Inference:
    """An outcome that is fitted exactly has no error to test against, so it gets NaN."""
    errors = np.where(errors > 1e-12 * np.abs(estimates), errors, np.nan)
    return infer(estimates, errors, np.array(dfs), alpha=alpha)
