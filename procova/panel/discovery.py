"""Find a threshold in one covariate that parts affected units from unaffected ones."""

import numpy as np

from procova.errors import FitError, quoted
from procova.estimation.arrays import Array, Codes

RESAMPLES = 200
QUANTILE = 0.05
SMALLEST_SHARE = 0.25


def find_threshold(
    values: Array, effects: Array, name: str, random: np.random.Generator
) -> tuple[float, bool]:
    """The threshold, and whether the affected units are those above it."""
    order = np.lexsort((effects, values))
    values, effects, count = values[order], effects[order], len(order)
    cuts = np.flatnonzero(np.diff(values) > 0)
    best = _best_cut(effects, np.ones(count), cuts)
    if best is None:
        raise FitError(
            f"No threshold in {quoted(name)} leaves a quarter of the units on each side. Test a "
            "subgroup of your own with subgroup=."
        )
    if not np.ptp(effects):
        raise FitError("The fitted effect is the same for every unit, so there are no subgroups.")
    # By size, since single units' signs are often wrong and would cancel.
    above = np.mean(effects[best + 1 :] ** 2) >= np.mean(effects[: best + 1] ** 2)
    resamples = (
        np.bincount(random.integers(count, size=count), minlength=count) for _ in range(RESAMPLES)
    )
    found = [_best_cut(effects, weights.astype(float), cuts) for weights in resamples]
    # The quantile errs toward a smaller unaffected group, whose null is then more likely true.
    cut = np.quantile(
        [best if each is None else each for each in found],
        QUANTILE if above else 1 - QUANTILE,
        method="lower" if above else "higher",
    )
    return _shortest_between(values[int(cut)], values[int(cut) + 1]), bool(above)


def _best_cut(effects: Array, weights: Array, cuts: Codes) -> int | None:
    """The last position of the left leaf of the least-squares stump."""
    total, left = weights.sum(), np.cumsum(weights)[cuts]
    allowed = np.minimum(left, total - left) >= SMALLEST_SHARE * total
    if not allowed.any():
        return None
    sums = np.cumsum(weights * (effects - weights @ effects / total))[cuts[allowed]]
    return int(cuts[allowed][np.argmax(sums**2 / (left * (total - left))[allowed])])


def _shortest_between(low: float, high: float) -> float:
    """A number with few digits, at least `low` and below `high`."""
    roundings = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18))
    return next((each for each in roundings if low <= each < high), float(low))
